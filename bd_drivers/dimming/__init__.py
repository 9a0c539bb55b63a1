"""From pictures to zone levels. This package knows no hardware."""

from bd_drivers.dimming.dimmer import RULES, Dimmer

__all__ = ["RULES", "Dimmer"]
