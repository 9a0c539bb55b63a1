"""The base, brightness and power across a reboot."""

import math
import os
from pathlib import Path

from bd_drivers.board.state import Level, StateFile, Versioned

SAVE_INTERVAL = 60.0
_SETTLING_TIME = 2.0


class Remembered(Versioned, kw_only=True):
    shape: tuple[int, int]
    on: bool
    levels: list[Level]
    brightness: Level

    def fits(self, shape: tuple[int, int]) -> bool:
        return self.shape == shape and len(self.levels) == shape[0] * shape[1]


class Memory:
    """Writes at most once a minute and only what has changed, which an SD card outlasts. Without a folder, nothing."""

    def __init__(self, folder: Path | None, key: str) -> None:
        self._file = StateFile(folder / f"{key}.base.json", Remembered, durable=True) if folder else None
        self._saved_at = -math.inf
        self.due = math.inf

    def load(self, shape: tuple[int, int]) -> Remembered | None:
        return self._file.load(lambda state: state.fits(shape)) if self._file else None

    def changed(self, now: float) -> None:
        self.due = min(self.due, max(now + _SETTLING_TIME, self._saved_at + SAVE_INTERVAL))

    def save(self, state: Remembered, now: float) -> None:
        self._saved_at, self.due = now, math.inf
        if self._file:
            self._file.save(state)


def state_folder() -> Path | None:
    """systemd's STATE_DIRECTORY, which may list several."""
    folder = os.environ.get("STATE_DIRECTORY", "").partition(":")[0]
    return Path(folder) if folder else None
