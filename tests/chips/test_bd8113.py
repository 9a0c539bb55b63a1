import pytest

from bd_drivers import BD8113, FaultKind, HardwareError, InputError
from bd_drivers.chips import template
from bd_drivers.pins import Wave
from bd_drivers.sim import SimBD8113

TEMPLATE = template("BD8113EFV")


@pytest.fixture
def sim(clock):
    sim = SimBD8113(clock=clock)
    yield sim
    assert sim.objections == []


@pytest.fixture
def chip(sim, clock):
    pins = {name: sim.pin(name) for name in sim.PINS}
    chip = BD8113(**pins, riset=120e3, current=0.025, sync_frequency=400e3, clock=clock)
    chip.channels[0] = 0.4
    return chip


def record(sim):
    changes = []
    for name in ("en", "pwm", "vdac", "sync"):
        sim.pin(name).listeners.append(lambda value, name=name: changes.append((name, value)))
    return changes


def test_the_start_and_stop_order(chip, sim):
    changes = record(sim)
    chip.on()
    # 25 mA/V at 120k
    assert changes == [
        ("vdac", pytest.approx(1.0)),
        ("en", True),
        ("sync", Wave(2500, 1240)),
        ("pwm", Wave(5_000_000, 2_000_000)),
    ]
    chip.off()
    assert changes[4:] == [("pwm", None), ("en", False), ("sync", None), ("vdac", 0)]


def test_no_false_alarm_while_off_or_starting(chip, sim):
    assert (sim.pin("fail1").get(), chip.faults()) == (False, [])
    chip.on()
    assert chip.faults() == []


def test_strings_change_by_a_restart(chip, sim):
    chip.on()
    chip.strings = 1
    assert (sim.pin("leden").get(), sim.duties, sim.pin("en").history) == (True, [0.4, 0], [True, False, True])


@pytest.mark.parametrize(
    ("fault", "after", "kind", "duties"),
    [
        (("led_open", 2), 0, FaultKind.LED_OPEN_OR_SHORT, [0.4, 0]),
        (("led_short", 1), 0.1093, FaultKind.LED_OPEN_OR_SHORT, [0, 0.4]),  # 32770 clocks at 300 kHz
        (("output_short",), 0.1093, FaultKind.CONVERTER, [0, 0]),
    ],
)
def test_latches_and_en_clears_them(chip, sim, clock, fault, after, kind, duties):
    chip.on()
    sim.inject(*fault)
    if after:
        clock.sleep(after - 0.001)
        assert chip.faults() == []
        clock.sleep(0.001)
    sim.repair()
    assert ([fault.kind for fault in chip.faults()], sim.duties) == ([kind], duties)
    chip.clear_faults()
    assert (chip.faults(), sim.duties) == ([], [0.4, 0.4])


def test_overheating_shows_on_fail1_and_does_not_latch(chip, sim):
    chip.on()
    sim.inject("overheat")
    assert "TSD" in chip.faults()[0].cause
    sim.repair()
    assert chip.faults() == []


def test_a_start_that_fails_half_way_ends_off(chip, sim):
    def fail(wave):
        if wave:
            raise HardwareError("gone")

    sim.pin("pwm").listeners.append(fail)
    with pytest.raises(HardwareError):
        chip.on()
    assert [bool(sim.pin(name).get()) for name in ("en", "pwm", "sync", "vdac")] == [False] * 4
    assert not chip.is_on


def test_get_reports_the_25_us_pulse(bdctl, board_file):
    board_file(TEMPLATE.replace('"200 Hz"', '"2 kHz"'))
    bdctl("--sim set 0.1%")
    assert bdctl("--sim get --json").json["levels"] == [pytest.approx(0.05)]
    assert bdctl("--sim status --json").json["chips"]["main"]["current"] == pytest.approx(0.05)


def test_restart_after_dark(make_board, clock):
    board = make_board(TEMPLATE.replace("strings = 2", "restart_after_dark = true"))
    board.on()
    for level in (0.5, 0, 0.25):
        board.write([level])
        clock.sleep(1)
    assert board.simulators["main"].duties == [0.25, 0.25]
    board.write([0.0])
    board.write([0.5])
    assert board.simulators["main"].duties == [0.5, 0.5]


SYNCED = TEMPLATE.replace("# sync", "sync")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TEMPLATE.replace('"200 Hz"', '"21 kHz"'), "20 kHz"),
        (SYNCED.replace('"400 kHz"', '"310 kHz"'), "315 kHz to 600 kHz"),
        (SYNCED.replace('"400 kHz"', '"601 kHz"'), "600 kHz"),
        (TEMPLATE.replace("# sync =", "sync ="), "go together"),
        (TEMPLATE.replace('# leden = "gpio:GPIO23"', 'leden = "high"'), "LEDEN is strapped high"),
        (TEMPLATE.replace("# vdac", "vdac").replace('# current = "40', 'current = "51'), "50 mA"),
    ],
)
def test_what_the_part_cannot_do_is_refused(make_board, text, message):
    with pytest.raises(InputError, match=message):
        make_board(text)
