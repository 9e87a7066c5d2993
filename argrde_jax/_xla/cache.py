"""The folder of compiled programs. Whatever goes wrong with it costs only a compilation.

Loading a program runs its code. So a file is read only if this user owns it and its folder, nobody
else can write to either, and it holds the checksum of its own name and content.
"""

import contextlib
import hashlib
import os
import stat
import tempfile
import time
from pathlib import Path

import platformdirs

from argrde_jax.errors import InputError

_HEADING = b"argrde-jax program, format 1\n"
_SUFFIX, _DRAFT = ".program", ".draft"
_DRAFT_SECONDS = 3600  # after which a draft is taken to be that of a process that was killed
_DEFAULT_MB = 512
# A link is not followed, and a pipe is not waited for.
_ODD_FILES = sum(getattr(os, name, 0) for name in ("O_NOFOLLOW", "O_NONBLOCK", "O_BINARY"))
_SWITCH = {"": True, "on": True, "1": True, "true": True, "off": False, "0": False, "false": False}


def is_on() -> bool:
    text = os.environ.get("ARGRDE_CACHE", "")
    if text.lower() not in _SWITCH:
        raise InputError(
            f"ARGRDE_CACHE must be on or off, not {text!r}; a folder goes in ARGRDE_CACHE_DIR"
        )
    return _SWITCH[text.lower()]


def limit() -> int:
    """The most bytes that the folder may hold."""
    text = os.environ.get("ARGRDE_CACHE_MB") or str(_DEFAULT_MB)
    if not text.isdecimal():
        raise InputError(f"ARGRDE_CACHE_MB must be a whole number of megabytes, not {text!r}")
    return int(text) * 10**6


def folder() -> Path:
    home = os.environ.get("ARGRDE_CACHE_DIR") or platformdirs.user_cache_dir("argrde-jax", False)
    return Path(os.path.expanduser(home), "programs")


def _is_private(status: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # on Windows the user's profile is what guards it
        return True
    return status.st_uid == os.getuid() and not status.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def obstacle() -> str | None:
    """Why the folder is not used, if it is not."""
    if not is_on():
        return "ARGRDE_CACHE is off"
    if not folder().is_absolute() and not os.environ.get("ARGRDE_CACHE_DIR"):
        return "there is no home folder"
    try:
        status = folder().stat()
    except FileNotFoundError:
        return None
    except OSError as error:
        return error.strerror
    if not stat.S_ISDIR(status.st_mode):
        return "it is not a folder"
    return None if _is_private(status) else "another user owns it or can write to it"


def _checksum(key: str, content: bytes) -> bytes:
    return hashlib.sha256(key.encode() + content).digest()


def read(key: str) -> bytes | None:
    if obstacle():
        return None
    path = folder() / (key + _SUFFIX)
    try:
        with open(os.open(path, os.O_RDONLY | _ODD_FILES), "rb") as file:
            status = os.fstat(file.fileno())
            if not (stat.S_ISREG(status.st_mode) and _is_private(status)):
                return None
            heading, checksum, content = file.read(len(_HEADING)), file.read(32), file.read()
    except OSError:
        return None
    with contextlib.suppress(OSError):
        os.utime(path)  # the least recently used go first
    return content if (heading, checksum) == (_HEADING, _checksum(key, content)) else None


def write(key: str, content: bytes, most: int) -> None:
    """Store a program whole or not at all, and leave at most `most` bytes in the folder."""
    data, place = _HEADING + _checksum(key, content) + content, folder()
    if obstacle() or len(data) > most:
        return
    with contextlib.suppress(OSError):
        place.parent.mkdir(0o700, parents=True, exist_ok=True)
        place.mkdir(0o700, exist_ok=True)
        _trim(most - len(data))
        handle, draft = tempfile.mkstemp(_DRAFT, dir=place)
        try:
            with open(handle, "wb") as file:
                file.write(data)
            os.replace(draft, place / (key + _SUFFIX))
        finally:
            Path(draft).unlink(missing_ok=True)


def _files(suffix: str) -> dict[Path, os.stat_result]:
    found = {}
    with contextlib.suppress(OSError):
        for path in folder().glob("*" + suffix):
            with contextlib.suppress(OSError):  # another process may just have removed it
                found[path] = path.lstat()
    return {path: status for path, status in found.items() if not stat.S_ISDIR(status.st_mode)}


def sizes() -> list[int]:
    """The bytes of each stored program."""
    return [status.st_size for status in _files(_SUFFIX).values()]


def _trim(room: int) -> None:
    for path, status in sorted(_files(_SUFFIX).items(), key=lambda file: -file[1].st_mtime_ns):
        room -= status.st_size
        if room < 0:
            path.unlink(missing_ok=True)
    for path, status in _files(_DRAFT).items():
        if time.time() - status.st_mtime > _DRAFT_SECONDS:
            path.unlink(missing_ok=True)


def clear() -> None:
    """Remove the programs, and nothing else that the folder may hold."""
    for path in _files(_SUFFIX) | _files(_DRAFT):
        path.unlink(missing_ok=True)
