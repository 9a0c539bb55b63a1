"""What the panel should show: a base, and clients' layers above it."""

import math
import threading
from dataclasses import dataclass
from typing import Any, Generic

from bd_drivers.board.fade import V, blend
from bd_drivers.clock import Clock
from bd_drivers.errors import BusyError
from bd_drivers.frames.levels import Levels

MOST_LAYERS = 64


@dataclass
class _Layer:
    priority: int
    levels: Levels
    expires_at: float


class _Fading(Generic[V]):
    def __init__(self, begin: V, end: V, began: float = 0.0, seconds: float = 0.0) -> None:
        self._begin: V = begin
        self.end: V = end
        self._began, self._seconds, self.ends_at = began, seconds, began + seconds

    def at(self, now: float) -> V:
        return self.end if now >= self.ends_at else blend(self._begin, self.end, (now - self._began) / self._seconds)

    def towards(self, end: V, now: float, seconds: float) -> "_Fading[V]":
        return _Fading(self.at(now), end, now, seconds)


class Layers:
    """The highest priority shows, and among equals the newest layer. A layer holds one frame, so no queue can grow.

    Safe to share between threads.
    """

    def __init__(self, levels: Levels, brightness: float, clock: Clock) -> None:
        self._clock, self._lock = clock, threading.Lock()
        self._base, self._brightness = _Fading(levels, levels), _Fading(brightness, brightness)
        self._layers: dict[str, _Layer] = {}
        self._due = math.inf

    @property
    def due(self) -> float:
        """Since when, or from when, there is something new to show."""
        return self._due

    @property
    def target(self) -> tuple[Levels, float]:
        """The base and the brightness, as they will be once their fades have ended."""
        return self._base.end, self._brightness.end

    @property
    def is_fading(self) -> bool:
        return self._clock.now() < max(self._base.ends_at, self._brightness.ends_at)

    def fade(self, levels: Levels | None, brightness: float | None, seconds: float = 0.0) -> None:
        with self._lock:
            now = self._touch()
            if levels is not None:
                self._base = self._base.towards(levels, now, seconds)
            if brightness is not None:
                self._brightness = self._brightness.towards(brightness, now, seconds)

    def show_again(self) -> None:
        with self._lock:
            self._touch()

    def put(self, name: str, levels: Levels, priority: int, expires: float | None) -> None:
        with self._lock:
            if name not in self._layers and len(self._layers) >= MOST_LAYERS:
                raise BusyError(f"there are {MOST_LAYERS} layers already, which is the limit")
            self._layers[name] = _Layer(priority, levels, self._touch() + (math.inf if expires is None else expires))

    def remove(self, name: str) -> bool:
        with self._lock:
            self._touch()
            return self._layers.pop(name, None) is not None

    def describe(self) -> list[dict[str, Any]]:
        """From the top down."""
        with self._lock:
            now = self._clock.now()
            return [
                {
                    "name": name,
                    "priority": layer.priority,
                    "expires": layer.expires_at - now if math.isfinite(layer.expires_at) else None,
                }
                for name, layer in reversed(sorted(self._layers.items(), key=lambda item: item[1].priority))  # noqa: C413
            ]

    def take(self) -> tuple[Levels, float]:
        """The frame and brightness to show now."""
        with self._lock:
            now = self._clock.now()
            self._layers = {name: layer for name, layer in self._layers.items() if layer.expires_at > now}
            fading = now < max(self._base.ends_at, self._brightness.ends_at)
            self._due = now if fading else min((layer.expires_at for layer in self._layers.values()), default=math.inf)
            top = max(reversed(self._layers.values()), key=lambda layer: layer.priority, default=None)
            return top.levels if top else self._base.at(now), self._brightness.at(now)

    def _touch(self) -> float:
        self._due = min(self._due, now := self._clock.now())
        return now
