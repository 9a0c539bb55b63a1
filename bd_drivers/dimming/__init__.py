"""From pictures to zone levels. This package knows no hardware."""

from bd_drivers.dimming.dimmer import Dimmer

__all__ = ["Dimmer"]
