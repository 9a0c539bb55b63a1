"""The spare pins of an FTDI adapter: D3 to D7 where they are no chip select, and C0 to C7."""

from functools import partial

from bd_drivers.mpsse import Adapter, pin_number
from bd_drivers.pins.adapters import Poller


class FtdiOutput:
    def __init__(self, adapter: Adapter, name: str) -> None:
        self._adapter, self._pin = adapter, pin_number(name)
        adapter.claim(self._pin)

    def set(self, high: bool) -> None:
        self._adapter.drive(self._pin, bool(high))

    def get(self) -> bool | None:
        return self._adapter.driven(self._pin)

    def close(self) -> None:
        pass


class FtdiInput:
    """The adapter has no edge detection, so `wait` polls."""

    def __init__(self, adapter: Adapter, name: str) -> None:
        adapter.claim(pin := pin_number(name))
        adapter.drive(pin, None)
        self._sense = partial(adapter.sense, pin)
        self._poller = Poller(self._sense)

    def get(self) -> bool:
        return self._sense()

    def wait(self, timeout: float) -> bool:
        return self._poller.wait(timeout)

    def close(self) -> None:
        pass
