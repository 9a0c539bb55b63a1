"""Fades that look even."""

import math
from collections.abc import Iterator
from typing import TypeVar

import numpy as np

from bd_drivers.clock import Clock
from bd_drivers.frames.levels import Levels
from bd_drivers.units import Range

FADE_TIME = Range(0, 86_400, "s")
_GAMMA = 2.2

V = TypeVar("V", float, Levels)


def blend(start: V, end: V, progress: float) -> V:
    """The way from `start` to `end`, in equal steps of lightness, and never beyond either."""
    if progress >= 1:
        return end
    mixed = (start ** (1 / _GAMMA) * (1 - progress) + end ** (1 / _GAMMA) * progress) ** _GAMMA
    bounded: V = np.clip(mixed, np.minimum(start, end), np.maximum(start, end))
    return bounded


def fade_steps(seconds: float, rate: float, clock: Clock) -> Iterator[float]:
    """Progress up to 1, at about `rate`, on absolute deadlines: steps that are late are skipped."""
    FADE_TIME.require(seconds, "a fade")
    began, steps, step = clock.now(), max(math.ceil(seconds * rate), 1), 0
    while step < steps:
        due = int((clock.now() - began) / seconds * steps) if seconds else steps
        step = min(max(step + 1, due), steps)
        clock.sleep(began + seconds * step / steps - clock.now())
        yield step / steps
