"""Checking what an indicator is given."""

from collections.abc import Iterable
from typing import Any, Protocol

import jax
import numpy as np
from numpy.typing import ArrayLike

from argrde_jax.errors import InputError
from argrde_jax.labels import Labels, default_names, numbers, objectives_in_order, only_count, texts


class Runs(Protocol):
    """What an indicator reads of a `Result`."""

    @property
    def sign(self) -> np.ndarray: ...

    def minimized(self) -> np.ndarray: ...


Sets = ArrayLike | Runs  # objectives (..., n, M)
Scores = Any  # one per set: a NumPy number or array, or under a transformation a JAX array


def _numbers(name: str, value: object) -> Any:
    return value if isinstance(value, jax.core.Tracer) else numbers(name, value)


def _named(labels: Iterable[object]) -> Labels:
    """Labels that only count the columns are no names."""
    names = texts(labels)
    return default_names(len(names)) if only_count(names) else names


def sets_and_reference(
    sets: Any, reference: ArrayLike, ndim: int, name: str = ""
) -> tuple[np.ndarray, np.ndarray]:
    """Minimised sets (..., n, M), and a reference point (`ndim` 1) or front (2) to match."""
    name = name or ("the reference point" if ndim == 1 else "the reference front")
    sign = sets.sign if hasattr(sets, "minimized") else None
    names = getattr(sets, "objective_names", None) or getattr(sets, "columns", None)
    reference = objectives_in_order(name, reference, None if names is None else _named(names))
    f = _numbers("the objectives", sets if sign is None else sets.minimized())
    reference = _numbers(name, reference)
    if f.shape == (0,) and reference.ndim:
        f = f.reshape(0, reference.shape[-1])
    if f.ndim < 2 or not f.shape[-1]:
        raise InputError(f"the objectives must have shape (..., n, M), not {f.shape}")
    if ndim == 1 and reference.ndim == 0:
        reference = np.full(f.shape[-1], reference)
    if reference.ndim != ndim or reference.shape[-1] != f.shape[-1] or not reference.size:
        wanted = f"({f.shape[-1]},)" if ndim == 1 else f"(r, {f.shape[-1]}) with r >= 1"
        raise InputError(f"{name} must have shape {wanted}, not {reference.shape}")
    if isinstance(reference, np.ndarray) and not np.isfinite(reference).all():
        raise InputError(f"{name} must be finite")
    return f, reference if sign is None else reference * sign


def front_rows(f: np.ndarray) -> np.ndarray:
    """Indices of the finite, non-dominated, distinct rows of one minimised set, by objective."""
    import moocore

    rows = np.flatnonzero(np.isfinite(f).all(1))
    rows = rows[np.unique(f[rows], axis=0, return_index=True)[1]]
    if f.shape[1] == 1 or len(rows) < 2:
        return rows[:1]
    return rows[moocore.is_nondominated(f[rows])]


def thinned(points: np.ndarray, most: int) -> np.ndarray:
    """A fixed random subset; every k-th point of a lattice would form stripes."""
    return points[np.sort(np.random.RandomState(0).permutation(len(points))[:most])]
