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
    def test_link(self, chip: str | None = None) -> dict[str, Any]: ...
    def inject(self, event: str, led: int | None = None, *, chip: str | None = None) -> None: ...
    def close(self) -> None: ...


@contextmanager
def put_back(light: Light, *, only_on_error: bool = False) -> Iterator[None]:
    """Return to the light as it was when the block ends, or only if it raises or is interrupted."""
    was_on, levels, brightness = light.is_on, light.levels, light.brightness

    def switch() -> None:
        if not was_on:
            light.off()

    def show() -> None:
        light.fade(levels, brightness=brightness, seconds=0)

    try:
        yield
    except BaseException:
        for step in (switch, show):
            with suppress(BdError):  # the bus may be what failed, and that first error is the one to report
                step()
        raise
    if not only_on_error:
        switch()
        show()
