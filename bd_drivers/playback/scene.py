"""A moving picture of our own: the moon crosses a dusk sky, above the lights of a town."""

import numpy as np
from numpy.typing import NDArray


def night_scene(time: float, height: int = 144, width: int = 256) -> NDArray[np.uint8]:
    y, x = np.ogrid[0 : 1 : height * 1j, 0 : width / height : width * 1j]
    phase = time / 6 % 1
    sky = np.exp(-(((y - 0.8) / 0.3) ** 2) - ((x - 1.7) / 0.9) ** 2)[..., None] * [0.75, 0.35, 0.2] + [0.02, 0.03, 0.09]
    distance = np.hypot(x - (0.1 + 1.6 * phase), y - (0.55 - 0.38 * np.sin(np.pi * phase)))
    moon = np.clip((0.075 - distance) * height, 0, 1) + 0.3 * np.exp(-distance / 0.12)
    ground = y > 0.8 + 0.05 * np.sin(4 * x) + 0.02 * np.sin(11 * x + 1)
    picture = np.where(ground[..., None], 0.02, sky + moon[..., None] * [0.95, 0.95, 0.85])
    for index, place in enumerate((0.25, 0.33, 0.52, 1.1)):
        lamp = np.exp(-((np.hypot(x - place, y - 0.92) / 0.014) ** 2)) * (0.6 + 0.3 * np.sin(1.5 * time + 2 * index))
        picture += lamp[..., None] * [1.0, 0.8, 0.4]
    pixels: NDArray[np.uint8] = (picture.clip(0, 1) * 255).round().astype(np.uint8)
    return pixels
