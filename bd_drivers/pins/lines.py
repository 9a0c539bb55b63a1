"""Opens the host's line that a pin name stands for."""

from bd_drivers.errors import HardwareError
from bd_drivers.pins.mock import MockDac, MockInput, MockOutput, MockPwm
from bd_drivers.pins.protocols import Pin, Role
from bd_drivers.pins.spelling import PinName


def open_line(pin: PinName, kind: Role) -> Pin:
    if pin.backend != "mock":
        raise HardwareError(f"{pin}: this release has no such back end. Strap the pin and leave it out, or use --sim")
    mocks: dict[Role, type[Pin]] = {
        Role.OUTPUT: MockOutput,
        Role.INPUT: MockInput,
        Role.PWM: MockPwm,
        Role.ANALOG: MockDac,
    }
    return mocks[kind]()
