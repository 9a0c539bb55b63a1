"""Any playable file as a clip."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bd_drivers.dimming import Dimmer
from bd_drivers.errors import InputError
from bd_drivers.frames.levels import Levels
from bd_drivers.playback.tables import read_csv, read_npy


class Shot(NamedTuple):
    render: Callable[[float], Levels]
    """Makes the frame, given its time. A frame that is dropped is never made."""
    seconds: float = 0.0
    """How long it shows; 0 if the file does not say."""


class Clip(NamedTuple):
    shots: Callable[[], Iterator[Shot]]
    """Starts from the beginning at each call."""
    length: int | None


def open_clip(path: Path, dimmer: Dimmer, shape: tuple[int, int]) -> Clip:
    """Tells the kind of file by its content. Tables are checked whole."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        with path.open("rb") as file:
            start = file.read(512)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error
    if start.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy":
        return _table_clip(path, partial(read_npy, path, shape))
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive. Save the sheet as CSV, or the array as .npy")
    if path.suffix.lower() not in (".csv", ".tsv", ".txt"):
        from bd_drivers.dimming import pictures

        if pictures.is_picture(path):
            return Clip(
                lambda: (Shot(partial(dimmer, picture), seconds) for picture, seconds in pictures.read_pictures(path)),
                pictures.count_pictures(path),
            )
        if b"\0" in start or path.suffix:
            raise InputError(f"{path}: not a picture, CSV or .npy file")
    return _table_clip(path, partial(read_csv, path, shape))


def _table_clip(path: Path, read: Callable[[], Iterator[Levels]]) -> Clip:
    if not (count := sum(1 for _ in read())):
        raise InputError(f"{path}: no frames. A table has one frame per row, of levels from 0 to 1")
    return Clip(lambda: (Shot(partial(_as_it_is, frame)) for frame in read()), count)


def _as_it_is(frame: Levels, time: float) -> Levels:
    return frame
