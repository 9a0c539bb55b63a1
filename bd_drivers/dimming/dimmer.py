"""Each zone gets the light that its brightest pixel needs."""

import numpy as np
from numpy.typing import NDArray


class Dimmer:
    def __init__(self, rows: int, columns: int) -> None:
        self._shape = rows, columns

    def __call__(self, picture: NDArray[np.uint8], time: float | None = None) -> NDArray[np.float64]:
        peaks = picture
        for axis, zones in enumerate(self._shape):
            peaks = np.maximum.reduceat(peaks, np.arange(zones) * peaks.shape[axis] // zones, axis=axis)
        levels: NDArray[np.float64] = (peaks.max(axis=2) / 255) ** 2.2
        return levels
