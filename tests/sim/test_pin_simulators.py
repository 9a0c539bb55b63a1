"""The simulators must object, or the drivers' tests prove nothing."""

import pytest

from bd_drivers import SimulationError
from bd_drivers.pins import Wave
from bd_drivers.sim import SimBD8113, SimBD9409, SimBD9422

HALF, SYNC = Wave(2_000_000, 1_000_000), Wave(2500, 1240)
LIT_9422 = [("vref", 2.0), ("stb", True), ("pwm1", HALF)]
LIT_8113 = [("vdac", 2.0), ("en", True), 0.01, ("sync", SYNC), ("pwm", HALF)]
LIT_9409 = [("ms", 2.0), ("stb", True), ("pwm", HALF)]


@pytest.mark.parametrize(
    ("simulator", "steps", "complaint"),
    [
        (SimBD9422, [("vref", 3.3)], "above 2.5 V"),
        (SimBD9422, [("stb", True), ("pwm1", HALF)], "outside 0.2"),
        (SimBD9422, [*LIT_9422, ("vref", 1.0)], "fell so fast"),
        (SimBD9422, [*LIT_9422, ("vref", 1.85), ("vref", 1.7)], "fell so fast"),
        (SimBD9422, [*LIT_9422, ("fail_mode", True)], "FAIL_MODE changed"),
        (SimBD9422, [*LIT_9422, ("pwm2", Wave(2_000_000, 99))], "100 ns"),
        (SimBD9422, [None, ("stb", True)], "before VCC"),
        (SimBD8113, [None, ("vdac", 1.0)], "VCC was absent"),
        (SimBD8113, [("en", True)], "before VDAC"),
        (SimBD8113, [("vdac", 2.0), ("en", True), ("pwm", HALF)], "before VREG"),
        (SimBD8113, [*LIT_8113, ("pwm", Wave(2_000_000, 24_999))], "25 us"),
        (SimBD8113, [*LIT_8113, ("pwm", Wave(49_000, 30_000))], "20 kHz"),
        (SimBD8113, [*LIT_8113, ("leden", True)], "LEDEN changed"),
        (SimBD8113, [*LIT_8113, ("sync", None)], "SYNC changed"),
        (SimBD8113, [*LIT_8113[:3], ("sync", Wave(4000, 2000))], "SYNC takes"),
        (SimBD8113, [*LIT_8113[:3], ("sync", Wave(2500, 900))], "SYNC takes"),
        (SimBD9409, [("ms", 0.5)], "undefined"),
        (SimBD9409, [("ms", 1.5)], "undefined"),
        (SimBD9409, [("ms", 2.5)], "undefined"),
        (SimBD9409, [("pwm", Wave(499_000, 1000))], "2000 Hz"),
        (SimBD9409, [*LIT_9409, ("stb", False), 0.019, ("pwm", None)], "next start flashes"),
    ],
)
def test_forbidden_sequences(clock, simulator, steps, complaint):
    sim = simulator(clock=clock)
    for name in sim.PINS:
        sim.pin(name)
    for step in steps[:-1]:
        if step is None:
            sim.set_supply(False)
        elif isinstance(step, float):
            clock.sleep(step)
        else:
            sim.pin(step[0]).set(step[1])
    with pytest.raises(SimulationError, match=complaint):
        sim.pin(steps[-1][0]).set(steps[-1][1])


def test_with_fail_mode_high_a_bd9422_latches_nothing(clock):
    sim = SimBD9422(fail_mode=True, clock=clock)
    sim.pin("pwm1").set(HALF)
    sim.pin("pwm2").set(HALF)
    sim.inject("led_short", 1)
    clock.sleep(10)
    assert (sim.pin("fail").get(), sim.duties[0]) == (False, 0.5)
    sim.repair()
    assert sim.pin("fail").get()


def test_a_bd9409_stopped_in_the_wrong_order_keeps_its_charge(clock):
    sim = SimBD9409(clock=clock)
    for name, value in [*LIT_9409, ("pwm", None), ("stb", False)]:
        sim.pin(name).set(value)
    clock.sleep(1)
    assert sim.output_charged


def test_a_year_of_retries_is_no_burden(clock):
    sim = SimBD9409(clock=clock)
    sim.pin("pwm").set(HALF)
    sim.inject("overvoltage")
    clock.sleep(3e7)
    assert sim.duties == [0]


def light(sim, steps):
    for name, value in steps:
        sim.pin(name).set(value)


def test_a_bd9422_latches_a_short_even_if_its_pwm_stops_during_the_cp_time(clock):
    light(sim := SimBD9422(clock=clock), [*LIT_9422, ("pwm2", HALF)])
    clock.sleep(1)
    sim.inject("led_short", 2)
    clock.sleep(0.1)
    sim.pin("pwm2").set(None)
    assert sim.pin("fail").get()
    clock.sleep(0.11)
    assert not sim.pin("fail").get()


def test_a_bd9409_counts_fbmax_on_without_pwm(clock):
    light(sim := SimBD9409(rt=75e3, clock=clock), LIT_9409)
    clock.sleep(1)
    sim.inject("overboost")
    clock.sleep(0.01)
    sim.pin("pwm").set(None)
    assert not sim.pin("fail").get()
    clock.sleep(0.011)
    assert sim.pin("fail").get()


def test_a_bd8113_at_50k_runs_at_564_khz_and_so_takes_a_sync_of_580(clock):
    light(sim := SimBD8113(rt=50e3, clock=clock), LIT_8113[:2])
    clock.sleep(0.01)
    light(sim, [("sync", Wave(1724, 862)), ("pwm", HALF)])
    assert sim.duties == [0.5, 0.5]
