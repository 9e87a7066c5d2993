"""The text of a file in any common encoding, and CSV text that is safe to open."""

import codecs
import csv
import io
import os
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from argrde_jax import limits
from argrde_jax.errors import InputError

_MARKS = (
    ("utf-32", codecs.BOM_UTF32_LE),
    ("utf-32", codecs.BOM_UTF32_BE),
    ("utf-16", codecs.BOM_UTF16_LE),
    ("utf-16", codecs.BOM_UTF16_BE),
)


def _refuse_oversized(path: str | os.PathLike[str]) -> None:
    limits.require_within(limits.FILE_BYTES, os.path.getsize(path), f"bytes in {path}")
    lines = 0
    with open(path, "rb") as file:
        while block := file.read(2**24):
            if (lines := lines + (block.count(b"\n") or block.count(b"\r"))) > limits.ROWS + 1:
                raise InputError(f"{path} has too many rows; the limit is {limits.ROWS:,}")


def read_text(path: str | os.PathLike[str]) -> str:
    """A text file in UTF-8, UTF-16, UTF-32 or Windows-1252, with any line ends."""
    if not Path(path).is_file():
        raise InputError(f"there is no file {path}")
    _refuse_oversized(path)
    data = Path(path).read_bytes()
    encoding = next((name for name, mark in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:64]:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
    for attempt in [encoding] if encoding else ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(attempt).rstrip("\x1a")
        except UnicodeError:
            continue
        if "\0" not in text and not data.startswith((b"PK\x03\x04", b"MATLAB 5", b"\x1f\x8b")):
            if attempt == "cp1252":
                warnings.warn(f"{path} is not UTF-8; it was read as Windows-1252", stacklevel=2)
            return re.sub(r"\r+\n|\r", "\n", text.lstrip("\ufeff"))
    raise InputError(
        f"{path} is not a text file, or has NUL characters or an unknown encoding; "
        "export it as plain text or CSV in UTF-8"
    )


def csv_text(rows: Iterable[Iterable[object]], quote_all: bool = False) -> str:
    """CSV in which text that a spreadsheet would run as a formula starts with an apostrophe."""

    def inert(cell: object) -> object:
        return "'" + cell if isinstance(cell, str) and cell.startswith(tuple("=+-@\t\r")) else cell

    text = io.StringIO()
    quoting: Any = csv.QUOTE_ALL if quote_all else csv.QUOTE_MINIMAL
    csv.writer(text, lineterminator="\n", quoting=quoting).writerows(
        map(inert, row) for row in rows
    )
    return text.getvalue()
