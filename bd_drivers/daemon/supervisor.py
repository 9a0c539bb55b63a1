"""Looks at each chip five times a second, and mends what it finds."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from bd_drivers.board.board import Board
from bd_drivers.chips.chip import Chip
from bd_drivers.chips.faults import Fault, FaultKind
from bd_drivers.clock import Clock
from bd_drivers.daemon.incidents import Incidents
from bd_drivers.daemon.policy import Policy
from bd_drivers.errors import BdError

log = logging.getLogger(__name__)

PERIOD = 0.2
_TURNS = 8  # chips take turns within the period, so that no frame waits for all of them
_FIRST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
_CALM = 2.0


@dataclass
class _Ward:
    chip: Chip
    due: float
    failures: int = 0
    error: str | None = None


class Supervisor:
    """`redraw` sends the present frame again, and returns each chip's failure."""

    def __init__(
        self,
        board: Board,
        policy: Policy,
        incidents: Incidents,
        redraw: Callable[[], dict[str, BdError]],
        clock: Clock,
    ) -> None:
        self._board, self._policy, self._incidents, self._redraw, self._clock = board, policy, incidents, redraw, clock
        self.wanted = any(chip.is_on or chip.is_lost for chip in board.chips.values())
        """Whether the board should be on."""
        self.due = clock.now()
        self._wards = {
            name: _Ward(chip, self.due + index % _TURNS * PERIOD / _TURNS)
            for index, (name, chip) in enumerate(board.chips.items())
        }
        self._reported: dict[str, list[Fault]] = {}

    @property
    def faults(self) -> list[Fault]:
        """As last seen."""
        return list(dict.fromkeys([*(f for faults in self._reported.values() for f in faults), *self._policy.held]))

    @property
    def errors(self) -> dict[str, str]:
        return {name: ward.error for name, ward in self._wards.items() if ward.error}

    def switch(self, on: bool) -> None:
        """If this fails, it is tried again until it works."""
        self.wanted = on
        try:
            if on:
                self._policy.release(channels=False)
                self._board.on()
            else:
                self._board.off()
        except BdError:
            for ward in self._wards.values():
                ward.failures = ward.failures or 1
            raise

    def clear_faults(self) -> float:
        """Returns how long a fault that is still there takes to come back."""
        suspects = {fault.chip for fault in (*self._board.faults(), *self._policy.held)}
        for incident in self._incidents.history:
            incident.retries = 0
        if self._policy.release(channels=True) and self.wanted:
            self._board.on()
        self._board.clear_faults(wait=False)
        self._reported.clear()
        return max((self._wards[name].chip.blind_time for name in suspects), default=0.0)

    def failed(self, name: str, error: BdError) -> None:
        """A chip did not take a frame."""
        self._incidents.counts["bus_errors", name] += 1
        if not self._wards[name].error:
            self._back_off(self._wards[name], error)

    def tick(self) -> None:
        now = self._clock.now()
        for ward in self._wards.values():
            if ward.due <= now + 1e-6:
                ward.due += PERIOD * (1 + (now - ward.due + 1e-6) // PERIOD)
                try:
                    self._look(ward, now)
                except BdError as error:
                    self._incidents.counts["bus_errors", ward.chip.name] += 1
                    self._back_off(ward, error)
        self.due = min(ward.due for ward in self._wards.values())

    def _look(self, ward: _Ward, now: float) -> None:
        chip, mended = ward.chip, False
        if ward.failures:
            self._board.reconnect()
        if self.wanted and not self._policy.keeps_off(chip):
            mended = chip.restore()
            if not chip.is_on:
                chip.on()
        elif ward.failures and not chip.is_tripped:
            chip.off()
        if ward.failures and (error := self._redraw().get(chip.name)):
            raise error
        if mended:
            self._incidents.counts["restores", chip.name] += 1
            if not ward.error:
                self._incidents.note(now, chip.name, FaultKind.RESET, "it was reset or corrupted", "restored")
        faults = self._board.faults(chip.name)
        self._incidents.changes += bool(ward.error) or faults != self._reported.get(chip.name, [])
        ward.failures, ward.error, self._reported[chip.name] = 0, None, faults
        self._policy.react(chip, faults, now)
        self._incidents.end_quiet(chip.name, now - _CALM - chip.blind_time)

    def _back_off(self, ward: _Ward, error: BdError) -> None:
        now = self._clock.now()
        ward.due = now + min(_FIRST_PAUSE * 2 ** min(ward.failures, 10), _LONGEST_PAUSE)
        ward.failures, ward.error = ward.failures + 1, str(error)
        self.due = min(self.due, ward.due)
        self._incidents.note(now, ward.chip.name, "bus_error", str(error), "retried until it answers")
