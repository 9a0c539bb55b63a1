"""The tables of a board file that describe the circuit around a chip."""

from typing import Annotated

from bd_drivers.schema import Amperes, Farads, Henries, Ohms, Table, Volts, quantity, whole_number

Tolerance = Annotated[float, quantity(0, 0.5, "%")]


class Supply(Table, frozen=True, kw_only=True):
    vin: Volts = None
    vin_min: Volts = None
    vin_max: Volts = None
    vcc: Volts = None
    """Where the chip is not fed from VIN."""
    efficiency: Annotated[float | None, quantity(0.3, 1, "%")] = None
    ambient: Annotated[float, quantity(-55, 150, "C")] = 25.0


class Leds(Table, frozen=True, kw_only=True):
    series: Annotated[int | None, whole_number(1, 200)] = None
    vf: Annotated[float | None, quantity(0.5, 100, "V")] = None
    vf_tolerance: Annotated[float, quantity(0, 20, "V")] = 0.0
    """How far one LED may lie from `vf`, either way."""
    max_current: Amperes = None


class Components(Table, frozen=True, kw_only=True):
    resistor_tolerance: Tolerance = 0.01
    capacitor_tolerance: Tolerance = 0.1
    inductor_tolerance: Tolerance = 0.2


class ConverterComponents(Components, frozen=True, kw_only=True):
    rt: Ohms = None
    css: Farads = None
    rcs: Ohms = None
    rovp1: Ohms = None
    """From VOUT to the OVP pin."""
    rovp2: Ohms = None
    l: Henries = None  # noqa: E741 (the datasheets' name)
    cout: Farads = None
    esr: Ohms = None
    ciss: Farads = None
