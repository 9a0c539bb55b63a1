"""What a user stored with format version 1. These files never change."""

import shutil
from pathlib import Path

import pytest

from bd_drivers import open_board
from bd_drivers.sim import FakeClock

STORED = Path(__file__).parent / "version1"
LEVELS = [zone / 40 for zone in range(29)]


@pytest.fixture(autouse=True)
def stored(runtime):
    shutil.copytree(STORED / "runtime", runtime, dirs_exist_ok=True)
    shutil.copy(STORED / "board.toml", ".")


def test_the_board_file_and_the_saved_state(caplog):
    with open_board("board.toml", sim=True, clock=FakeClock()) as board:
        assert (board.is_on, board.brightness, board.levels.ravel().tolist()) == (True, 0.5, LEVELS)
        assert board.chips["wide"].current == pytest.approx(0.1)  # tuned since the file was read
        assert board.chips["matrix"].regs.ssmask == 20
        assert board.simulators["single"].duties == pytest.approx([28 / 40 * 0.5])
    assert caplog.text == ""


def test_the_register_dump(bdctl):
    bdctl("--sim reg write ssmask 5 ledref 0x300 --chip matrix")
    bdctl("--sim", "reg", "load", STORED / "dump.json", "--chip", "matrix")
    with open_board("board.toml", sim=True) as board:
        assert (board.chips["matrix"].regs.read("ssmask"), board.chips["matrix"].regs.read("ledref")) == (20, 0x266)


def test_the_daemons_memory_after_a_reboot(serve, runtime, tmp_path):
    for file in runtime.iterdir():
        file.unlink()
    folder = shutil.copytree(STORED / "state", tmp_path / "state")
    state = serve(Path("board.toml").read_text(), STATE_DIRECTORY=str(folder)).state
    assert (state["on"], state["brightness"], state["levels"]) == (True, 0.5, LEVELS)
