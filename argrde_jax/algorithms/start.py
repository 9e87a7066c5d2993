"""The first population: its size, and its random or given points."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from argrde_jax._xla.precision import float_type
from argrde_jax._xla.tracing import holds_tracers
from argrde_jax.errors import InputError
from argrde_jax.ops import copies, permutations, simplex
from argrde_jax.ops._array import random, take
from argrde_jax.ops._array.order import highest
from argrde_jax.problems.natural import BINARY, LOG, PERMUTATION, SIMPLEX, WHOLE
from argrde_jax.problems.points import flatten_points
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.space import Space


def default_pop_size(n_obj: int) -> int:
    """The paper's sizes at 2, 3, 5, 8 and 10 objectives, and full lattices between them."""
    return {1: 100, 2: 100, 3: 105, 4: 120, 5: 126, 6: 132, 7: 112, 8: 156, 9: 210}.get(n_obj, 275)


def first_points(key: Array, space: Space, n: int, initial: ArrayLike | None = None) -> Array:
    """`initial`, then random points. Row i does not depend on `n`.

    They are uniform, except that each has a share of true bits of its own, so that the small and
    the large selections are there from the start.
    """
    u = random.uniform(key, (n, len(space.lower)), space.lower.dtype)
    x = jnp.minimum(space.lower[None] + u * (space.upper - space.lower)[None], space.upper[None])
    if space.has(BINARY):
        is_true = u < random.uniform(random.fold(key, 0), (n, 1), u.dtype)
        low, high = space.whole_bounds
        x = jnp.where(space.mask(BINARY), jnp.where(is_true, high[None], low[None]), x)
    x = space.each(PERMUTATION, lambda _, __, u: permutations.ranks(u), space.rounded(x), u)
    x = space.each(SIMPLEX, lambda _, __, u: simplex.normalized(-jnp.log(u)), x, u)
    if initial is None:
        return x
    given = space.on_simplexes(space.rounded(jnp.asarray(initial)))
    return jnp.concatenate([given, x[len(given) :]])


def with_every_point(x: Array, given: int, space: Space) -> Array:
    """The first `given` rows of `x`, then the other points of a small space, and then repeats."""
    assert space.kinds is not None
    least = jnp.where(space.mask(*WHOLE), space.whole_bounds[0][None], space.lower[None])
    points = jnp.concatenate([x[:given], least + space.kinds.listed.astype(x.dtype), x])
    marks = copies.fingerprints(space.rounded(points))
    is_new = ~copies.repeats(marks, jnp.ones(len(marks), bool))
    return take(points, highest(is_new.astype(x.dtype), len(x)))


def starting_points(problem: Problem, initial: PyTree, pop_size: int) -> ArrayLike | None:
    """The user's starting points as an array (k, D), whose values are checked unless traced."""
    if initial is None:
        return None
    x = flatten_points(problem.model.layout, problem.variable_names, initial)
    x = x.reshape(1, -1) if x.ndim < 2 else x
    if x.ndim != 2 or x.shape[1] != problem.n_var:
        raise InputError(f"starting points must have shape (k, {problem.n_var}), not {x.shape}")
    if len(x) > pop_size:
        raise InputError(
            f"{len(x)} starting points exceed pop_size {pop_size}; raise it or give fewer"
        )
    if not isinstance(x, np.ndarray) or holds_tracers((problem.lower, problem.upper)):
        return problem.space.encode(jnp.asarray(x)) if problem.space.has(LOG) else x
    if problem.model.layout.types:
        problem.domain.refuse_misfits(x, lambda row: f"starting point {row + 1} has")
        return problem.space.encode(x.astype(float_type()))
    slack = np.finfo(np.float32).eps * np.abs(x).clip(0, 1e300)  # results rounded to float32
    inside = (x + slack >= problem.lower) & (x - slack <= problem.upper) & np.isfinite(x)
    for row, column in np.argwhere(~inside)[:1]:
        raise InputError(
            f"starting point {row + 1} has {problem.variable_names[column]} = {x[row, column]:g}, "
            f"outside its bounds [{problem.lower[column]:g}, {problem.upper[column]:g}]"
        )
    return np.clip(x.astype(float_type()), problem.space.lower, problem.space.upper)
