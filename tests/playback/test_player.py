import numpy as np
import pytest

from bd_drivers import InputError
from bd_drivers.playback.clips import Clip, Shot
from bd_drivers.playback.player import play
from tests.support.boards import bare


@pytest.fixture
def board(make_board):
    return make_board(bare())


def ramp(count, clock, cost=0.0, seconds=0.0):
    def shot(index):
        return Shot(lambda time: (clock.sleep(cost), np.full(16, (index + 1) / count))[1], seconds)

    return Clip(lambda: map(shot, range(count)), count)


@pytest.mark.parametrize(("fps", "seconds", "period"), [(50, 0.1, 0.02), (None, 0.1, 0.1), (None, 0, 1 / 120)])
def test_deadlines_are_absolute(board, clock, fps, seconds, period):
    times = []
    play(board, ramp(100, clock, 0.003, seconds), fps=fps, clock=clock, progress=lambda _: times.append(clock.now()))
    assert np.array(times) - times[0] == pytest.approx(np.arange(100) * period)


def test_late_frames_are_dropped_but_never_the_last(board, clock):
    tally = play(board, ramp(100, clock, cost=0.035), fps=100, clock=clock)
    assert (tally.shown + tally.dropped, board.levels[0, 0]) == (100, 1)
    assert 25 <= tally.shown <= 35


def test_unpaced_shows_every_frame_without_waiting(board, clock):
    assert (play(board, ramp(100, clock), fps=0, clock=clock).shown, clock.now()) == (100, 0)


@pytest.mark.parametrize("was_on", [True, False])
@pytest.mark.parametrize("error", [KeyboardInterrupt, InputError])
def test_an_interrupt_puts_back_what_it_found(board, clock, was_on, error):
    def progress(tally):
        if tally.shown == 25:
            raise error

    board.write([0.125] * 16)
    if was_on:
        board.on()
    with pytest.raises(error):
        play(board, ramp(10, clock), loop=True, clock=clock, progress=progress)
    assert (board.is_on, set(board.levels.flat), board.simulators["main"].duties) == (
        was_on,
        {0.125},
        [0.125 * was_on] * 16,
    )
