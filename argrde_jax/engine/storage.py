"""Stored files: a NumPy `.npz` archive with a JSON header, written atomically, without pickle."""

import json
import os
import platform
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import jax
import numpy as np

from argrde_jax._version import __version__
from argrde_jax.errors import InputError

FORMAT = 1

FilePath = str | os.PathLike[str]


def versions() -> dict[str, str]:
    return {
        "argrde_jax": __version__,
        "jax": jax.__version__,
        "numpy": np.__version__,
        "python": platform.python_version(),
    }


def check_writable(path: FilePath) -> None:
    """Fail now, and not after a long run, if a file cannot be written at `path`."""
    path = Path(path)
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if path.is_dir():
        raise InputError(f"{path} is a folder; give the name of a file")
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise InputError(f"cannot write {path}: {folder} is not a writable folder")


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """A file that takes the place of `path` only once it is complete and on disk."""
    check_writable(path)
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with draft.open("wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: FilePath, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def write(path: FilePath, kind: str, header: Mapping[str, Any], arrays: Mapping[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "kind": kind, "versions": versions(), **header})
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, header=np.array(text.encode()), **arrays)


def check_format(path: FilePath, header: Any) -> None:
    if not isinstance(header, dict) or type(header.get("format")) is not int:
        raise InputError(f"{path} was not written by argrde_jax: it has no format version")
    if header["format"] > FORMAT:
        raise InputError(
            f"{path} has format {header['format']}, newer than this release's {FORMAT}; "
            "upgrade argrde-jax to open it"
        )


def read(path: FilePath, *kinds: str) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
    """The header and the arrays of a stored file of one of the given kinds."""
    if not Path(path).is_file():
        raise InputError(f"there is no file {path}")
    with open(path, "rb") as file:
        try:
            archive = np.lib.npyio.NpzFile(file, allow_pickle=False)
            header = json.loads(archive["header"].item()) if "header" in archive else None
            check_format(path, header)
            arrays = {name: archive[name] for name in archive if name != "header"}
        except (InputError, MemoryError):
            raise
        except Exception as error:  # zipfile and NumPy report damage in many ways
            raise InputError(
                f"{path} is truncated, damaged or not an argrde_jax file ({error}); "
                "restore it from a copy, or use another path"
            ) from None
    assert header is not None
    if header.get("kind") not in kinds:
        raise InputError(f"{path} holds a {header.get('kind')}, not a {kinds[0]}")
    return header, arrays


@contextmanager
def complete(path: FilePath) -> Iterator[None]:
    """Report a part that is missing from a stored file as damage."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None
