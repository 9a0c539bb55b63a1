"""What all drivers share, and the start and stop sequences."""

import threading
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any, ClassVar

import msgspec

from bd_drivers.chips.channels import PerChannel
from bd_drivers.chips.faults import Fault, FaultKind
from bd_drivers.clock import Clock
from bd_drivers.errors import BdError, HardwareError, InputError
from bd_drivers.frames.levels import as_level
from bd_drivers.frames.writer import LevelRegisters
from bd_drivers.pins.adapters import Strap
from bd_drivers.pins.protocols import Output
from bd_drivers.sealed import Sealed

WAKE_TIME = 0.01
"""No datasheet says how long an internal regulator takes. This is generous for its few microfarads."""


class Snapshot(msgspec.Struct, frozen=True, omit_defaults=True):
    """What the next process needs to know about a chip and cannot ask it."""

    on: bool
    registers: str = ""
    """The shadow, in hexadecimal."""
    current: float | None = None
    step: float | None = None


class Chip(Sealed, ABC):
    """A driver. Making one changes nothing on the board; pins that are left out count as strapped."""

    PART: ClassVar[str]
    PROTECTS_ITSELF: ClassVar[bool] = True
    """False for a part that only signals a fault, and leaves it to the host to act."""
    SHORT_NEEDS_COMPANY: ClassVar[bool] = False
    """Whether a shorted string shows only while another is lit."""

    def __init__(self, channels: int, *, enable: Output | None, name: str | None, clock: Clock) -> None:
        self.name = name or self.PART
        self.channels: PerChannel[float] = PerChannel(channels, self._level, self._set_levels)
        """Each channel's duty, from 0 to 1."""
        self.lock = threading.RLock()
        self.running = bytearray(1)  # a buffer, so that the frame writer can read it without the GIL
        self._enable_pin: Output = enable or Strap(True)
        self._clock = clock
        self._lost = False
        self._tripped: Fault | None = None
        """The fault for which the driver itself switched the chip off."""

    @property
    def is_on(self) -> bool:
        return bool(self.running[0])

    def on(self) -> None:
        """Start in the datasheet's order. A chip that runs already is only brought up to date."""
        with self.lock:
            start([self])

    def off(self) -> None:
        """Stop in the datasheet's order. Levels and settings are kept for the next `on`."""
        with self.lock:
            stop([self])

    def faults(self) -> list[Fault]:
        with self.lock:
            if self._tripped or self._lost:
                return [self._tripped or self._reset_fault()]
            return self._faults() if self.is_on else []

    def clear_faults(self) -> None:
        """Release latched faults. One whose cause is still there comes back."""
        with self.lock:
            if self.is_on or self._lost or self._tripped:
                restart([self], [self])

    def restore(self) -> bool:
        """Mend a chip that should be running but was reset or corrupted, and say whether it needed that.

        Without read-back there is no telling, so every register is sent again.
        """
        with self.lock:
            return bool(restore([self]))

    @property
    def is_lost(self) -> bool:
        """Whether it should be running and is known not to be."""
        return self._lost

    @property
    def is_tripped(self) -> bool:
        """Whether the driver itself has switched it off for a fault."""
        return self._tripped is not None

    def isolate(self, led: int, isolated: bool) -> None:
        """Switch a faulty string off, or on again. Only a part that does not protect itself needs this."""
        raise InputError(f"{self.PART} cannot switch one string off")

    @property
    def clears_by_restart(self) -> bool:
        return True

    def untested(self) -> list[int]:
        """The LEDs, from 1, that could be faulty without `faults` showing it, such as those that are dark."""
        watching = self.is_on and self.sees_faults
        return [led for led in range(1, self.leds + 1) if not (watching and self.channels[self.led_channel(led)])]

    @property
    @abstractmethod
    def sees_faults(self) -> bool:
        """Whether anything is wired that would show a fault."""

    @property
    def blind_time(self) -> float:
        """How long after lighting a fault can stay hidden, in seconds."""
        return 0.0

    @property
    def lowest_level(self) -> float:
        """Any level above 0 is put out as at least this, where the part has a shortest pulse."""
        return 0.0

    @abstractmethod
    def nearest(self, level: float) -> float:
        """What a channel reads after it was set to `level`."""

    @property
    def leds(self) -> int:
        """How many LED pins it drives."""
        return len(self.channels)

    def led_channel(self, led: int) -> int:
        """The channel that drives an LED pin."""
        return led - 1

    def status(self) -> dict[str, Any]:
        """Facts for people and for JSON, in SI units."""
        return {"part": self.PART, "on": self.is_on, "blind_time": self.blind_time}

    def snapshot(self) -> Snapshot:
        return Snapshot(on=self.is_on or self._lost)

    def adopt(self, snapshot: Snapshot | None = None) -> None:
        """Take over whatever is running, without changing it. `snapshot` is the last owner's."""
        with self.lock:
            self.running[0] = self._adopt(snapshot)
            self._lost = bool(snapshot and snapshot.on and not self.is_on)

    def close(self) -> None:
        """Stop using the chip. Its transport and pins stay the caller's to close."""

    def share_lock(self, lock: "threading.RLock") -> None:
        vars(self)["lock"] = lock

    @abstractmethod
    def frame_sink(self) -> LevelRegisters | Callable[[list[float]], None]:
        """Where the frame writer puts this chip's levels."""

    def _set_levels(self, levels: dict[int, float]) -> None:
        checked = {channel: as_level(level) for channel, level in levels.items()}
        with self.lock:
            self._put_levels(checked)

    def _reset_fault(self) -> Fault:
        cause = "the chip has stopped or lost its settings: its supply dipped, it overheated, or it was disabled"
        return Fault(self.name, FaultKind.RESET, f"{cause}. Switching on restores it")

    @abstractmethod
    def _level(self, channel: int) -> float: ...

    @abstractmethod
    def _put_levels(self, levels: dict[int, float]) -> None: ...

    @abstractmethod
    def _faults(self) -> list[Fault]: ...

    @abstractmethod
    def _adopt(self, snapshot: Snapshot | None) -> bool:
        """Whether the chip is running."""

    @abstractmethod
    def _update(self) -> bool:
        """Bring a running chip up to date. False if it needs the whole start after all."""

    @abstractmethod
    def _is_disturbed(self) -> bool:
        """Whether a running chip is no longer as the driver left it."""

    def _needs_stop(self) -> bool:
        """Whether a start must begin with a stop."""
        return False

    # The steps of a start, then of a stop. Each returns the seconds to wait before the next.

    def _prepare(self) -> float:
        return 0.0

    @abstractmethod
    def _enable(self) -> float: ...

    def _load(self) -> float:
        return 0.0

    @abstractmethod
    def _light(self) -> float: ...

    @abstractmethod
    def _darken(self) -> float: ...

    @abstractmethod
    def _rest(self) -> float: ...


def start(chips: Sequence[Chip]) -> None:
    """Start chips step by step together, since they may share pins.

    One that fails ends up off, and its error is raised once the others run.
    """
    errors: list[BdError] = []
    starting: list[Chip] = []
    for chip in chips:
        try:
            if not (chip.is_on and chip._update()):
                starting.append(chip)
        except HardwareError as error:
            errors.append(error)
    wanted = [chip for chip in starting if chip.is_on or chip._lost]
    try:
        if stale := [chip for chip in starting if chip._needs_stop()]:
            _stop_quietly(stale)
            stale[0]._clock.sleep(WAKE_TIME)
        for step in ("_prepare", "_enable", "_load", "_light"):
            failures = _take_step(starting, step)
            errors += failures.values()
            starting = [chip for chip in starting if chip not in failures]
            _stop_quietly(list(failures))
    except BaseException:
        _stop_quietly(starting)
        raise
    for chip in wanted:
        chip._lost = True  # so that `restore` tries again
    for chip in starting:
        chip.running[0], chip._lost, chip._tripped = True, False, None
    if errors:
        raise errors[0]


def stop(chips: Sequence[Chip]) -> None:
    """Stop chips together. Every step is tried on every chip, whatever fails."""
    for chip in chips:
        chip.running[0], chip._lost, chip._tripped = False, False, None
    try:
        failures = _take_step(chips, "_darken")
    finally:
        late_failures = _take_step(chips, "_rest")
    for error in (*failures.values(), *late_failures.values()):
        raise error


def restore(chips: Sequence[Chip]) -> list[Chip]:
    """Start again, together, those chips that should be running and are not as they were left."""
    errors, disturbed = [], []
    for chip in chips:
        try:
            if chip._lost or (chip.is_on and chip._is_disturbed()):
                disturbed.append(chip)
        except HardwareError as error:
            errors.append(error)
    if disturbed:
        start(disturbed)
    if errors:
        raise errors[0]
    return disturbed


def restart(stopping: Sequence[Chip], starting: Sequence[Chip]) -> None:
    """Stop some chips, and start some of those again once their latches have cleared."""
    stop(stopping)
    if starting:
        starting[0]._clock.sleep(WAKE_TIME)
        for chip in starting:
            chip._lost = True
        start(starting)


def _stop_quietly(chips: Sequence[Chip]) -> None:
    with suppress(BdError):  # the error that led here is the one to report
        stop(chips)


def _take_step(chips: Sequence[Chip], step: str) -> dict[Chip, BdError]:
    failures: dict[Chip, BdError] = {}
    wait = 0.0
    for chip in chips:
        try:
            wait = max(wait, getattr(chip, step)())
        except BdError as error:
            failures[chip] = error
    if wait:
        chips[0]._clock.sleep(wait)
    return failures
