"""Opening and closing leave the light as it is."""

import json

import pytest

from bd_drivers import BusyError
from bd_drivers.sim import SimBD9202, SimBD9267
from tests.support.boards import bare, bd9267, hexes


def state_file(runtime):
    (path,) = (path for path in runtime.glob("*.json") if not path.name.endswith(".chips.json"))
    return path


@pytest.fixture
def lit(make_board):
    def lit(text, sim=True):
        with make_board(text, sim) as board:
            board.write([0.4] * board.levels.size)
            board.brightness = 0.5
            board.on()

    return lit


@pytest.mark.parametrize(("part", "kind"), [("BD9267", SimBD9267), ("BD9202", SimBD9202)])
def test_the_next_process_finds_levels_as_asked_and_writes_nothing(make_board, lit, kernel, part, kind):
    node = kernel.add(kind())
    lit(text := bare(part, node.path), sim=False)
    node.batches.clear()
    with make_board(text, sim=False) as board:
        assert (board.is_on, board.brightness, set(board.levels.flat)) == (True, 0.5, {0.4})
        board.on()
        board.write(board.levels)
    assert all(pulse[0] & 1 for pulse in node.pulses)


def test_what_another_program_put_there_is_adopted(make_board, lit, kernel):
    node = kernel.add(SimBD9267())
    lit(text := bare(spi=node.path), sim=False)
    node.device.transfer(hexes("22 00 04"), 1e6)
    board = make_board(text, sim=False)
    assert (board.levels[0, :2].tolist(), board.brightness) == (pytest.approx([0.5, 0.4]), 0.5)


def test_a_running_chip_is_adopted_without_any_state(make_board, kernel):
    node = kernel.add(SimBD9267())
    node.device.transfer(hexes("22 00 0c", "04 00 04"), 1e6)
    board = make_board(bare(spi=node.path), sim=False)
    assert (board.is_on, board.levels[0, 0], board.faults()) == (True, 0.75, [])
    board.on()
    assert (node.device.duties[0], node.device.registers[0x03]) == (0.75, 0x04)


def test_without_readback_the_first_frame_goes_out_whole(make_board, lit, kernel):
    node = kernel.add(SimBD9267(do_wired=False))
    lit(text := bare(spi=node.path, extra="readback = false"), sim=False)
    node.batches.clear()
    board = make_board(text, sim=False)
    board.write(board.levels)
    assert node.pulses == hexes("22" + " 33 03" * 16)


def test_a_chip_that_was_reset_in_between_keeps_its_levels(make_board, lit, kernel, caplog):
    node = kernel.add(SimBD9267())
    lit(text := bare(spi=node.path), sim=False)
    node.device.brown_out()
    board = make_board(text, sim=False)
    assert (board.is_on, set(board.levels.flat), [fault.kind for fault in board.faults()]) == (False, {0.4}, ["reset"])
    assert "was reset" in caplog.text
    board.on()
    assert node.device.duties == [0x333 / 4096] * 16


def test_a_simulation_lasts_and_a_second_start_moves_no_pin(make_board, lit):
    lit(bd9267())
    board = make_board(bd9267())
    sim, changes = board.simulators["main"], []
    for name in ("stb", "hsync", "vsync"):
        sim.pin(name).listeners.append(changes.append)
    board.on()
    assert (sim.duties, changes) == ([0x333 / 4096] * 16, [])


def test_a_simulation_never_meets_the_real_board(make_board, lit, kernel):
    node = kernel.add(SimBD9267())
    lit(text := bare(spi=node.path), sim=True)
    assert node.batches == []
    assert not make_board(text, sim=False).levels.any()


def test_tuned_registers_last_until_the_file_changes(make_board, lit):
    lit(bd9267('current = "60 mA"'))
    with make_board(bd9267('current = "60 mA"')) as board:
        board.chips["main"].current = 0.1
        board.off()
    with make_board(bd9267('current = "60 mA"')) as board:
        board.on()
        assert board.simulators["main"].currents[0] == pytest.approx(0.1, rel=0.001)
    board = make_board(bd9267('current = "40 mA"\ngains = [0.5]'))
    assert board.simulators["main"].currents[0] == pytest.approx(0.1, rel=0.001)
    board.on()
    assert board.simulators["main"].currents[0] == pytest.approx(0.04, rel=0.002)
    assert (board.levels[0, 0], board.simulators["main"].duties[0]) == (0.4, 0x199 / 4096)


def _edited(**changes):
    return lambda data: json.dumps(json.loads(data) | changes).encode()


@pytest.mark.parametrize(
    ("damage", "warning"),
    [
        (lambda data: data[:40], "damaged"),
        (lambda data: b"\xff\xfe", "damaged"),
        (lambda data: data.replace(b'"registers":"ff', b'"registers":"'), "damaged"),
        (_edited(brightness=7), "damaged"),
        (_edited(version=99), "version 99"),
        (_edited(shape=[2, 8]), "another board"),
    ],
)
def test_bad_state_is_set_aside_and_the_light_adopted(make_board, lit, runtime, caplog, damage, warning):
    lit(bd9267())
    path = state_file(runtime)
    path.write_bytes(damaged := damage(path.read_bytes()))
    board = make_board(bd9267())
    assert warning in caplog.text
    assert path.with_suffix(".set-aside").read_bytes() == damaged
    assert board.levels * board.brightness == pytest.approx(0.2, abs=0.001)
    assert board.simulators["main"].duties == [0x333 / 4096] * 16


def test_a_board_has_one_owner(make_board):
    make_board(bd9267())
    with pytest.raises(BusyError):
        make_board(bd9267())
    make_board(bd9267().replace("spidev0.0", "spidev0.1"))
