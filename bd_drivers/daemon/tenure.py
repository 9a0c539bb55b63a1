"""One board as the daemon runs it, from opening to closing. A reload ends one tenure and begins the next."""

import logging
import math
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from bd_drivers.board.board import Board
from bd_drivers.board.config import BoardConfig
from bd_drivers.board.state import board_key
from bd_drivers.clock import Clock
from bd_drivers.daemon.incidents import Incidents
from bd_drivers.daemon.layers import Layers
from bd_drivers.daemon.memory import Memory, Remembered
from bd_drivers.daemon.policy import Policy
from bd_drivers.daemon.supervisor import Supervisor
from bd_drivers.errors import BdError, InputError
from bd_drivers.frames.levels import Levels
from bd_drivers.frames.writer import FrameError
from bd_drivers.runtime import runtime_folder

log = logging.getLogger(__name__)

_HANDOVER_INTERVAL = 1.0


class Options(NamedTuple):
    sim: bool
    clock: Clock
    trace: Path | None = None
    state_folder: Path | None = None


class Tenure:
    """Everything here but `layers` belongs to the bus thread."""

    def __init__(self, config: BoardConfig, options: Options, incidents: Incidents, before: "Tenure | None") -> None:
        self.config, key = config, board_key(config, simulated=options.sim)
        source = os.fsencode(os.path.realpath(config.source)).decode(errors="replace")
        self._file_facts = {"board_file": source, "board_digest": config.digest}
        self._clock, self._incidents = options.clock, incidents
        self.board = board = Board(config, sim=options.sim, trace=options.trace, clock=options.clock)
        self._drawn, self._brightness = board.levels, board.brightness
        self.layers = Layers(self._drawn, self._brightness, options.clock)
        self.policy = Policy(board, config, incidents, runtime_folder() / f"{key}.held.json")
        self.supervisor = Supervisor(board, self.policy, incidents, self._redraw, options.clock)
        self._memory = Memory(options.state_folder, key)
        self._has_floor = any(chip.lowest_level for chip in board.chips.values())
        self._handover_due = math.inf
        if before:
            self.layers = before.layers if before.config.shape == config.shape else self.layers
            self._resume(before.supervisor.wanted)
        elif (saved := self._memory.load(config.shape)) and not self.supervisor.wanted:
            self.layers.fade(np.reshape(saved.levels, config.shape), saved.brightness)
            self._resume(saved.on and not self.policy.held)

    @property
    def chores_due(self) -> float:
        return min(self.supervisor.due, self._handover_due, self._memory.due)

    def draw(self) -> dict[str, BdError]:
        """Send what the layers show. Returns the error of each chip that did not take it."""
        levels, brightness = self.layers.take()
        self._drawn = levels
        self._handover_due = min(self._handover_due, self._clock.now() + _HANDOVER_INTERVAL)
        try:
            if brightness == self._brightness:
                self.board.write(levels)
            else:
                self._brightness = brightness
                self.board.fade(levels, brightness=brightness, seconds=0)
        except FrameError as error:
            return dict(error.failures)
        except InputError:  # a level that an on-or-off pin cannot give
            if top := self.layers.describe():
                self.layers.remove(top[0]["name"])
            else:
                self.follow_board()
            raise
        return {}

    def light(self, *, exact: bool) -> tuple[Levels, float]:
        """The levels and brightness that the chips have. Asking the board takes too long for every frame."""
        return self.board.actual_levels if exact or self._has_floor else self._drawn, self._brightness

    def follow_board(self) -> None:
        """Take the board's own levels as the base, after something has changed them beneath the layers."""
        if not (self.layers.describe() or self.layers.is_fading):
            self._brightness = self.board.brightness
            self.layers.fade(self.board.levels, self._brightness)

    def changed(self) -> None:
        """A client has changed something that must outlast a kill or a reboot."""
        self._handover_due = math.inf
        self.board.save()
        self._memory.changed(self._clock.now())

    def do_chores(self) -> None:
        now = self._clock.now()
        if self.supervisor.due <= now:
            changes = self._incidents.changes
            self.supervisor.tick()
            if changes != self._incidents.changes:
                self._handover_due = min(self._handover_due, now)
        if self._handover_due <= now:
            self._handover_due = math.inf
            self.board.save()
        if self._memory.due <= now:
            self._remember()

    def facts(self) -> dict[str, Any]:
        """The state, as far as it costs time to gather."""
        supervision = {"faults": self.supervisor.faults, "errors": self.supervisor.errors}
        return self.board.status() | self._file_facts | supervision

    def end(self, successor: BoardConfig | None) -> None:
        """Close the board, for another file or for good."""
        try:
            if successor:
                kept = [spec.devices for spec in successor.chips.values()]
                for name, spec in self.config.chips.items():
                    if spec.devices not in kept:  # nobody could switch it off later
                        self.board.chips[name].off()
            else:
                self._remember()
                if self.config.daemon.on_stop == "off":
                    self.board.off()
                if self.layers.describe() or self.layers.is_fading:  # the clients go with us
                    levels, brightness = self.layers.target
                    self.board.fade(levels, brightness=brightness, seconds=0)
        except BdError as error:
            log.warning("%s", error)
        finally:
            with suppress(BdError):
                self.board.close()

    def _redraw(self) -> dict[str, BdError]:
        try:
            return self.draw()
        finally:
            self.layers.show_again()  # a client may be waiting for the frame that this has taken

    def _resume(self, on: bool) -> None:
        try:
            self._redraw()
            if on and not any(map(self.policy.keeps_off, self.board.chips.values())):
                self.supervisor.switch(True)
        except BdError as error:  # the supervisor keeps trying
            log.warning("%s", error)
        self.supervisor.wanted |= on
        self.changed()

    def _remember(self) -> None:
        levels, brightness = self.layers.target
        state = Remembered(
            version=1,
            shape=self.config.shape,
            on=self.supervisor.wanted,
            levels=levels.ravel().tolist(),
            brightness=brightness,
        )
        self._memory.save(state, self._clock.now())
