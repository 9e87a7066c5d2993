"""The text of a file. A file that is no text is refused by the name of its kind."""

import re
from pathlib import Path

from argrde_jax import limits
from argrde_jax.errors import InputError
from argrde_jax.files import FilePath

_WITH_MARK = ["utf_16", "utf_32"]  # tried only if a byte order mark says so
_NARROW, _WIDE = ["utf_8", "cp1252", *_WITH_MARK], ["utf_16_le", "utf_16_be", *_WITH_MARK]

ARRAY, WORKBOOK = "a NumPy array", "an Excel workbook"
_SIGNATURES = {  # how each kind of file begins; the first that matches counts
    ARRAY: rb"\x93NUMPY",
    "a NumPy archive": rb"PK\x03\x04.{26}[ -~]+\.npy",
    "an OpenDocument file": rb"PK\x03\x04.{26}mimetype",
    "a Word or PowerPoint document": rb"PK\x03\x04.*(word/document|ppt/presentation)\.xml",
    WORKBOOK: rb"PK\x03\x04.*xl/workbook\.xml",
    "a zip archive": rb"PK(\x03\x04|\x05\x06)",
    "an old (.xls) or encrypted Office file": rb"\xd0\xcf\x11\xe0",
    "compressed (gzip, bzip2, xz, zstd or 7z)": rb"\x1f\x8b|BZh\d1AY|\xfd7zXZ|\(\xb5/\xfd|7z\xbc",
    "a pickle": rb"\x80[\x02-\x05]",
    "a MATLAB file": rb"MATLAB \d\.\d MAT-file",
    "an HDF5 file": rb"\x89HDF",
    "a Parquet file": rb"PAR1.*PAR1\Z",
    "an Arrow (Feather) file": rb"ARROW1\0",
    "an SQLite database": rb"SQLite format 3\0",
    "a PDF document": rb"%PDF-\d",
    "an image": rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*|RIFF.{4}WEBP|BM.{4}\0{4}",
}


def kind_of(path: FilePath) -> str | None:
    """What a binary file is, in words."""
    if not Path(path).is_file():
        raise InputError(f"there is no file {path}")
    size = Path(path).stat().st_size
    limits.require_within(limits.FILE_BYTES, size, f"bytes in {path}")
    with open(path, "rb") as file:
        ends = file.read(2**16)
        file.seek(max(size - 2**16, len(ends)))  # an archive lists its members at its end
        ends += file.read()
    return next((kind for kind, start in _SIGNATURES.items() if re.match(start, ends, re.S)), None)


def _ascii_share(text: str) -> float:
    return len(text.encode("ascii", "ignore").replace(b"\0", b"")) / max(len(text), 1)


def read_text(path: FilePath) -> str:
    """A text file in UTF-8, UTF-16, UTF-32 or Windows-1252. Its lines end in LF or CR LF."""
    import charset_normalizer

    if kind := kind_of(path):
        raise InputError(f"{path} is {kind}, not text; export it as plain text or CSV")
    # The library ranks for prose: it takes a table's "°C" for "Â°C", or all of it for Chinese.
    data = Path(path).read_bytes()
    encodings = _WIDE if data.count(0, 0, 64) > 2 else _NARROW
    readings = charset_normalizer.from_bytes(
        data, cp_isolation=encodings, threshold=float("inf"), preemptive_behaviour=False
    )
    texts = [str(reading) for reading in readings]
    text = max(texts, key=_ascii_share) if len(texts) > 1 else "".join(texts)
    if not texts or "\0" in text:
        raise InputError(
            f"{path} is not a text file, or has NUL characters or an unknown encoding; "
            "export it as plain text or CSV in UTF-8"
        )
    if "\r\r\n" in text[:4096]:  # as Python's csv module may write on Windows
        text = text.replace("\r\r\n", "\n")
    if "\r" in text:  # CR LF stays: a copy without it takes as long as pandas' parse
        text = re.sub(r"\r(?!\n)", "\n", text)
    return text.lstrip("\ufeff").rstrip("\x1a")
