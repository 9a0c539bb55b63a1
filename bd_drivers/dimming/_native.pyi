import numpy as np
from numpy.typing import NDArray

# `picture` is H x W x 1 to 4, at any strides. With a price above 0, results[0] gets the default rule's levels.
# Else it gets each zone's peak, and results[1], if there is one, its mean. Returns a thumbnail of the picture.
def analyse(
    picture: NDArray[np.uint8],
    rows: int,
    columns: int,
    results: NDArray[np.float64],
    spread: float,
    price: float,
    kernel: int = 0,
    /,
) -> bytes: ...

# The instruction sets that this CPU has, fastest first. `kernel` counts in this list.
def kernel_names() -> list[str]: ...

# Smooths `frame` in place against `state`, which is two frames large. It jumps where `elapsed` is below 0, or the
# thumbnails show a scene cut.
def smooth(
    state: NDArray[np.float64],
    frame: NDArray[np.float64],
    columns: int,
    spread: float,
    elapsed: float,
    before: bytes,
    after: bytes,
    /,
) -> None: ...
