"""Counts USB transactions, beside plain pyftdi SpiPort code, on the tests' fake adapter."""

import os
import sys
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))

from pyftdi.spi import SpiController
from pyftdi.usbtools import UsbTools

from bd_drivers import open_board
from bd_drivers.sim import SimBD9202, SimBD9267
from tests.support import fake_ftdi
from tests.support.boards import bare

URL = "ftdi://ftdi:232h/1"


class Anything:
    def transfer(self, pulses, speed):
        return [bytes(len(pulse)) for pulse in pulses]


def plug_in(devices):
    UsbTools.BACKENDS = (fake_ftdi.__name__,)
    UsbTools.flush_cache()
    fake_ftdi.bus = fake_ftdi.FakeUsb()
    cable = fake_ftdi.bus.add()
    for select, device in enumerate(devices):
        cable.add_chip(device, select)
    return cable


def count(cable, job):
    before = len(cable.writes) + cable.reads
    job()
    return len(cable.writes) + cable.reads - before


def ours(folder):
    cable = plug_in([SimBD9267() for _ in range(4)] + [SimBD9202()])
    text = "".join(bare("BD9202" if n == 4 else "BD9267", f"{URL}#{n}", f"chip{n}") for n in range(5))
    (path := Path(folder, "board.toml")).write_text(text)
    with open_board(path) as board:
        board.on()
        return count(cable, lambda: board.write([0.4] * 72)), count(cable, lambda: board.read_registers("chip0"))


def plain():
    cable = plug_in([Anything()] * 5)
    controller = SpiController(cs_count=5)
    controller.configure(URL)
    ports = [controller.get_port(select, freq=1e6) for select in range(5)]
    ports[0].write(b"\0\0")  # sets the clock, which is no part of a frame

    def frame():
        for port in ports[:4]:
            port.write(b"\x22" + b"\x66\x06" * 16)
        for address in range(2, 18):
            ports[4].write(bytes([address << 1, 1]))

    counts = count(cable, frame), count(cable, lambda: [ports[0].exchange([a << 1 | 1], 1) for a in range(81)])
    controller.close()
    return counts


with tempfile.TemporaryDirectory() as folder:
    os.environ["BD_DRIVERS_RUNTIME_DIR"] = folder
    jobs = ("a frame for four BD9267s and a BD9202", "a BD9267's register dump")
    for job, our_count, plain_count in zip(jobs, ours(folder), plain(), strict=True):
        print(
            f"{job}: {our_count} USB transactions; SpiPort {plain_count} ({plain_count / our_count:.0f} times as many)"
        )
