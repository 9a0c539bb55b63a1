"""Opens the buses and pins that a board file names, and builds its drivers on them."""

from collections import Counter
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

from bd_drivers.board.config import BoardConfig
from bd_drivers.chips.chip import Chip
from bd_drivers.chips.spec import ChipSpec, Wiring
from bd_drivers.chips.spi_spec import SpiSpec
from bd_drivers.clock import Clock
from bd_drivers.pins.adapters import SharedInput, SharedLine, adapt, strap
from bd_drivers.pins.lines import open_line
from bd_drivers.pins.protocols import Pin, Role
from bd_drivers.pins.spelling import PinName
from bd_drivers.transport.mock import Device, MockTransport
from bd_drivers.transport.protocol import Transport
from bd_drivers.transport.spidev import SpidevTransport

if TYPE_CHECKING:
    from bd_drivers.board.simulation import Simulation


class Hardware:
    """A board's devices, real or simulated. `resources` closes them."""

    def __init__(
        self, config: BoardConfig, resources: ExitStack, *, simulated: bool, simulation_file: Path | None, clock: Clock
    ) -> None:
        self._resources = resources
        self._lines: dict[str, Pin] = {}
        self.simulation: Simulation | None = None
        if simulated or any(spec.is_mock for spec in config.chips.values()):
            from bd_drivers.board import simulation

            self.simulation = simulation.Simulation(simulation_file, clock)
        buses: dict[str, Transport | None] = {}
        pins: dict[str, dict[str, Any]] = {}
        for name, spec in config.chips.items():
            if self.simulation and (simulated or spec.is_mock):
                pins[name] = self.simulation.add_chip(name, spec)
                buses[name] = self._mock_bus(spec, cast(Device, self.simulation.chips[name]))
            else:
                buses[name] = self._open_bus(spec)
        # After all the buses, since an adapter's spare pins belong to its bus.
        for name, spec in config.chips.items():
            if name not in pins:
                pins[name] = {
                    key: self._open_pin(pin, spec.PINS[key], spec.FAULT_LEVEL) for key, pin in spec.pins.items()
                }
        _share_lines(config, pins)
        self.chips: dict[str, Chip] = {
            name: spec.build(Wiring(name, buses[name], pins[name], config.panel.refresh, clock))
            for name, spec in config.chips.items()
        }

    def _mock_bus(self, spec: ChipSpec, device: Device) -> Transport | None:
        if not isinstance(spec, SpiSpec):
            return None
        return self._resources.enter_context(closing(MockTransport(device, speed=spec.clock_rate, record=False)))

    def _open_bus(self, spec: ChipSpec) -> Transport | None:
        if not isinstance(spec, SpiSpec) or not spec.spi:
            return None
        bus = SpidevTransport(spec.spi, speed=spec.clock_rate, cs_high=spec.cs_active == "high")
        return self._resources.enter_context(closing(bus))

    def _open_pin(self, pin: PinName, role: Role, fault_level: bool) -> Pin:
        if pin.is_strap:
            return strap(pin, role)
        if pin.line not in self._lines or pin.backend == "mock":
            # Open drains need a pull-up, and so does a transistor that inverts. A divider must not get one.
            line = open_line(pin, pin.kind(role), pull_up=pin.inverted or not fault_level)
            self._resources.callback(line.close)
            self._lines[pin.line] = adapt(line, pin, role)
        return self._lines[pin.line]


def _share_lines(config: BoardConfig, pins: dict[str, dict[str, Any]]) -> None:
    """Give each user of a shared output its own say, so that one chip's stop does not stop another."""
    users = Counter(id(pin) for table in pins.values() for pin in table.values())
    shared: dict[int, SharedLine | SharedInput] = {}
    for name, table in pins.items():
        for key, pin in table.items():
            if users[id(pin)] > 1:
                kind = SharedInput if config.chips[name].PINS[key] is Role.INPUT else SharedLine
                table[key] = shared.setdefault(id(pin), kind(pin)).share()
