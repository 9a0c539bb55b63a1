"""The host's pins. A driver is handed these protocols and never learns which back end is behind them."""

from bd_drivers.pins.lines import open_dac, open_input, open_output, open_pwm
from bd_drivers.pins.mock import MockDac, MockInput, MockOutput, MockPwm
from bd_drivers.pins.protocols import Dac, Input, Output, Pwm, Wave

__all__ = [
    "Dac",
    "Input",
    "MockDac",
    "MockInput",
    "MockOutput",
    "MockPwm",
    "Output",
    "Pwm",
    "Wave",
    "open_dac",
    "open_input",
    "open_output",
    "open_pwm",
]
