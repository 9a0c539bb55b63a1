"""The rules of the DC/DC converters."""

from collections.abc import Callable
from operator import add, mul
from types import ModuleType
from typing import NamedTuple

from bd_drivers.design.rules import check_detection
from bd_drivers.design.sheet import Amount, Figure, Sheet, as_figure, calculate, nominal_of
from bd_drivers.equations import boost
from bd_drivers.equations.common import (
    Spread,
    corner_frequency,
    current_limit,
    divider_output,
    gate_current,
    resistor_dissipation,
)
from bd_drivers.units import Range


class Converter(NamedTuple):
    """A part's facts."""

    equations: ModuleType
    """The part's module of `bd_drivers.equations`, whose names for the same things agree."""
    frequency: Range
    usual_frequency: float
    efficiency: float
    """Where the file gives none."""
    ovp_share: float
    """How much of the OVP voltage the output may use."""
    pin_rating: float | None
    """Of the LED pins, which a shorted string connects to the output."""
    max_duty: Spread | None = None


class Stage(NamedTuple):
    """The operating point, in the order that the equations take it."""

    vin: Figure
    vout: Figure
    iout: Figure
    efficiency: Figure
    inductance: Figure
    frequency: Figure


def switching_frequency(sheet: Sheet, converter: Converter) -> Figure:
    equations = converter.equations
    frequency = sheet.derive(
        "switching_frequency", "Hz", equations.switching_frequency, sheet.component("rt"), equations.OSCILLATOR
    )
    sheet.within("frequency", frequency, converter.frequency, "Change rt")
    return frequency


def power_stage(
    sheet: Sheet, converter: Converter, vin: Figure, vout: Figure, iout: Figure, frequency: Figure
) -> Stage:
    vout, iout = sheet.show("output_voltage", "V", vout), sheet.show("output_current", "A", iout)
    efficiency = sheet.show("efficiency", "%", sheet.given("supply.efficiency", "%", converter.efficiency))
    _check_ovp(sheet, converter, vout)
    return Stage(vin, vout, iout, efficiency, sheet.component("l"), frequency)


def check_inductor(sheet: Sheet, converter: Converter, stage: Stage, topology: ModuleType) -> tuple[Figure, Figure]:
    """Returns the peak and the valley of its current."""
    vin, vout, _, _, inductance, frequency = stage
    duty = sheet.derive("duty", "%", topology.duty, vin, vout)
    if converter.max_duty:
        harm, cure = "the output cannot reach the strings' voltage", "Raise VIN, or use fewer LEDs in a string"
        sheet.at_most("duty", duty, as_figure(converter.max_duty).named("the chip's largest"), harm, cure)
    sheet.derive("ripple_current", "A", topology.ripple_current, vin, vout, inductance, frequency)
    peak = sheet.derive("peak_current", "A", topology.peak_current, *stage)
    valley = sheet.derive("valley_current", "A", topology.valley_current, *stage)
    sheet.derive("cs_voltage", "V", boost.sense_voltage, peak, rcs := sheet.component("rcs"))
    limit = sheet.derive("ocp_current", "A", current_limit, converter.equations.OCP, rcs)
    sheet.derive("rcs_dissipation_at_ocp", "W", resistor_dissipation, limit, nominal_of(rcs))
    harm = "OCP would cut in before the strings are fully lit"
    sheet.at_most("ocp", peak, limit.named("the OCP current"), harm, "Lower rcs, or raise l")
    return peak, valley


def check_boost(sheet: Sheet, converter: Converter, stage: Stage) -> Stage:
    """Returns the stage, with an output of at least VIN: the diode sees to that."""
    harm, cure = "a boost converter cannot regulate below its input", "Use more LEDs in a string, or a lower VIN"
    sheet.at_least("boost", stage.vout, stage.vin, harm, cure)
    stage = stage._replace(vout=calculate(max, stage.vout, stage.vin.worst.max))
    vin, vout, iout, efficiency, _, frequency = stage
    sheet.derive("input_current", "A", boost.input_current, vin, vout, iout, efficiency)
    sheet.derive("input_capacitor_current", "A", boost.input_capacitor_current, vin, vout, iout)
    peak, _ = check_inductor(sheet, converter, stage, boost)
    esr, cout = sheet.component("esr", 0), sheet.component("cout")
    sheet.derive("output_ripple", "V", boost.output_ripple, peak, esr, cout, iout, efficiency, frequency)
    return stage


def check_uvlo(sheet: Sheet, converter: Converter, vin: Figure, pin_rating: float) -> None:
    equations, divider = converter.equations, (sheet.component("ruvlo1"), sheet.component("ruvlo2"))
    sheet.derive("uvlo_lock", "V", equations.uvlo_lock, *divider, equations.UVLO_LOCK)
    release = sheet.derive("uvlo_release", "V", equations.uvlo_release, *divider, equations.UVLO_RELEASE)
    sheet.at_most("uvlo", release, vin, "the converter would not start", "Lower ruvlo1")
    pin = calculate(divider_output, vin, *divider).named("the UVLO pin", "V")
    sheet.at_most("uvlo", pin, pin_rating, "more than the pin is rated for", "Raise ruvlo1")


def check_loop(sheet: Sheet, stage: Stage, gm: float, zero_at: Callable[[float, float], float]) -> None:
    """A current-mode boost. `zero_at` places the network's zero, given the output pole and the crossover."""
    vin, vout, iout, _, inductance, _ = stage
    cout, rcs, rfb = map(sheet.component, ("cout", "rcs", "rfb"))
    pole = sheet.derive("output_pole", "Hz", boost.output_pole, vout, iout, cout)
    zero = sheet.derive("rhp_zero", "Hz", boost.rhp_zero, vin, vout, iout, inductance)
    best = sheet.derive("best_rfb", "ohm", boost.compensation_resistor, vin, vout, iout, inductance, cout, rcs, gm)
    wanted_zero = calculate(zero_at, pole, calculate(mul, zero, 0.2))
    sheet.derive("best_cfb", "F", boost.compensation_capacitor, best, wanted_zero)
    sheet.derive("compensation_zero", "Hz", corner_frequency, rfb, sheet.component("cfb"))
    sheet.derive("esr_capacitor", "F", boost.esr_capacitor, sheet.component("esr"), cout, rfb)
    # The best resistor crosses over at a fifth of the zero.
    limit = nominal_of(calculate(mul, best, 5))
    harm = "the loop would cross over above its right-half-plane zero, and oscillate"
    sheet.at_most("compensation", rfb, limit, harm, "Lower rfb to the best value, or raise cout")


def check_gate_drive(sheet: Sheet, frequency: Figure, most: float) -> Figure:
    """From the chip's 9 V regulator."""
    load = sheet.derive("gate_current", "A", gate_current, sheet.component("ciss"), 9, frequency)
    sheet.at_most("regulator", load, most, "more than the regulator gives", "Use a FET with less ciss, or raise rt")
    return load


def check_detection_time(sheet: Sheet, converter: Converter, frequency: Figure, dimming_rate: float) -> None:
    """Where a fault shows only in a pulse that lasts some clocks of the oscillator."""
    level = calculate(lambda hertz: converter.equations.DETECTION_CLOCKS / hertz * dimming_rate, frequency)
    check_detection(sheet, level, "Lower pwm_frequency, or lower rt")


def output_voltage(string_voltage: Figure, led_pin: Amount) -> Figure:
    return calculate(add, string_voltage, led_pin)


def _check_ovp(sheet: Sheet, converter: Converter, vout: Figure) -> None:
    equations, share, rating = converter.equations, converter.ovp_share, converter.pin_rating
    divider = sheet.component("rovp1"), sheet.component("rovp2")
    ovp = sheet.derive("ovp_voltage", "V", equations.ovp_voltage, *divider, equations.OVP)
    sheet.derive("ovp_release", "V", equations.ovp_voltage, *divider, equations.OVP_RELEASE)
    if rating:
        harm = f"OVP would have to lie above the {rating:g} V that the LED pins are rated for"
        sheet.at_most("pin_voltage", nominal_of(vout), share * rating, harm, "Use fewer LEDs in a string")
        sheet.at_most(
            "pin_voltage", ovp, rating, "a fault could put more on an LED pin than it is rated for", "Lower rovp1"
        )
    usable = calculate(mul, ovp, share).named(f"{share:.0%} of OVP, a limit")
    sheet.at_most("ovp", vout, usable, "intact strings would trip the protection", "Raise rovp1, or lower rovp2")
