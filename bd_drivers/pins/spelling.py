"""How a board file names a pin."""

import re
from typing import NamedTuple

from bd_drivers.errors import InputError, suggest
from bd_drivers.pins.protocols import Role


class _Backend(NamedTuple):
    address: str
    example: str
    roles: tuple[Role, ...]


_DIGITAL = (Role.OUTPUT, Role.INPUT, Role.PWM)
_STRAP = _Backend("", "", (Role.OUTPUT, Role.PWM, Role.ANALOG))
_BACKENDS = {
    "gpio": _Backend(r"gpiochip[0-9]{1,3}/[0-9]{1,4}|[^/]*[^/0-9][^/]*", "gpio:GPIO17", (*_DIGITAL, Role.ANALOG)),
    "rpi": _Backend(r"1?[0-9]|2[0-7]", "rpi:17", (*_DIGITAL, Role.ANALOG)),
    "ftdi": _Backend(r"D[3-7]|C[0-7]", "ftdi:D4", (*_DIGITAL, Role.ANALOG)),
    "pwm": _Backend(r"[0-9]{1,3}/[0-9]{1,3}|GPIO(12|13|18|19)", "pwm:0/0", (Role.PWM, Role.CLOCK, Role.ANALOG)),
    "dac": _Backend(r"[0-9]{1,3}/[0-9]{1,3}", "dac:0/0", (Role.ANALOG,)),
    "mock": _Backend("", "mock", tuple(Role)),
    "high": _STRAP,
    "low": _STRAP,
}
_EXAMPLES = {
    Role.OUTPUT: '"gpio:GPIO17", "high" or "low"',
    Role.INPUT: '"gpio:GPIO27"',
    Role.PWM: '"pwm:0/0"',
    Role.CLOCK: 'a hardware PWM such as "pwm:0/0"; software cannot keep this clock',
    Role.ANALOG: '"dac:0/0"',
}


class PinName(NamedTuple):
    """ "!gpio:GPIO27" is ("gpio", "GPIO27", inverted)."""

    backend: str
    address: str = ""
    inverted: bool = False
    adapter: str = ""
    """Which FTDI adapter, on a board with several."""

    def __str__(self) -> str:
        return "!" * self.inverted + self.line

    @property
    def line(self) -> str:
        """The host's line, whichever way up it is used."""
        line = f"{self.backend}:{self.address}" if self.address else self.backend
        return f"{line} of {self.adapter}" if self.adapter else line

    @property
    def is_strap(self) -> bool:
        return self.backend in ("high", "low")

    def kind(self, role: Role) -> Role:
        """What the host's line itself is, when a chip uses it in `role`."""
        if self.backend == "pwm" or role is Role.CLOCK:
            return Role.PWM
        if (role is Role.PWM and self.backend in ("gpio", "ftdi")) or (role is Role.ANALOG and self.is_digital):
            return Role.OUTPUT
        return role

    @property
    def is_digital(self) -> bool:
        return self.backend in ("gpio", "rpi", "ftdi")

    def require(self, role: Role) -> None:
        if role not in _BACKENDS[self.backend].roles:
            raise InputError(f"this pin needs {role.value}: {_EXAMPLES[role]}")


def parse_pin(value: object) -> PinName:
    if not isinstance(value, str) or len(value) > 80 or not value.isprintable():
        raise InputError('expected a pin such as "gpio:GPIO17"')
    text = value.strip()
    inverted = text.startswith("!")
    backend, _, address = (word.strip() for word in text.removeprefix("!").partition(":"))
    backend = backend.lower()
    if backend not in _BACKENDS:
        raise InputError(f'expected a pin such as "gpio:GPIO17". {suggest(backend, _BACKENDS)}')
    if backend != "gpio" or re.fullmatch("gpio[0-9]+", address, re.IGNORECASE):
        address = address.upper()
    if not re.fullmatch(_BACKENDS[backend].address, address):
        raise InputError(f'expected a pin such as "{_BACKENDS[backend].example or backend}"')
    if inverted and backend in ("high", "low", "dac"):
        raise InputError('"!" goes only before a digital pin')
    return PinName(backend, address, inverted)
