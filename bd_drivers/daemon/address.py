"""Where a board's daemon listens."""

from pathlib import Path

from bd_drivers.runtime import runtime_folder


def socket_path(key: str) -> Path:
    return runtime_folder() / f"{key}.sock"
