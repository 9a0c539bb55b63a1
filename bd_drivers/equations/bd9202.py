"""BD9202EFS. Its converter is in `boost`. The constants are from "Electric characteristic"."""

from bd_drivers.equations.common import Spread, charge_time, divider_input

OVP = Spread(1.85, 2.0, 2.15)
OVP_RELEASE = Spread(1.25, 1.5, 1.75)
OCP = Spread(0.1, 0.2, 0.3)
UVLO_LOCK = Spread(1.7, 1.9, 2.1)
UVLO_RELEASE = Spread(1.75, 2.0, 2.3)
SHORT = Spread(3.5, 4.0, 4.5)
LED_PIN = Spread(0.55, 0.75, 0.95)
VREF = Spread(1.57, 1.6, 1.63)
CP_END = Spread(1.8, 2.0, 2.2)
CP_CURRENT = Spread(0.5e-6, 1e-6, 2e-6)
OSCILLATOR = Spread(500e3 * 51e3, 3.04e10, 700e3 * 51e3)
ICC = Spread(6e-3, 13e-3, 21e-3)
CURRENT_ACCURACY = 0.05
OPEN_DETECTION = 0.85
"""The share of the OVP voltage above which a string can count as open."""


def led_current(vset: float, rset: float) -> float:
    """Of one pin ("Setting of fixed current value")."""
    return max(min(vset, 2.0) / (rset + 20e3) * 7980 - 0.008, 0)


def switching_frequency(rt: float, constant: float = OSCILLATOR.typical) -> float:
    """ "Booster DC/DC converter oscillation frequency"."""
    return constant / rt


def pwm_frequency(brt: float, constant: float = OSCILLATOR.typical) -> float:
    """The same oscillator on BRT, through the 10-bit counter ("PWM setting example")."""
    return switching_frequency(brt, constant) / 1024


def ovp_voltage(top: float, bottom: float, threshold: float = OVP.typical) -> float:
    """ "Over voltage protection circuit"."""
    return divider_input(threshold, top, bottom)


def uvlo_lock(top: float, bottom: float, threshold: float = UVLO_LOCK.typical) -> float:
    """ "UVLO"."""
    return divider_input(threshold, top, bottom)


def uvlo_release(top: float, bottom: float, threshold: float = UVLO_RELEASE.typical) -> float:
    """ "UVLO"."""
    return divider_input(threshold, top, bottom)


def latch_time(ccp: float, volts: float = CP_END.typical, current: float = CP_CURRENT.typical) -> float:
    """ "Error detection output function"."""
    return charge_time(ccp, volts, current)
