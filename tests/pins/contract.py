"""What every pin back end must do. A subclass brings a `wire`: a way to open the pin, and the line's far end.

tests/pins runs these on the mocks and on strict doubles; hw_tests/ runs them on a real kernel.
"""

from collections.abc import Callable
from contextlib import closing
from typing import NamedTuple

import pytest

from bd_drivers import BusyError
from bd_drivers.pins import Wave


class Wire(NamedTuple):
    open: Callable
    changes: Callable = list
    """What the line has done since the last call."""
    drive: Callable | None = None


class OneOwner:
    def test_a_second_owner_is_refused(self, wire):
        with closing(wire.open()), pytest.raises(BusyError):
            wire.open()
        wire.open().close()


class OutputContract:
    def test_each_level_arrives_once(self, wire):
        with closing(wire.open()) as pin:
            pin.set(False)
            wire.changes()
            for level in (True, True, False, True):
                pin.set(level)
                assert pin.get() is level
        assert wire.changes() == [True, False, True]

    @pytest.mark.parametrize("level", [True, False])
    def test_closing_and_claiming_never_glitch(self, wire, level):
        with closing(wire.open()) as pin:
            pin.set(level)
            wire.changes()
        with closing(wire.open()) as pin:
            assert pin.get() is level
            pin.set(level)
        assert wire.changes() == []


class InputContract:
    def test_it_follows_the_line_and_tells_of_each_change_once(self, wire):
        wire.drive(True)
        with closing(wire.open()) as pin:
            pin.wait(0)
            assert (pin.get(), pin.wait(0.005)) == (True, False)
            for level in (False, True):
                wire.drive(level)
                assert (pin.wait(10), pin.get(), pin.wait(0)) == (True, level, False)


class PwmContract:
    @pytest.mark.parametrize("first", [Wave(2040, 1020), Wave(8_355_840, 8_000_000), Wave(1_000_000, 1_000_000)])
    def test_from_any_wave_to_another(self, wire, first):
        with closing(wire.open()) as pin:
            pin.set(first)
            pin.set(wave := Wave(1_000_000, 250_000))
            assert pin.get() == wire.changes()[-1] == wave

    def test_stopped_it_rests_low(self, wire):
        with closing(wire.open()) as pin:
            pin.set(wave := Wave(1_000_000, 250_000))
            pin.set(wave.stopped())
            assert (pin.get(), wire.changes()[-1]) == (None, None)


class LastingPwmContract(PwmContract):
    def test_it_runs_on_and_is_not_restarted(self, wire):
        with closing(wire.open()) as pin:
            pin.set(wave := Wave(2040, 1020))
            wire.changes()
        with closing(wire.open()) as pin:
            assert pin.get() == wave
            pin.set(wave)
        assert wire.changes() == []


class DacContract:
    @pytest.mark.parametrize("volts", [0.2, 2.5, 0.0])
    def test_it_gets_close_is_never_above_and_lasts(self, wire, volts):
        with closing(wire.open()) as pin:
            pin.set(1.0)
            pin.set(volts)
        assert volts - 0.002 < (put_out := wire.changes()[-1]) <= volts + 1e-9
        with closing(wire.open()) as pin:
            assert pin.get() == pytest.approx(put_out, abs=1e-6)
        assert wire.changes() == []
