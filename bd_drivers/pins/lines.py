"""Opens the host's line that a pin name stands for. Each back end is imported when a board first needs it."""

from typing import TYPE_CHECKING

from bd_drivers.pins.mock import MockDac, MockInput, MockOutput, MockPwm
from bd_drivers.pins.protocols import Pin, Role
from bd_drivers.pins.spelling import PinName

if TYPE_CHECKING:
    from bd_drivers.mpsse import Adapter


def open_line(pin: PinName, kind: Role, *, pull_up: bool = True, adapter: "Adapter | None" = None) -> Pin:
    if adapter:
        from bd_drivers.pins.ftdi import FtdiInput, FtdiOutput

        return FtdiInput(adapter, pin.address) if kind is Role.INPUT else FtdiOutput(adapter, pin.address)
    if pin.backend == "gpio":
        from bd_drivers.pins.gpiod import GpiodInput, GpiodOutput

        return GpiodInput(pin.address, pull_up=pull_up) if kind is Role.INPUT else GpiodOutput(pin.address)
    if pin.backend == "rpi":
        from bd_drivers.pins.rpi_gpio import RpiInput, RpiOutput, RpiSoftwarePwm

        if kind is Role.INPUT:
            return RpiInput(int(pin.address), pull_up=pull_up)
        return RpiOutput(int(pin.address)) if kind is Role.OUTPUT else RpiSoftwarePwm(int(pin.address))
    if pin.backend == "pwm":
        from bd_drivers.pins.sysfs_pwm import SysfsPwm

        return SysfsPwm(pin.address)
    if pin.backend == "dac":
        from bd_drivers.pins.iio_dac import IioDac

        return IioDac(pin.address)
    mocks: dict[Role, type[Pin]] = {
        Role.OUTPUT: MockOutput,
        Role.INPUT: MockInput,
        Role.PWM: MockPwm,
        Role.ANALOG: MockDac,
    }
    return mocks[kind]()
