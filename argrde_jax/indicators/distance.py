"""IGD+, IGD and GD, computed in JAX a few sets at a time."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from argrde_jax._xla import sequential, stage
from argrde_jax._xla.programs import Example, Program
from argrde_jax._xla.settings import device_with_float64, own_settings
from argrde_jax.indicators.sets import Scores, Sets, sets_and_reference
from argrde_jax.ops import nondominated
from argrde_jax.ops._array import pairwise

_SETS_PER_CALL = 32


def _score(f: Array, reference: Array, kind: str) -> Array:
    valid = jnp.isfinite(f).all(1)
    f = jnp.where(valid[:, None], f, 0)
    if kind != "igd_plus":  # a dominated row cannot change IGD+
        valid = nondominated(f, valid)
    if kind == "gd":
        everywhere = jnp.ones(len(reference), bool)
        gaps = jnp.sqrt(pairwise.minimum(pairwise.squared_distance, reference.T, f.T, everywhere))
        return jnp.where(valid.any(), jnp.where(valid, gaps, 0).sum() / valid.sum(), jnp.inf)
    term = pairwise.squared_shift if kind == "igd_plus" else pairwise.squared_distance
    return jnp.sqrt(pairwise.minimum(term, f.T, reference.T, valid)).mean()


@stage("kind")
def _scores(f: PyTree, reference: PyTree, kind: str) -> Array:
    dtype = jnp.result_type(f, reference, float)
    at_once = None if sequential() else _SETS_PER_CALL
    return lax.map(
        lambda one: _score(one, reference.astype(dtype), kind), f.astype(dtype), batch_size=at_once
    )


def _indicator(sets: Sets, reference: ArrayLike, kind: str) -> Scores:
    f, reference = sets_and_reference(sets, reference, 2)
    batch, runs = f.shape[:-2], math.prod(f.shape[:-2])
    if not f.size:
        return np.full(batch, np.inf)[()]
    f = f.reshape(runs, *f.shape[-2:])
    if not (isinstance(f, np.ndarray) and isinstance(reference, np.ndarray)):
        return _scores(f, reference, kind).reshape(batch)
    values: list[Array] = []
    with jax.enable_x64(), own_settings(), jax.default_device(device_with_float64()):
        # Padding with empty sets lets one compilation serve any number of them.
        example: list[Example] = [
            jax.ShapeDtypeStruct((_SETS_PER_CALL, *f.shape[1:]), float),
            reference,
        ]
        program = Program(kind, lambda f, r: (_scores(f, r, kind),), example, recipe=kind).get()
        for start in range(0, runs, _SETS_PER_CALL):
            block = f[start : start + _SETS_PER_CALL]
            spare = ((0, _SETS_PER_CALL - len(block)), (0, 0), (0, 0))
            values += program(np.pad(block, spare, constant_values=np.nan), reference)
    return np.concatenate(values)[:runs].reshape(batch)[()]


def igd_plus(f: Sets, reference_front: ArrayLike) -> Scores:
    """The mean over reference points r of min over a of ||max(a - r, 0)||. Smaller is better.

    An empty set scores infinity. Arrays are scored in float64, traced values in their own type.

    Args:
        f: Minimised objectives (..., n, M), or a `Result`.
        reference_front: Points (r, M) of the true front.

    Returns:
        One value for each set.

    >>> float(ar.indicators.igd_plus([[0, 2], [1, 0]], [[0, 1], [1, 0]]))
    0.5
    """
    return _indicator(f, reference_front, "igd_plus")


def igd(f: Sets, reference_front: ArrayLike) -> Scores:
    """The mean distance from each reference point to the nearest non-dominated row.

    Args:
        f: Minimised objectives (..., n, M), or a `Result`.
        reference_front: Points (r, M) of the true front.

    Returns:
        One value for each set; smaller is better.

    >>> float(ar.indicators.igd([[0, 1]], [[0, 1], [3, 5]]))
    2.5
    """
    return _indicator(f, reference_front, "igd")


def gd(f: Sets, reference_front: ArrayLike) -> Scores:
    """The mean distance from each non-dominated row to the nearest reference point.

    Args:
        f: Minimised objectives (..., n, M), or a `Result`.
        reference_front: Points (r, M) of the true front.

    Returns:
        One value for each set; smaller is better.

    >>> float(ar.indicators.gd([[0, 2], [1, 0]], [[0, 1], [1, 0]]))
    0.5
    """
    return _indicator(f, reference_front, "gd")
