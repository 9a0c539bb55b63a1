"""BD8113EFV, whose converter is a buck-boost. Steps are those of "Procedure for external components selection"."""

from itertools import pairwise
from math import pi

from bd_drivers.equations.common import Spread, charge_time, corner_frequency, divider_input

OVP = Spread(1.9, 2.0, 2.1)
OVP_RELEASE = Spread(1.25, 1.45, 1.65)
OCP = Spread(0.54, 0.6, 0.66)
SHORT = Spread(4.2, 4.5, 4.8)
LED_PIN = Spread(0.9, 1.0, 1.1)
OSCILLATOR = Spread(2.85e10, 3e10, 3.15e10)
ICC = Spread(7e-3, 7e-3, 14e-3)
CURRENT_ACCURACY = 0.05
CURRENT_GAIN = 3000.0
"""Assumed constant: the text gives only 50 mA at 120k, and the figure is missing."""
OPEN_DETECTION = 0.85
"""The share of the OVP voltage above which a string can count as open."""
SHORT_DETECTION = 0.8
"""The share of the OVP voltage below which the output must be for a short to show."""

_CORRECTION = (
    *((50e3, 0.94), (60e3, 0.985), (70e3, 0.99), (80e3, 0.994), (90e3, 0.996), (100e3, 1.0)),
    *((150e3, 1.01), (200e3, 1.02), (300e3, 1.03), (400e3, 1.04), (500e3, 1.045)),
)


def led_current(vdac: float, riset: float, gain: float = CURRENT_GAIN) -> float:
    """ "Output current setting"."""
    return min(vdac, 2.0) / riset * gain


def switching_frequency(rt: float, constant: float = OSCILLATOR.typical) -> float:
    """ "Oscillation frequency", with its table of corrections interpolated, and held beyond its ends."""
    inside = min(max(rt, _CORRECTION[0][0]), _CORRECTION[-1][0])
    (r0, a0), (r1, a1) = next(pair for pair in pairwise(_CORRECTION) if inside <= pair[1][0])
    return constant / rt * (a0 + (a1 - a0) * (inside - r0) / (r1 - r0))


def latch_time(frequency: float) -> float:
    """For SCP and a shorted string ("LED short detection")."""
    return 32770 / frequency


def soft_start_time(css: float) -> float:
    """Step 9."""
    return charge_time(css, 0.7, 5e-6)


def ovp_voltage(top: float, bottom: float, threshold: float = OVP.typical) -> float:
    """ "Over-voltage protection circuit"."""
    return divider_input(threshold, top, bottom)


def allowed_vf_spread(short: float = SHORT.typical, led_pin: float = LED_PIN.typical) -> float:
    """ "Number of LEDs in series connection", which prints 3.7 V for this difference."""
    return short - led_pin


def duty(vin: float, vout: float) -> float:
    """The factor in steps 1 and 5."""
    return vout / (vin + vout)


def average_current(vin: float, vout: float, iout: float, efficiency: float) -> float:
    """In the inductor (step 1)."""
    return (vin + vout) * iout / (efficiency * vin)


def ripple_current(vin: float, vout: float, inductance: float, frequency: float) -> float:
    """Step 1, peak to peak."""
    return vin / inductance / frequency * duty(vin, vout)


def peak_current(vin: float, vout: float, iout: float, efficiency: float, inductance: float, frequency: float) -> float:
    """Step 1."""
    return average_current(vin, vout, iout, efficiency) + ripple_current(vin, vout, inductance, frequency) / 2


def valley_current(
    vin: float, vout: float, iout: float, efficiency: float, inductance: float, frequency: float
) -> float:
    """I_L_MIN in step 5."""
    return max(average_current(vin, vout, iout, efficiency) - ripple_current(vin, vout, inductance, frequency) / 2, 0)


def sense_slope(vout: float, rcs: float, inductance: float) -> float:
    """In volts a second. Step 3 wants 0.05 to 0.3 V/us."""
    return vout * rcs / inductance


def output_ripple(
    vin: float, vout: float, iout: float, cout: float, frequency: float, valley: float, esr: float
) -> float:
    """Step 5."""
    return iout / cout * duty(vin, vout) / frequency + valley * esr


def output_pole(vout: float, iout: float, cout: float) -> float:
    """Step 7."""
    return corner_frequency(vout / iout, cout)


def rhp_zero(vin: float, vout: float, iout: float, inductance: float) -> float:
    """A buck-boost's right-half-plane zero. Step 7 has VOUT + VIN on top, which puts it several times too high."""
    share = duty(vin, vout)
    return vout * (1 - share) ** 2 / (2 * pi * share * iout * inductance)
