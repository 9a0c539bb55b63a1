"""SPI as batches of chip-select pulses."""

from bd_drivers.transport.mock import MockTransport
from bd_drivers.transport.protocol import Transport
from bd_drivers.transport.spidev import SpidevTransport

__all__ = ["MockTransport", "SpidevTransport", "Transport"]
