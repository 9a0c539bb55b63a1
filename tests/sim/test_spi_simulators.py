"""The simulators on raw bytes, with no driver."""

import pytest

from bd_drivers import InputError, SimulationError
from bd_drivers.pins import MockInput, Wave
from bd_drivers.sim import SimBD9202, SimBD9267
from tests.support.boards import hexes


def send(sim, *pulses, speed=1e6):
    return sim.transfer(hexes(*pulses), speed)


@pytest.mark.parametrize(
    ("kind", "pulse", "speed", "complaint"),
    [
        (SimBD9267, "22" + " 00" * 33, 1e6, "33 data bytes"),
        (SimBD9267, "23 00 00", 1e6, "2 data bytes"),
        (SimBD9267, "08 02 00", 1e6, "05h is read-only"),
        (SimBD9267, "a0 00 00", 1e6, "no register 51h"),
        (SimBD9267, "22", 1e6, "not a command"),
        (SimBD9267, "22 00", 99e3, "clock"),
        (SimBD9267, "22 00", 125e6, "clock"),
        (SimBD9202, "04 00 00", 1e6, "2 data bytes"),
        (SimBD9202, "25 00", 1e6, "no register 12h"),
        (SimBD9202, "80 00", 1e6, "not a command"),
        (SimBD9202, "00 00", 11e6, "clock"),
    ],
)
def test_forbidden_traffic(kind, pulse, speed, complaint):
    sim = kind()
    with pytest.raises(SimulationError, match=complaint):
        send(sim, pulse, speed=speed)
    assert len(sim.objections) == 1


def test_bd9267_reads_its_reset_values():
    replies = send(SimBD9267(), "01 00", "05 00", "07 00", "09 00", "19 00", "1d 00", "21 00")
    assert [reply[1] for reply in replies] == [0xFF, 0x66, 0x02, 0x02, 0x00, 0x60, 0x0C]


def test_bd9267_objects_to_clocks_before_registers_and_traffic_in_standby():
    sim = SimBD9267()
    stb, vsync = sim.pin("stb"), sim.pin("vsync")
    with pytest.raises(SimulationError, match="standby"):
        send(sim, "22 00")
    stb.set(True)
    vsync.set(Wave(8_000_000, 4_000_000))
    assert sim.duties == [0.5] * 16
    with pytest.raises(SimulationError, match="flashed"):
        send(sim, "22 00")


@pytest.mark.parametrize(("hsync_ns", "vsync_ns"), [(2040, 2035 * 4096), (4000, 4000 * 4096), (200, 200 * 4096)])
def test_bd9267_objects_to_wrong_clocks(hsync_ns, vsync_ns):
    sim = SimBD9267()
    sim.pin("hsync").set(Wave(hsync_ns, 100))
    with pytest.raises(SimulationError):
        sim.pin("vsync").set(Wave(vsync_ns, 100))


def test_bd9267_waits_for_vsync_and_clamps(clock):
    sim = SimBD9267(rs=2, clock=clock)
    send(sim, "1c 70", "22 00 08", "04 ff 0f", "62 ff 0f")
    assert sim.duties[0] == 0
    send(sim, "1e 01", "1e 00")
    assert (sim.duties[0], sim.currents[0], sim.delays[0]) == (0.5, pytest.approx(0.5, rel=0.001), 0xFFC)


def test_bd9267_only_signals_and_holds_while_dark(clock):
    sim = SimBD9267(clock=clock)
    err_det = sim.pin("err_det")
    send(sim, "22 00 08")
    clock.sleep(1)
    sim.inject("led_short", 1)
    assert (err_det.get(), sim.duties[0]) == (False, 0.5)
    send(sim, "24 00")
    sim.repair()
    assert not err_det.get()
    send(sim, "24 08")
    assert err_det.get()


def test_bd9202_pwmrst_holds_until_cleared():
    sim = SimBD9202()
    send(sim, "02 ff", "00 83", "04 11")
    assert sim.registers == b"\x80" + bytes(17)


def test_bd9202_overheating_resets_with_both_fail_pins_high():
    sim = SimBD9202(rset=130e3, vset=1.65)
    send(sim, "02 01")
    assert sim.currents[0] == pytest.approx(0.0798, abs=0.0001)
    sim.inject("overheat")
    assert (sim.registers, sim.pin("fail1").get(), sim.pin("fail2").get()) == (bytes(18), True, True)


def test_open_drain_outputs_share_a_line():
    line, first, second = MockInput(), SimBD9267(), SimBD9267()
    first.pin("err_det", line), second.pin("err_det", line)
    first.inject("undervoltage")
    assert not line.get()


@pytest.mark.parametrize(("kind", "led"), [("led_open", None), ("led_open", 17), ("undervoltage", 1), ("fire", None)])
def test_bad_injections(kind, led):
    with pytest.raises(InputError):
        SimBD9267().inject(kind, led)
