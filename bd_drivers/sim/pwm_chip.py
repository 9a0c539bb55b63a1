"""What the simulators of the pin-controlled parts share."""

from abc import abstractmethod
from collections.abc import Callable, Iterable

from bd_drivers.pins.protocols import Wave
from bd_drivers.sim.chip import SimChip, State

_LONGEST_MEMORY = 60.0


class TimedState(State, kw_only=True):
    time: float
    timers: dict[str, float] = {}  # noqa: RUF012 (msgspec copies it)
    """Since when each condition has held."""
    latched: set[int] = set()  # noqa: RUF012
    """The LEDs that have latched off; 0 is the whole chip."""


class SimPwmChip(SimChip):
    """Behaviour in time is a set of conditions, each of which does something once it has held for long enough."""

    state: TimedState

    def _wave(self, pin: str) -> Wave | None:
        return self._inputs.get(pin) or None

    def _held(self, condition: str, seconds: float) -> bool:
        since = self.state.timers.get(condition)
        return since is not None and self.state.time >= since + seconds

    def _faulty(self, *kinds: str) -> set[int]:
        return {led for kind, led in self.state.injected if kind in kinds}

    def _advance(self, now: float) -> None:
        state = self.state
        # After so long, all that can happen has happened or repeats, so the rest is skipped.
        if (skipped := now - state.time - _LONGEST_MEMORY) > 0:
            state.time += skipped
            state.timers = {name: since + skipped for name, since in state.timers.items()}
        now = max(now, state.time)
        while True:
            self._settle()
            conditions = {name: (seconds, then) for name, seconds, then in self._conditions()}
            state.timers = {name: state.timers.get(name, state.time) for name in conditions}
            due = [(state.timers[name] + seconds, then) for name, (seconds, then) in conditions.items()]
            if actions := [then for time, then in due if then and time <= state.time]:
                for action in actions:
                    action()
            elif state.time < now:
                state.time = min([now, *(time for time, _ in due if time > state.time)])
            elif conditions.keys() == {name for name, _, _ in self._conditions()}:
                return

    @abstractmethod
    def _settle(self) -> None:
        """Whatever takes no time."""

    @abstractmethod
    def _conditions(self) -> Iterable[tuple[str, float, Callable[[], object] | None]]:
        """Those that hold now: a name, a time, and what happens after it, which must end the condition."""
