"""What a board and a daemon's client have in common."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, Protocol

from numpy.typing import ArrayLike

from bd_drivers.chips.faults import Fault
from bd_drivers.errors import BdError
from bd_drivers.frames.levels import Levels


class Light(Protocol):
    """See `Board` for what each of these does."""

    brightness: float

    @property
    def shape(self) -> tuple[int, int]: ...
    @property
    def refresh(self) -> float: ...
    @property
    def is_on(self) -> bool: ...
    @property
    def levels(self) -> Levels: ...
    def write(self, frame: ArrayLike) -> None: ...
    def fade(self, frame: ArrayLike | None = None, *, brightness: float | None = None, seconds: float) -> None: ...
    def on(self) -> None: ...
    def off(self) -> None: ...
    def faults(self) -> list[Fault]: ...
    def clear_faults(self) -> None: ...
    def status(self) -> dict[str, Any]: ...
    def read_registers(self, chip: str | None = None, targets: Sequence[str] = ()) -> dict[str, Any]: ...
    def write_registers(self, values: Mapping[str, str | int], chip: str | None = None) -> dict[str, Any]: ...
    def close(self) -> None: ...


@contextmanager
def put_back_on_error(light: Light) -> Iterator[None]:
    """If the block raises or is interrupted, return to the light as it was."""
    was_on, levels, brightness = light.is_on, light.levels, light.brightness
    try:
        yield
    except BaseException:
        # The bus may be what failed, and that first error is the one to report.
        with suppress(BdError):
            if not was_on:
                light.off()
        with suppress(BdError):
            light.fade(levels, brightness=brightness, seconds=0)
        raise
