"""Writing a file whole or not at all: text, or a NumPy `.npz` archive with a JSON header."""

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

FORMAT = 2

FilePath = str | os.PathLike[str]
Header = dict[str, Any]  # whatever JSON can hold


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


def write(path: FilePath, kind: str, header: Header, arrays: Mapping[str, Any]) -> None:
    text = json.dumps({"format": FORMAT, "kind": kind, "versions": versions(), **header})
    with replacing(path) as file:
        np.savez(file, allow_pickle=False, header=np.array(text.encode()), **arrays)
