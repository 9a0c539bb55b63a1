"""What the daemon does about a fault: `on_fault` in the board file."""

from pathlib import Path

from bd_drivers.board.board import Board
from bd_drivers.board.config import BoardConfig
from bd_drivers.board.state import StateFile, Versioned
from bd_drivers.chips.chip import Chip
from bd_drivers.chips.faults import Fault, FaultKind
from bd_drivers.daemon.incidents import Incidents

_FIRST_RETRY = 1.0
_LONGEST_RETRY = 600.0
_PASSING = (FaultKind.RESET, FaultKind.UNDERVOLTAGE)


class _Held(Versioned, kw_only=True):
    faults: list[Fault]


class Policy:
    def __init__(self, board: Board, config: BoardConfig, incidents: Incidents, memory: Path) -> None:
        self._board, self._config, self._incidents = board, config, incidents
        self._file = StateFile(memory, _Held)
        saved = self._file.load()
        self.held = [fault for fault in saved.faults if self._is_still_off(fault)] if saved else []
        """The faults for which something is switched off. The chip no longer reports them, so we do."""
        self._retry_at: dict[Fault, float] = {}

    def keeps_off(self, chip: Chip) -> bool:
        whole_board = self._config.daemon.on_fault == "board"
        return chip.is_tripped or any(whole_board or (f.chip == chip.name and f.led is None) for f in self.held)

    def react(self, chip: Chip, faults: list[Fault], now: float) -> None:
        settings = self._config.daemon
        for fault in dict.fromkeys([*faults, *(fault for fault in self.held if fault.chip == chip.name)]):
            switches_off, action = self._action(chip, fault)
            incident = self._incidents.note(now, chip.name, fault.kind, fault.cause, action, fault.led, fault.zone)
            if switches_off and fault in faults:
                self._switch_off(chip, fault)
            if settings.on_fault == "retry" and fault.kind not in _PASSING and incident.retries < settings.retries:
                pause = min(_FIRST_RETRY * 2**incident.retries, _LONGEST_RETRY)
                if now >= self._retry_at.setdefault(fault, now + pause):
                    incident.retries += 1
                    self._retry(chip, fault)

    def release(self, *, channels: bool) -> bool:
        """Stop holding chips off, and with `channels` those too. Says whether anything was held."""
        before = list(self.held)
        for fault in before:
            if channels or fault.led is None or self._config.daemon.on_fault == "board":
                self._release(fault)
        self._retry_at.clear()
        return bool(before)

    def _action(self, chip: Chip, fault: Fault) -> tuple[bool, str]:
        """Whether to switch something off, and what the incident says was done."""
        choice = self._config.daemon.on_fault
        if choice == "report" or fault.kind in _PASSING:
            return False, "reported"
        if choice == "board":
            return True, "the board is switched off"
        if chip.PROTECTS_ITSELF:
            return False, "left to the chip's protection"
        return True, "the chip is switched off" if fault.led is None else "the channel is switched off"

    def _switch_off(self, chip: Chip, fault: Fault) -> None:
        if fault not in self.held:
            self.held = [*self.held, fault]
            self._file.save(_Held(version=1, faults=self.held))
        if self._config.daemon.on_fault == "board":
            self._board.off()
        elif fault.led is None:
            chip.off()
        else:
            chip.isolate(fault.led, True)

    def _retry(self, chip: Chip, fault: Fault) -> None:
        del self._retry_at[fault]
        if fault in self.held:
            self._release(fault)
        else:
            self._board.clear_faults(wait=False)

    def _release(self, fault: Fault) -> None:
        self.held = [other for other in self.held if other != fault]
        self._file.save(_Held(version=1, faults=self.held))
        if fault.led is not None:
            self._board.chips[fault.chip].isolate(fault.led, False)

    def _is_still_off(self, fault: Fault) -> bool:
        chip = self._board.chips.get(fault.chip)
        if chip is None or (fault.led is not None and (chip.PROTECTS_ITSELF or not 1 <= fault.led <= chip.leds)):
            return False
        return not chip.is_on or fault.led in chip.status().get("disabled_leds", ())
