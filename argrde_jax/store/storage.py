"""Reading the archives that `files.write` makes, of any format, without pickle."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.files import FORMAT, FilePath, Header
from argrde_jax.store.migrations.headers import upgraded
from argrde_jax.store.migrations.states import renamed

Stored = tuple[Header, dict[str, np.ndarray]]


def check_format(path: FilePath, header: object, newest: int = FORMAT) -> None:
    number = header.get("format") if isinstance(header, dict) else None
    if type(number) is not int or number < 1:
        raise InputError(f"{path} was not written by argrde_jax: it has no format version")
    if number > newest:
        raise InputError(
            f"{path} has format {number}, newer than this release's {newest}; "
            "upgrade argrde-jax to open it"
        )


def read(path: FilePath, *kinds: str) -> Stored:
    """The header and the arrays of a stored file of one of the given kinds, in today's format."""
    if not Path(path).is_file():
        raise InputError(f"there is no file {path}")
    with open(path, "rb") as file:
        try:
            archive = np.lib.npyio.NpzFile(file, allow_pickle=False)
            header = json.loads(archive["header"].item()) if "header" in archive else None
            check_format(path, header)
            # Under NumPy 2.0 and 2.1, the first release stored an option of savez as an array.
            arrays = {k: archive[k] for k in archive if k not in ("header", "allow_pickle")}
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
    with complete(path):
        return upgraded(header), renamed(header, arrays)


@contextmanager
def complete(path: FilePath) -> Iterator[None]:
    """Report a part that is missing from a stored file as damage."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None
