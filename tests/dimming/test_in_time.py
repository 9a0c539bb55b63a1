import numpy as np
import pytest

from bd_drivers.dimming import RULES, Dimmer
from bd_drivers.playback.scene import night_scene

DARK = np.full((90, 160), 20, np.uint8)
SPOT = DARK.copy()
SPOT[30:40, 50:60] = 255


def after(first, second, seconds, rate, rule="max"):
    dimmer = Dimmer(4, 4, rule)
    dimmer(first, 100.0)
    return [dimmer(second, 100 + (index + 1) / rate) for index in range(round(seconds * rate))][-1]


def test_it_rises_fast_and_falls_slowly():
    assert after(DARK, SPOT, 0.1, 60)[1, 1] > 0.99
    assert after(SPOT, DARK, 0.1, 60)[1, 1] > 0.6
    assert after(SPOT, DARK, 3, 60)[1, 1] < 0.005


@pytest.mark.parametrize("rule", RULES)
def test_time_counts_and_frames_do_not(rule):
    assert after(SPOT, DARK, 0.25, 24, rule) == pytest.approx(after(SPOT, DARK, 0.25, 240, rule), abs=2e-4)


@pytest.mark.parametrize("rule", RULES)
def test_a_cut_jumps(rule):
    assert np.array_equal(after(255 - SPOT, SPOT, 1 / 60, 60, rule), Dimmer(4, 4, rule)(SPOT))


@pytest.mark.parametrize("time", [None, 5.0])
def test_a_still_picture_and_a_seek_backwards_take_effect_at_once(time):
    dimmer = Dimmer(4, 4)
    dimmer(SPOT, 10.0)
    assert np.array_equal(dimmer(DARK, time), Dimmer(4, 4)(DARK))


def test_noise_moves_the_light_a_fifth_as_much_as_without_timestamps():
    dice, still = np.random.default_rng(0), night_scene(2.0)
    noisy = [(still + dice.normal(0, 3, still.shape)).clip(0, 255).astype(np.uint8) for _ in range(120)]

    def movement(times):
        return np.abs(np.diff(list(map(Dimmer(4, 4), noisy, times))[60:], axis=0)).mean()

    assert movement(np.arange(120) / 60) < movement([None] * 120) / 5


def test_a_frame_that_was_returned_is_the_callers_own():
    dimmer = Dimmer(4, 4, "max")
    dimmer(DARK, 0.0)[:] = 1
    assert dimmer(DARK, 0.01) == pytest.approx(np.full((4, 4), (20 / 255) ** 2.2))
