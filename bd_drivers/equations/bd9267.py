"""BD9267KUT."""

HSYNCS_PER_VSYNC = 4096


def ledref_voltage(code: int) -> float:
    """The voltage on each sense resistor, with the chip's clamp (registers 02h and 03h)."""
    return 2.0 * min(max(code, 0x0CD), 0x800) / 4095


def ledref_code(volts: float) -> int:
    """The nearest LEDREF code (registers 02h and 03h)."""
    return int(volts / 2.0 * 4095 + 0.5)


def led_current(ledref: float, rs: float) -> float:
    """Pin descriptions, S1 to S16."""
    return ledref / rs


def error_mask_hsyncs(errmsk: int) -> int:
    """How long ERRMSK hides a fault after each edge of a channel (register 04h)."""
    return 4 * (2 << errmsk)


def shortest_tested_pulse(errmsk: int) -> int:
    """In HSYNCs: the fixed mask of 2 counts, then ERRMSK's ("ERROR control")."""
    return 4 * 2 + error_mask_hsyncs(errmsk)
