"""The frame writer in plain Python, from its description."""

import math


def codes(levels, zones, gains, brightness, power_limit, bits):
    """`zones`, `gains` and `bits` have an item for each channel of the board."""
    duties = [
        0.0 if zone is None else levels[zone] * brightness * gain for zone, gain in zip(zones, gains, strict=True)
    ]
    total, budget = 0.0, power_limit * sum(zone is not None for zone in zones)
    for duty in duties:
        total += duty
    if total > budget * (1 + 1e-12):
        duties = [duty * (budget / total) for duty in duties]
    return [
        min(2**size - 1, max(math.floor(duty * 2**size), 1 if duty > 0 else 0))
        for duty, size in zip(duties, bits, strict=True)
    ]


def as_bytes(codes):
    return [byte for code in codes for byte in (code % 256, code // 256)]


def bd9267_pulses(old, new, speed):
    old, new = as_bytes(old), as_bytes(new)
    spans = []
    for index in (index for index in range(32) if old[index] != new[index]):
        # A new pulse costs 10 us and a command byte.
        if spans and (index - spans[-1][1] - 1) * 8 / speed <= 10e-6 + 8 / speed:
            spans[-1][1] = index
        else:
            spans.append([index, index])
    return [bytes([(0x11 + first) * 2, *new[first : last + 1]]) for first, last in spans]


def bd9202_pulses(old, new):
    pulses = []
    for channel, (before, after) in enumerate(zip(old, new, strict=True)):
        for half in (0, 1) if after > before else (1, 0):
            if (byte := as_bytes([after])[half]) != as_bytes([before])[half]:
                pulses.append(bytes([(2 + 2 * channel + half) * 2, byte]))
    return pulses
