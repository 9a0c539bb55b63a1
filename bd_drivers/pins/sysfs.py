"""Attributes in sysfs."""

import os
from contextlib import ExitStack
from pathlib import Path

from bd_drivers.runtime import lock_node


def read(path: Path) -> str:
    return path.read_text().strip()


def write(path: Path, value: object) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_TRUNC)
    try:
        os.write(descriptor, str(value).encode())
    finally:
        os.close(descriptor)


def lock(path: Path, name: str, resources: ExitStack) -> None:
    """sysfs lets anyone in, so own the attribute until `resources` closes."""
    lock_node(resources.enter_context(path.open("rb")).fileno(), name)
