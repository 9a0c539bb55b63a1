"""A panel of zones, lit by any mix of chips."""

import dataclasses
import errno
import logging
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from os import PathLike
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, Self

from numpy.typing import ArrayLike

from bd_drivers.board import register_access
from bd_drivers.board.config import BoardConfig, read_board_file
from bd_drivers.board.fade import blend, fade_steps
from bd_drivers.board.handover import Handover
from bd_drivers.board.layout import restart_group
from bd_drivers.board.state import board_key
from bd_drivers.board.wiring import Hardware
from bd_drivers.board.zones import Zones
from bd_drivers.chips.chip import Chip, restart, restore, start, stop
from bd_drivers.chips.faults import Fault
from bd_drivers.chips.link_test import try_link
from bd_drivers.clock import SYSTEM_CLOCK, Clock
from bd_drivers.errors import HardwareError, InputError
from bd_drivers.frames.levels import Levels, as_frame, as_level
from bd_drivers.runtime import lock_name, runtime_folder
from bd_drivers.sealed import Sealed

if TYPE_CHECKING:
    from bd_drivers.sim import SimChip

log = logging.getLogger(__name__)


def open_board(
    path: str | PathLike[str],
    *,
    sim: bool = False,
    trace: str | PathLike[str] | None = None,
    clock: Clock = SYSTEM_CLOCK,
) -> "Board":
    """Take over the board that a file describes, leaving its light as it is.

    With `sim`, the same file runs on simulated chips and can never reach a real board.
    `trace` names a .jsonl or .vcd file for every pulse and pin change.
    """
    return Board(read_board_file(path), sim=sim, trace=trace, clock=clock)


class Board(Sealed):
    """Made by `open_board`. It is safe to share between threads."""

    def __init__(
        self,
        config: BoardConfig,
        *,
        sim: bool,
        trace: str | PathLike[str] | None = None,
        clock: Clock = SYSTEM_CLOCK,
        remember: bool = True,
    ) -> None:
        self._config, self._clock = config.require_runnable(simulated=sim), clock
        self._lock = threading.RLock()
        self._closed = False
        with ExitStack() as resources:
            light_file = simulation_file = None
            if remember:
                key = board_key(config, simulated=sim)
                resources.enter_context(lock_name(key, config.source))
                light_file, simulation_file = (runtime_folder() / f"{key}{end}.json" for end in ("", ".chips"))
            self._hardware = Hardware(
                config, resources, simulated=sim, simulation_file=simulation_file, trace=trace, clock=clock
            )
            self._chips = list(self._hardware.chips.values())
            for chip in self._chips:
                chip.share_lock(self._lock)
                resources.callback(chip.close)
            self._zones = Zones(config, self._chips)
            self._write = self._zones.writer.write
            self._handover = Handover(config, self._chips, self._zones, light_file)
            if disturbed := self._handover.take_over(self._hardware.on_adapter_pins):
                self._restore(disturbed)
            self._resources = resources.pop_all()

    @property
    def shape(self) -> tuple[int, int]:
        """Rows and columns of zones."""
        return self._config.shape

    @property
    def refresh(self) -> float:
        """The panel's frame rate in Hz."""
        return self._config.panel.refresh

    @property
    def chips(self) -> Mapping[str, Any]:
        """Each chip's own driver, by its name in the board file."""
        return MappingProxyType(self._hardware.chips)

    @property
    def simulators(self) -> Mapping[str, "SimChip"]:
        """The simulated chips, if there are any."""
        return MappingProxyType(self._hardware.simulation.chips if self._hardware.simulation else {})

    @property
    def is_on(self) -> bool:
        return any(chip.is_on for chip in self._chips)

    @property
    def levels(self) -> Levels:
        """A copy of each zone's level as it was asked for: before brightness, gains and the power limit."""
        with self._lock:
            return self._zones.asked()[0]

    @property
    def actual_levels(self) -> Levels:
        """As `levels`, but raised where a part cannot make so short a pulse."""
        with self._lock:
            return self._zones.put_out()

    @property
    def brightness(self) -> float:
        """Multiplies every zone."""
        with self._lock:
            return self._zones.asked()[1]

    @brightness.setter
    def brightness(self, brightness: float) -> None:
        self._show(None, as_level(brightness, "brightness"))

    def write(self, frame: ArrayLike) -> None:
        """Show a frame: levels from 0 to 1, in the panel's shape or flat. While off, it is kept for `on`."""
        try:
            self._write(frame)
        except HardwareError:
            if not self.reconnect():
                raise
            self._write(frame)

    def write_codes(self, codes: ArrayLike) -> None:
        """Put whole numbers into the level registers, without brightness or gains. The power limit still holds."""
        with self._open():
            self._zones.write_codes(codes)

    def fade(self, frame: ArrayLike | None = None, *, brightness: float | None = None, seconds: float) -> None:
        """Move to a frame, a brightness or both, evenly to the eye. Returns when it has arrived."""
        end = None if frame is None else as_frame(frame, self.shape)
        end_brightness = None if brightness is None else as_level(brightness, "brightness")
        with self._open():
            begin, begin_brightness = self._zones.asked()
        for progress in fade_steps(seconds, self.refresh, self._clock):
            self._show(
                None if end is None else blend(begin, end, progress),
                None if end_brightness is None else float(blend(begin_brightness, end_brightness, progress)),
            )

    def on(self) -> None:
        """Start in the datasheets' order, at the last levels. Chips that run already are only brought up to date."""
        with self._connected():
            try:
                start(self._chips)
                self._handover.behind.clear()
            finally:
                self.save()

    def off(self) -> None:
        """Stop in the datasheets' order. The levels are kept."""
        with self._open():
            self._hardware.reconnect()
            try:
                stop(self._chips)
            finally:
                self.save()

    def faults(self, chip: str | None = None) -> list[Fault]:
        """Those of one chip, or of all."""
        with self._connected() if chip is None else self._open():
            chips = self._chips if chip is None else [self._hardware.chips[chip]]
            return [self._with_zone(chip, fault) for chip in chips for fault in chip.faults()]

    def clear_faults(self, *, wait: bool = True) -> None:
        """Release latched faults, which darkens those chips for a moment.

        With `wait`, it returns once a fault that is still there would have come back.
        """
        with self._connected():
            suspects = [chip for chip in self._chips if chip.faults() or (chip.is_on and not chip.sees_faults)]
            group = restart_group(self._config.chips, {chip.name for chip in suspects if chip.clears_by_restart})
            stopping = [chip for chip in self._chips if chip.name in group]
            try:
                for chip in suspects:
                    if not chip.clears_by_restart:
                        chip.clear_faults()
                restart(stopping, [chip for chip in stopping if chip.is_on or chip in suspects])
            finally:
                self.save()
        if wait:
            self._clock.sleep(max((chip.blind_time for chip in suspects if chip.sees_faults), default=0))

    def status(self) -> dict[str, Any]:
        """The whole state, as JSON's types and in SI units."""
        with self._open():
            reasons = [f"{name}: {why}" for name, spec in self._config.chips.items() if (why := spec.needs_owner())]
            return {
                "on": self.is_on,
                "brightness": self.brightness,
                "rows": self.shape[0],
                "columns": self.shape[1],
                "levels": self.actual_levels.ravel().tolist(),
                "refresh": self.refresh,
                "power_limit": self._config.panel.power_limit,
                "needs_owner": reasons,
                "chips": {
                    chip.name: chip.status()
                    | {
                        "simulated": chip.name in self.simulators,
                        "untested_leds": self._untested(chip),
                        "led_zones": self._led_zones(chip),
                    }
                    for chip in self._chips
                },
            }

    def read_registers(self, chip: str | None = None, targets: Sequence[str] = ()) -> dict[str, Any]:
        """Fields and registers by name or address (or all), decoded. From the shadow if the chip cannot be read."""
        with self._connected():
            return register_access.read(register_access.choose(self._hardware.chips, chip), targets)

    def write_registers(self, values: Mapping[str, str | int], chip: str | None = None) -> dict[str, Any]:
        """Write codes or quantities ("0.3 V") as one batch, and read them back. See `mismatches` in the result."""
        with self._connected():
            return register_access.write(register_access.choose(self._hardware.chips, chip), values)

    def test_link(self, chip: str | None = None) -> dict[str, Any]:
        """Walk bits through a running chip's spare register, and find the fastest clock that stays clean."""
        with self._connected():
            return try_link(register_access.choose(self._hardware.chips, chip))

    def inject(self, event: str, led: int | None = None, *, chip: str | None = None) -> None:
        """Give a simulated chip a fault, a "brown_out" or a "repair"."""
        with self._open():
            if not self._hardware.simulation:
                raise InputError("only a simulated chip can be given a fault: add --sim")
            self._hardware.simulation.inject(event, led, chip)

    def reconnect(self) -> bool:
        """Open a replugged adapter or bus again and restore the chips, as using the board does by itself."""
        with self._open():
            if found := self._hardware.reconnect():
                log.warning("%s: a device is back, so its chips are checked and restored", self._config.source)
                self._restore(self._chips)
            return found

    def save(self) -> None:
        """Leave the state for the next process now. `on`, `off` and `close` do this by themselves."""
        with self._open():
            if self._hardware.simulation:
                self._hardware.simulation.save()
            self._handover.save()

    def close(self) -> None:
        """Let go of the board and leave its light as it is, unless a chip may not run without an owner."""
        with self._lock:
            if self._closed:
                return
            try:
                stop([chip for chip in self._chips if chip.is_on and self._config.chips[chip.name].needs_owner()])
            finally:
                self.save()
                self._closed = True
                self._write = self._refuse
                for chip in self._chips:  # the writer's descriptors are about to be stale
                    chip.running[0] = False
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _open(self) -> "threading.RLock":
        if self._closed:
            self._refuse()
        return self._lock

    def _connected(self) -> "threading.RLock":
        self.reconnect()
        return self._open()

    def _restore(self, chips: Sequence[Chip]) -> None:
        try:
            restore(chips)
        except HardwareError as error:  # the board must stay usable, if only to be switched off
            log.warning("%s", error)

    def _refuse(self, frame: object = None) -> None:
        raise HardwareError(f"the board {self._config.source} is closed", errno.EBADF)

    def _show(self, frame: Levels | None, brightness: float | None) -> None:
        with self._open():
            levels = self._zones.asked()[0] if frame is None else frame
            if brightness is not None:
                self._zones.set_brightness(brightness)
            self.write(levels)

    def _with_zone(self, chip: Chip, fault: Fault) -> Fault:
        zones = self._config.zones[chip.name]
        if fault.led is not None:
            return dataclasses.replace(fault, zone=zones[chip.led_channel(fault.led)])
        return dataclasses.replace(fault, zone=zones[0]) if len(zones) == 1 else fault

    def _untested(self, chip: Chip) -> list[int]:
        return [led for led in chip.untested() if self._config.zones[chip.name][chip.led_channel(led)] is not None]

    def _led_zones(self, chip: Chip) -> list[int | None]:
        return [self._config.zones[chip.name][chip.led_channel(led)] for led in range(1, chip.leds + 1)]
