"""Board files for tests."""

BD9267 = """
[panel]
rows = 4
columns = 4

[chips.main]
part = "BD9267KUT"
spi = "/dev/spidev0.0"
{extra}

[chips.main.pins]
stb = "gpio:GPIO17"
err_det = "gpio:GPIO27"
hsync = "pwm:0/0"
vsync = "pwm:0/1"

[chips.main.components]
rs = "5 ohm"
"""


def bd9267(extra=""):
    return BD9267.format(extra=extra)


def bare(part="BD9267", spi="mock", name="main", extra=""):
    """A chip whose pins are all strapped."""
    framing = 'command = "0AAAAAAR"\ncs_active = "low"\n' if part == "BD9202" else ""
    return f'[chips.{name}]\npart = "{part}"\nspi = "{spi}"\n{framing}{extra}\n'


def hexes(*pulses):
    return [bytes.fromhex(pulse) for pulse in pulses]
