"""A sweep's parts of format 1, which list neither their runs nor what they were scored with."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.files import Header


def runs_of(header: Header, file: Path, expected: list[int]) -> list[int] | None:
    """None for a later round of a halving that took a loss named "hypervolume" for a gain."""
    if "runs" in header:
        return header["runs"]
    first, own = (
        min(int(each.name.split("-")[1]) for each in files)
        for files in (file.parent.glob("part-*.npz"), [file])
    )
    is_reversed = header["config"]["score"] == ["hypervolume", "own"] and own > first
    return None if is_reversed else expected


def doubt_of_scores(
    header: Header, stored: np.ndarray, folder: Path, again: Callable[[], np.ndarray] | None
) -> str | None:
    """Refuse scores that do not come out `again`. Gives a warning if that cannot be tried."""
    if "runs" in header:
        return None
    if again is None:
        return f"{folder} does not record what it was scored with, so that is unchecked"
    if not np.allclose(again(), stored, rtol=1e-6, atol=0, equal_nan=True):
        raise InputError(
            f"the sweep folder {folder} is from a different run: the reference front or "
            "the score has changed. Repeat the original call, or use another folder"
        )
    return None
