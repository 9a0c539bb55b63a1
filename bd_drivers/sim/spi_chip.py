"""A simulated chip's serial interface."""

from abc import abstractmethod
from collections.abc import Sequence
from functools import cache
from typing import ClassVar

from bd_drivers.clock import Clock
from bd_drivers.sim.chip import SimChip, State


class SpiState(State, kw_only=True):
    registers: bytearray


@cache
def _decoder(layout: str) -> list[tuple[bool, int] | None]:
    """For each first byte: whether it reads, and its address. None if a fixed bit is wrong."""
    table: list[tuple[bool, int] | None] = []
    for byte in range(256):
        bits = list(zip(layout.upper(), f"{byte:08b}", strict=True))
        address = int("".join(bit for letter, bit in bits if letter == "A"), 2)
        reads = ("R", "1") in bits or ("W", "0") in bits
        table.append(None if ("0", "1") in bits or ("1", "0") in bits else (reads, address))
    return table


class SimSpiChip(SimChip):
    CLOCK_LIMITS: ClassVar[tuple[float, float]]
    LONGEST_BURST: ClassVar[int]
    WRITABLE_BITS: ClassVar[bytes]
    """By address; 0 for a read-only register."""

    state: SpiState

    def __init__(self, command: str, do_wired: bool, clock: Clock | None) -> None:
        super().__init__(clock)
        self._decoder, self._do_wired = _decoder(command), do_wired

    @property
    def registers(self) -> bytearray:
        """The registers themselves. Change a byte to corrupt the chip."""
        self._catch_up()
        return self.state.registers

    def transfer(self, pulses: Sequence[bytes], speed: float) -> list[bytes]:
        with self._moment():
            slowest, fastest = self.CLOCK_LIMITS
            if not slowest <= speed <= fastest:
                self._object(f"a clock of {speed:g} Hz is outside {slowest:g} to {fastest:g} Hz")
            if self._in_standby():
                self._object("SPI traffic in standby is lost")
            if not self._alive():
                return [bytes(len(pulse)) for pulse in pulses]
            return [self._pulse(pulse) for pulse in pulses]

    def _pulse(self, pulse: bytes) -> bytes:
        size, registers = len(pulse) - 1, self.state.registers
        if size < 1 or (command := self._decoder[pulse[0]]) is None:
            self._object(f"{pulse.hex(' ')} is not a command and its data")
        reads, address = command
        if size > (1 if reads else self.LONGEST_BURST):
            self._object(f"{size} data bytes in one pulse is more than a {'read' if reads else 'write'} takes")
        if address + size > len(registers):
            self._object(f"there is no register {address + size - 1:02X}h")
        if reads:
            return bytes([0, registers[address] if self._do_wired else 0])
        if 0 in self.WRITABLE_BITS[address : address + size]:
            self._object(f"register {self.WRITABLE_BITS.index(0, address):02X}h is read-only")
        self._write(address, bytes(map(int.__and__, pulse[1:], self.WRITABLE_BITS[address:])))
        return bytes(len(pulse))

    @abstractmethod
    def _in_standby(self) -> bool: ...

    @abstractmethod
    def _alive(self) -> bool:
        """Whether the logic is out of reset."""

    @abstractmethod
    def _write(self, address: int, data: bytes) -> None: ...
