"""The pin contracts, on the real gpiod, rpi-lgpio, sysfs PWM and IIO."""

import subprocess
import sys
from functools import partial

import pytest

from bd_drivers.pins import Wave
from bd_drivers.pins.gpiod import GpiodInput, GpiodOutput
from bd_drivers.pins.iio_dac import IioDac
from bd_drivers.pins.rpi_gpio import RpiInput, RpiOutput
from bd_drivers.pins.sysfs_pwm import SysfsPwm
from tests.pins import contract
from tests.pins.contract import Wire

pytestmark = pytest.mark.rig


def changes(rig, kind, number, decode):
    return lambda: [decode(*event.values) for event in rig.take(kind) if event.number == number]


class TestOutput(contract.OutputContract, contract.OneOwner):
    @pytest.fixture(params=[(GpiodOutput, "GPIO2", 2), (RpiOutput, 3, 3)], ids=["gpiod", "rpi-lgpio"])
    def wire(self, rig, request):
        kind, address, line = request.param
        return Wire(partial(kind, address), changes(rig, "gpio", line, {"0": False, "1": True}.get))


class TestInput(contract.InputContract, contract.OneOwner):
    @pytest.fixture(
        params=[(GpiodInput, "GPIO5", 5), (GpiodInput, "GPIO0", 0), (RpiInput, 6, 6)],
        ids=["edges", "polled", "rpi-lgpio"],
    )
    def wire(self, rig, request):
        kind, address, line = request.param
        return Wire(partial(kind, address), drive=partial(rig.drive, line))


class TestPwm(contract.LastingPwmContract, contract.OneOwner):
    @pytest.fixture
    def wire(self, rig):
        return Wire(partial(SysfsPwm, "0/10"), changes(rig, "pwm", 10, lambda *ns: Wave(*map(int, ns)) or None))


class TestDac(contract.DacContract, contract.OneOwner):
    @pytest.fixture
    def wire(self, rig):
        return Wire(partial(IioDac, "0/2"), changes(rig, "dac", 2, lambda code: int(code) * 3.3 / 4096))


def run(code):
    subprocess.run([sys.executable, "-c", f"from bd_drivers.pins.rpi_gpio import *\n{code}"], check=True)


def test_rpi_lgpio_does_not_glitch_between_processes(rig):
    run("RpiOutput(4).set(True)")
    run("pin = RpiOutput(4); assert pin.get(); pin.set(True)")
    assert rig.take("gpio") == [("gpio", 4, ("1",))]


def test_software_pwm_toggles_and_ends_low(rig):
    run("import time; pin = RpiSoftwarePwm(7); pin.set(Wave(20_000_000, 10_000_000)); time.sleep(1); pin.close()")
    levels = [event.values[0] for event in rig.take("gpio")]
    assert (levels.count("1") > 3, levels[-1]) == (True, "0")
