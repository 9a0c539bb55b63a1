"""Random calls and faults against each driver. No simulator may object, and a cleared board shows what was asked."""

import pytest
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, rule, run_state_machine_as_test

from bd_drivers import InputError, LinkError, open_board
from bd_drivers.chips import PARTS, template
from bd_drivers.sim import FakeClock

BOARDS = {part: template(part) for part in PARTS} | {
    "BD9422 watched": template("BD9422EFV").replace('"low"', '"gpio:GPIO5"').replace("# fail_mode", "fail_mode"),
    "BD8113 in full": template("BD8113EFV")
    .replace("# current", "restart_after_dark = true\ncurrent")
    .replace("# sync", "sync")
    .replace("# leden", "leden")
    .replace("# vdac", "vdac"),
    "BD9409 with a DAC": template("BD9409F").replace("# ms", "ms"),
}
LEVELS = st.sampled_from([0.0, 1e-7, 0.003, 0.5, 0.999999, 1.0])
SETTINGS = {"current": [0.01, 0.03, 0.05, 0.15, 9.0], "strings": [1, 2, 3], "step": [0.75, 1.0, 1.1, 0.5]}


class RandomCalls(RuleBasedStateMachine):
    def __init__(self, path, runtime):
        super().__init__()
        for file in runtime.glob("*.json"):
            file.unlink()
        self.path, self.clock = path, FakeClock()
        self.board = open_board(path, sim=True, clock=self.clock)

    @property
    def sim(self):
        return self.board.simulators["main"]

    @rule(call=st.sampled_from(["on", "on", "off", "faults", "clear_faults", "status"]))
    def call(self, call):
        try:
            getattr(self.board, call)()
        except LinkError:
            assert self.sim.state.injected

    @rule(levels=st.lists(LEVELS, min_size=16, max_size=16), brightness=LEVELS)
    def write(self, levels, brightness):
        self.board.fade(levels[: self.board.levels.size], brightness=brightness, seconds=0)

    @rule(data=st.data(), name=st.sampled_from(list(SETTINGS)))
    def tune(self, data, name):
        chip = self.board.chips["main"]
        if getattr(getattr(type(chip), name, None), "fset", None):
            before = getattr(chip, name)
            try:
                setattr(chip, name, data.draw(st.sampled_from(SETTINGS[name])))
            except InputError:
                assert getattr(chip, name) == before

    @rule(data=st.data())
    def inject(self, data):
        kind = data.draw(st.sampled_from(self.sim.LED_FAULTS + self.sim.CHIP_FAULTS))
        self.sim.inject(kind, data.draw(st.integers(1, self.sim.LEDS)) if kind in self.sim.LED_FAULTS else None)

    @rule(event=st.sampled_from(["repair", "brown_out"]))
    def disturb(self, event):
        getattr(self.sim, event)()

    @rule(seconds=st.sampled_from([0.001, 0.11, 2.0]))
    def wait(self, seconds):
        self.clock.sleep(seconds)

    @rule()
    def reopen(self):
        self.board.close()
        self.nothing_objects()
        self.board = open_board(self.path, sim=True, clock=self.clock)

    @invariant()
    def nothing_objects(self):
        assert self.sim.objections == []

    def teardown(self):
        with self.board as board:
            self.sim.repair()
            board.off()
            self.clock.sleep(1)
            assert not any(self.sim.duties)
            board.fade([0.5] * board.levels.size, brightness=1, seconds=0)
            board.on()
            assert self.sim.duties[0] == pytest.approx(0.5, abs=1e-3)
            self.nothing_objects()


@pytest.mark.parametrize("name", BOARDS)
def test_no_simulator_objects(name, board_file, runtime):
    path = board_file(BOARDS[name])
    run_state_machine_as_test(
        lambda: RandomCalls(path, runtime), settings=settings(max_examples=12, stateful_step_count=30)
    )
