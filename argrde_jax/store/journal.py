"""The journal of a host function's finished calls, which only ever grows.

Its first line is a JSON header. Each call adds a line with a checksum and, in base64, the key and
the record of each of its points. A line that a crash has cut short fails its checksum, and spoils
no other.
"""

import binascii
import json
import os
import struct
import threading
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO

from argrde_jax import files
from argrde_jax.errors import InputError
from argrde_jax.host.cache import KEY_BYTES
from argrde_jax.store import storage

_KIND = "journal"
_ENTRY = struct.Struct(f"<{KEY_BYTES}sI")  # a key, and the length of the record that follows
_SYNC_SECONDS = 0.15  # after a call, at most, the wait for the disk begins


def _entries(line: bytes) -> Iterator[tuple[bytes, bytes]]:
    checksum, _, text = line.strip().partition(b" ")
    if checksum != b"%08x" % zlib.crc32(text):
        return
    data, at = binascii.a2b_base64(text), 0
    while at < len(data):
        key, size = _ENTRY.unpack_from(data, at)
        at += _ENTRY.size + size
        yield key, data[at - size : at]


class Journal:
    """The file at `path`, if it bears this `token`. One with another is replaced by the first call.

    A call is handed to the system at once, and so outlives this process. A thread then puts it on
    the disk, so that no worker waits for that.
    """

    def __init__(self, path: Path, token: str) -> None:
        self.path, self._token = path, token
        self._exists = path.exists() and self._stored_token() == token
        self._file: IO[bytes] | None = None
        self._is_sync_due = False

    def _stored_token(self) -> object:
        try:
            with self.path.open("rb") as file:
                header = json.loads(file.readline(4096))
            token = header["token"] if header["kind"] == _KIND else None
        except (ValueError, TypeError, KeyError, IsADirectoryError):
            token = None
        if not isinstance(token, str):
            raise InputError(
                f"{self.path} is damaged or no journal of argrde_jax, but the checkpoint keeps its "
                "calls under that name; restore it from a copy, move it away, or use another path"
            )
        storage.check_format(self.path, header)
        return token

    def read(self) -> Iterator[tuple[bytes, bytes]]:
        """The key and the record of every point."""
        if self._exists:
            with self.path.open("rb") as file:
                for line in file:
                    yield from _entries(line)

    def write(self, keys: Sequence[bytes], records: Sequence[bytes]) -> None:
        if not self._exists:
            header = {"format": files.FORMAT, "kind": _KIND, "token": self._token}
            files.write_text(self.path, json.dumps(header) + "\n")
            self._exists = True
        if self._file is None:
            self._file = self.path.open("ab")
        pairs = zip(keys, records, strict=True)
        data = b"".join([_ENTRY.pack(key, len(record)) + record for key, record in pairs])
        text = binascii.b2a_base64(data, newline=False)
        self._file.write(b"\n%08x %s" % (zlib.crc32(text), text))
        self._file.flush()
        if not self._is_sync_due:
            self._is_sync_due = True
            threading.Timer(_SYNC_SECONDS, self._sync, [self._file]).start()

    def _sync(self, file: IO[bytes]) -> None:
        self._is_sync_due = False
        with suppress(OSError, ValueError):  # `close` reports such a fault, or has come first
            os.fsync(file.fileno())

    def close(self) -> None:
        file, self._file = self._file, None
        if file is not None:
            with file:
                os.fsync(file.fileno())
