"""Times contestants in turns, so that a busy moment of the machine hits them all alike."""

import platform
import statistics
import time
from pathlib import Path


def race(contestants, rounds=15):
    """The median seconds that each function takes."""
    times = {name: [] for name in contestants}
    for _ in range(rounds + 1):
        for name, run in contestants.items():
            began = time.perf_counter()
            run()
            times[name].append(time.perf_counter() - began)
    return {name: statistics.median(taken[1:]) for name, taken in times.items()}


def verdict(met, target):
    return f"target {target}: {'met' if met else 'MISSED'}"


def host():
    lines = Path("/proc/cpuinfo").read_text().splitlines() if Path("/proc/cpuinfo").exists() else []
    cpu = next((line.partition(":")[2].strip() for line in lines if line.lower().startswith("model name")), "")
    return f"{cpu or platform.machine()}, Python {platform.python_version()}"
