"""Text files as editors and spreadsheets save them."""

import codecs
import io
from os import PathLike
from pathlib import Path
from typing import BinaryIO

from bd_drivers.errors import InputError

_LARGEST_FILE = 1_000_000
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def as_text(file: BinaryIO) -> io.TextIOWrapper:
    """Decode a seekable file, whatever its Unicode encoding and line ends.

    Bytes of a legacy code page become U+FFFD: harmless in a comment or a title, and refused in a value.
    """
    start = file.read(4)
    file.seek(0)
    encoding = next((name for mark, name in _MARKS if start.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and start[:2].count(0) == 1:
        encoding = "utf-16-be" if start[0] == 0 else "utf-16-le"
    return io.TextIOWrapper(file, encoding, errors="replace")


def read_small_file(path: str | PathLike[str], what: str, *, if_missing: str = "") -> str:
    """The text of a file of at most 1 MB. `what` and `if_missing` go into the messages."""
    try:
        with Path(path).open("rb") as file:
            data = file.read(_LARGEST_FILE + 1)
    except OSError as error:
        hint = f". {if_missing}" if if_missing and isinstance(error, FileNotFoundError) else ""
        raise InputError(f"{path}: {error.strerror}{hint}") from error
    if len(data) > _LARGEST_FILE:
        raise InputError(f"{path}: {what} is at most 1 MB")
    return as_text(io.BytesIO(data)).read()
