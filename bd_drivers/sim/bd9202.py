"""A simulated BD9202EFS."""

from typing import Annotated, ClassVar

from msgspec import Meta

from bd_drivers.clock import Clock
from bd_drivers.pins.mock import MockInput, MockOutput
from bd_drivers.sim.spi_chip import SimSpiChip, SpiState

_PWMEN, _PARADRV, _PWMRST = 0x01, 0x02, 0x80


class _State(SpiState, kw_only=True):
    registers: Annotated[bytearray, Meta(min_length=0x12, max_length=0x12)]
    fail1: bool = False
    fail2: bool = False


class SimBD9202(SimSpiChip):
    """The filters on CP1 and CP2 are not modelled: with ROHM's 27 pF a fault latches within 54 us."""

    PART = "BD9202EFS"
    LEDS = 8
    PINS: ClassVar = {"en": MockOutput, "fail1": MockInput, "fail2": MockInput}
    CHIP_FAULTS = ("overvoltage", "overcurrent", "undervoltage", "overheat")
    CLOCK_LIMITS = (0, 10e6)
    LONGEST_BURST = 1
    WRITABLE_BITS = b"\x83\xff" + b"\xff\x03" * 8

    state: _State

    def __init__(
        self,
        *,
        rset: float = 130e3,
        vset: float = 1.6,
        command: str = "0AAAAAAR",
        do_wired: bool = True,
        clock: Clock | None = None,
    ) -> None:
        super().__init__(command, do_wired, clock)
        self.state = _State(registers=bytearray(0x12))
        self._amperes = min(vset, 2.0) / (rset + 20e3) * 7980 - 0.008

    def _in_standby(self) -> bool:
        return not self._is_high("en")

    def _alive(self) -> bool:
        return self.state.powered and self._is_high("en") and not self._has("undervoltage", "overheat")

    def _write(self, address: int, data: bytes) -> None:
        registers = self.state.registers
        if address == 0x00 and data[0] & _PWMRST:
            self._reset()
            registers[0] = _PWMRST
        elif address == 0x00 or not registers[0] & _PWMRST:
            registers[address] = data[0]
        self._advance(0.0)  # a channel that is lit between two pulses can trip a fault too

    def _reset(self) -> None:
        self.state.registers[:] = bytes(0x12)
        self.state.fail1 = self.state.fail2 = False

    def _advance(self, now: float) -> None:
        state = self.state
        if not self._alive():
            self._reset()
        elif state.injected and any(duties := self._duties()):
            state.fail1 = self._has("overvoltage", "overcurrent")
            state.fail2 = any(led and duties[led - 1] for _, led in state.injected)

    def _duties(self) -> list[float]:
        state, duties = self.state, []
        registers = state.registers
        for led in range(8):
            source = led & ~1 if registers[0] & _PARADRV else led
            code = registers[2 + 2 * source] | registers[3 + 2 * source] << 8
            duties.append(1.0 if registers[1] >> source & 1 else code / 1024 if registers[0] & _PWMEN else 0.0)
        return [0.0] * 8 if state.fail1 or state.fail2 else duties

    def _current(self) -> float:
        return self._amperes

    def _signals(self, pin: str) -> bool:
        return self.state.fail1 if pin == "fail1" else self.state.fail2
