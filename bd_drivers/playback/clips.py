"""Any playable file as a clip."""

from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from bd_drivers.dimming import Dimmer
from bd_drivers.dimming.panel import Picture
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
    live: bool = False
    """Its source sets the pace, unless the player is given one."""


class Film(NamedTuple):
    """Pictures that are not dimmed yet."""

    pictures: Callable[[], Iterator[tuple[Callable[[], Picture], float]]]
    """For each: what gives its pixels, and how long it shows."""
    length: int | None
    live: bool = False

    def dimmed(self, dimmer: Dimmer) -> Clip:
        def render(pixels: Callable[[], Picture], time: float) -> Levels:
            return dimmer(pixels(), time)

        def shots() -> Iterator[Shot]:
            return (Shot(partial(render, pixels), seconds) for pixels, seconds in self.pictures())

        return Clip(shots, self.length, self.live)


def open_clip(path: Path, dimmer: Dimmer) -> Clip:
    """Tells the kind of file by its content. Tables are checked whole."""
    if film := open_film(path):
        return film.dimmed(dimmer)
    read = partial(read_npy if _is_array(path, _start_of(path)) else read_csv, path, dimmer.shape)
    if not (count := sum(1 for _ in read())):
        raise InputError(f"{path}: no frames. A table has one frame per row, of levels from 0 to 1")
    return Clip(lambda: (Shot(partial(_as_it_is, frame)) for frame in read()), count)


def open_film(path: Path) -> Film | None:
    """None for a table of levels."""
    start = _start_of(path)
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive. Save the sheet as CSV, or the array as .npy")
    if _is_array(path, start) or path.suffix.lower() in (".csv", ".tsv", ".txt"):
        return None
    from bd_drivers.dimming import pictures, video

    if pictures.is_picture(path):
        return Film(
            lambda: ((picture.view, seconds) for picture, seconds in pictures.read_pictures(path)),
            pictures.count_pictures(path),
        )
    if b"\0" in start or path.suffix:
        return Film(partial(video.read_video, path), video.count_frames(path))
    return None


def _start_of(path: Path) -> bytes:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not a regular file")
        with path.open("rb") as file:
            return file.read(512)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _is_array(path: Path, start: bytes) -> bool:
    return start.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npy"


def _as_it_is(frame: Levels, time: float) -> Levels:
    return frame
