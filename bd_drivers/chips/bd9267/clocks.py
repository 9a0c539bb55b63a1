"""HSYNC and VSYNC, locked at 4096 to 1."""

from bd_drivers.equations.bd9267 import HSYNCS_PER_VSYNC
from bd_drivers.errors import InputError
from bd_drivers.pins.protocols import Wave
from bd_drivers.units import Range, format_quantity

VSYNC_RANGE = Range(80, 1000, "Hz")

# A chip that has been reset lights every channel while VSYNC is high. A short pulse keeps that glow at 0.4 %.
_VSYNC_PULSE_HSYNCS = 16


def vsync_rate(refresh: float) -> float:
    """The panel's rate, or its first multiple that the chip takes: 120 Hz for a 60 Hz panel."""
    return refresh * -(-VSYNC_RANGE.low // refresh)


def clock_waves(refresh: float, step: float) -> tuple[Wave, Wave]:
    """HSYNC and VSYNC for a generator that counts in `step` seconds.

    The kernel reports the period that was asked for and not the one achieved, so only whole steps are safe.
    """
    rate = VSYNC_RANGE.require(vsync_rate(refresh), "BD9267KUT's VSYNC")
    step_ns = max(round(step * 1e9), 1)
    ideal = 1e9 / rate / HSYNCS_PER_VSYNC / step_ns
    for steps in sorted((int(ideal), int(ideal) + 1), key=lambda steps: abs(steps - ideal)):
        period = steps * step_ns
        if steps >= 2 and VSYNC_RANGE.holds(1e9 / period / HSYNCS_PER_VSYNC):
            return Wave(period, steps // 2 * step_ns), Wave(period * HSYNCS_PER_VSYNC, period * _VSYNC_PULSE_HSYNCS)
    raise InputError(f"a step of {format_quantity(step, 's')} is too coarse for an HSYNC of 4096 x {rate:g} Hz")
