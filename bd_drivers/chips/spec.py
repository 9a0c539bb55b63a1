"""A chip's table in the board file: the keys that every part has, and those of the SPI and the PWM parts."""

import re
from collections.abc import Iterator
from typing import Annotated, Any, ClassVar, Literal, NamedTuple

from bd_drivers.chips.chip import Chip
from bd_drivers.chips.link import command_bytes
from bd_drivers.chips.pwm_chip import PwmChip
from bd_drivers.chips.spi_chip import SpiChip
from bd_drivers.clock import Clock
from bd_drivers.errors import InputError, suggest
from bd_drivers.pins.protocols import Role
from bd_drivers.pins.spelling import PinName, parse_pin
from bd_drivers.schema import Hertz, Mistake, Table
from bd_drivers.transport.protocol import Transport
from bd_drivers.units import Range, parse_quantity

MOST_ZONES = 4096


def _zones(value: object) -> list[int | None]:
    if not isinstance(value, list):
        raise InputError('expected a list such as [0, 1, "-", 2]')
    for index, zone in enumerate(value):
        if zone != "-" and not (type(zone) is int and 0 <= zone < MOST_ZONES):
            raise InputError(
                f'item {index + 1} must be a zone from 0 to {MOST_ZONES - 1}, or "-" for an unused channel'
            )
    return [None if zone == "-" else zone for zone in value]


def _gains(value: object) -> list[float]:
    if not isinstance(value, list):
        raise InputError("expected a list such as [1.0, 0.97]")
    gains = [parse_quantity(gain, "%") for gain in value]
    if not all(0 < gain <= 1 for gain in gains):
        raise InputError("a gain is above 0 and at most 1. To lift one channel, lower the others")
    return gains


def _pins(value: object) -> dict[str, PinName]:
    if not isinstance(value, dict):
        raise InputError('expected a table of pins, such as stb = "gpio:GPIO17"')
    pins = {}
    for name, pin in value.items():
        try:
            pins[name] = parse_pin(pin)
        except InputError as error:
            raise Mistake((name,), str(error)) from None
    return pins


def _bus(value: object) -> str:
    text = value.strip() if isinstance(value, str) else ""
    if not (text.isprintable() and re.fullmatch(r"mock|/.+|ftdi://[^#]+(#[0-4])?", text)):
        raise InputError('expected "/dev/spidev0.0", "ftdi://ftdi:232h/1#0" (chip select 0 to 4 after #) or "mock"')
    return text


class Wiring(NamedTuple):
    """What a board hands to a driver."""

    name: str
    transport: Transport | None
    pins: dict[str, Any]
    refresh: float
    clock: Clock


class ChipSpec(Table, frozen=True, kw_only=True):
    DRIVER: ClassVar[type[Chip]]
    CHANNELS: ClassVar[int]
    PINS: ClassVar[dict[str, Role]]
    """The enable pin comes first."""
    FAULT_LEVEL: ClassVar[bool] = False

    part: str
    zones: Annotated[list[int | None] | None, _zones] = None
    gains: Annotated[list[float], _gains] = []  # noqa: RUF012 (msgspec copies it)
    pins: Annotated[dict[str, PinName], _pins] = {}  # noqa: RUF012
    components: Table = Table()

    @classmethod
    def variant(cls, table: dict[str, object]) -> "type[ChipSpec]":
        return cls

    @property
    def channels(self) -> int:
        return self.CHANNELS

    @property
    def dimmers(self) -> list[object | None]:
        """What dims each channel. Channels with the same dimmer are one zone, and those with None are unused."""
        return [object() for _ in range(self.channels)]

    @property
    def all_gains(self) -> list[float]:
        return self.gains + [1.0] * (self.channels - len(self.gains))

    @property
    def shared_settings(self) -> object:
        """The settings that decide what this chip's clock, dimming and analog pins carry."""
        return None

    @property
    def enable_pin(self) -> str:
        return next(iter(self.PINS))

    @property
    def devices(self) -> list[str]:
        """What tells this chip from any other on the host."""
        return [pin.line for name, pin in self.pins.items() if self.PINS[name] is Role.PWM and not pin.is_strap]

    @property
    def is_mock(self) -> bool:
        return set(self.devices) == {"mock"}

    def needs_owner(self) -> str | None:
        """Why this chip may not be left running by a program that ends, if so."""
        if any(pin.backend == "rpi" and self.PINS[name] is Role.PWM for name, pin in self.pins.items()):
            return "its software PWM would freeze, fully on or off"
        return None

    def layout_mistakes(self) -> Iterator[Mistake]:
        """Mistakes that leave the chip's place on the board unclear."""
        for key in ("zones", "gains"):
            if len(getattr(self, key) or ()) > self.channels:
                yield Mistake(key, f"this {self.DRIVER.PART} has only {self.channels} channels")
        for name, pin in self.pins.items():
            try:
                if name not in self.PINS:
                    raise InputError(f"{self.DRIVER.PART} has no such pin. {suggest(name, self.PINS)}")
                pin.require(self.PINS[name])
            except InputError as error:
                yield Mistake(("pins", name), str(error))

    def mistakes(self, refresh: float, *, simulated: bool) -> Iterator[Mistake]:
        """Settings that the part cannot run with."""
        yield from ()

    def outside(self, key: str, allowed: Range, why: str = "") -> Iterator[Mistake]:
        if (value := getattr(self, key)) is not None and not allowed.holds(value):
            yield Mistake(key, f"{self.DRIVER.PART} takes {allowed}{why}")

    def build(self, wiring: Wiring) -> Chip:
        raise NotImplementedError

    def configure(self, chip: Any, used: list[bool]) -> None:
        """Give the driver this table's settings. They reach the chip at the next `on`."""

    def simulation(self) -> dict[str, Any]:
        """The arguments for this part's simulator."""
        return {}


class SpiSpec(ChipSpec, frozen=True, kw_only=True):
    DRIVER: ClassVar[type[SpiChip[Any]]]
    LIKELY_COMMAND: ClassVar[str]

    spi: Annotated[str | None, _bus] = None
    speed: Hertz = None
    readback: bool = True
    command: str | None = None
    cs_active: Literal["low", "high", None] = None

    @property
    def clock_rate(self) -> float:
        return self.speed or 1e6

    @property
    def layout(self) -> str:
        return self.command or self.LIKELY_COMMAND

    @property
    def devices(self) -> list[str]:
        return [self.spi or "mock"]

    def mistakes(self, refresh: float, *, simulated: bool) -> Iterator[Mistake]:
        if self.spi is None:
            yield Mistake("spi", 'name the chip\'s bus, such as "/dev/spidev0.0", or "mock" for a simulated chip')
        yield from self.outside("speed", self.DRIVER.SPEED)
        try:
            command_bytes(self.layout if self.command is None else self.command, self.DRIVER.ADDRESS_BITS, read=False)
        except InputError as error:
            yield Mistake("command", str(error))

    def driver_arguments(self, wiring: Wiring) -> dict[str, Any]:
        link = {"transport": wiring.transport, "command": self.layout, "readback": self.readback}
        return link | wiring.pins | {"name": wiring.name, "clock": wiring.clock}


class PwmSpec(ChipSpec, frozen=True, kw_only=True):
    DRIVER: ClassVar[type[PwmChip]]

    pwm_frequency: Hertz = None

    @property
    def dimmers(self) -> list[object | None]:
        pins = [self.pins.get(name) for name, role in self.PINS.items() if role is Role.PWM]
        return [None if not pin or pin.is_strap else object() if pin.backend == "mock" else pin.line for pin in pins]

    @property
    def shared_settings(self) -> object:
        return self.pwm_frequency

    def layout_mistakes(self) -> Iterator[Mistake]:
        yield from super().layout_mistakes()
        names = [name for name, role in self.PINS.items() if role is Role.PWM]
        undimmed = [name for name, dimmer in zip(names, self.dimmers, strict=True) if dimmer is None]
        for name, zone in zip(names, self.zones or [0] * (undimmed == names), strict=False):
            if zone is not None and name in undimmed:
                yield Mistake(("pins", name), 'name the pin that dims this zone, such as "pwm:0/0", or "mock"')

    def mistakes(self, refresh: float, *, simulated: bool) -> Iterator[Mistake]:
        yield from self.outside("pwm_frequency", self.DRIVER.PWM_FREQUENCY)

    def driver_arguments(self, wiring: Wiring) -> dict[str, Any]:
        frequency = {} if self.pwm_frequency is None else {"pwm_frequency": self.pwm_frequency}
        return frequency | wiring.pins | {"name": wiring.name, "clock": wiring.clock}
