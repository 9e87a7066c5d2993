"""The first population: its size, and its random or given points."""

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import PyTree

from argrde_jax.errors import InputError
from argrde_jax.ops import random
from argrde_jax.problems.points import flatten_points
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.variables import Space, float_type


def default_pop_size(n_obj: int) -> int:
    """The paper's sizes at 2, 3, 5, 8 and 10 objectives, and full lattices between them."""
    return {1: 100, 2: 100, 3: 105, 4: 120, 5: 126, 6: 132, 7: 112, 8: 156, 9: 210}.get(n_obj, 275)


def first_points(key: Array, space: Space, n: int, initial: ArrayLike | None = None) -> Array:
    """`initial`, then uniform points. Row i does not depend on `n`."""
    u = random.uniform(key, (n, len(space.lower)), space.lower.dtype)
    x = jnp.minimum(space.lower[None] + u * (space.upper - space.lower)[None], space.upper[None])
    return x if initial is None else jnp.concatenate([initial, x[np.shape(initial)[0] :]])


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
    if not isinstance(x, np.ndarray):
        return x
    slack = np.finfo(np.float32).eps * np.abs(x).clip(0, 1e300)  # results rounded to float32
    inside = (x + slack >= problem.lower) & (x - slack <= problem.upper) & np.isfinite(x)
    for row, column in np.argwhere(~inside)[:1]:
        raise InputError(
            f"starting point {row + 1} has {problem.variable_names[column]} = {x[row, column]:g}, "
            f"outside its bounds [{problem.lower[column]:g}, {problem.upper[column]:g}]"
        )
    return np.clip(x.astype(float_type()), problem.space.lower, problem.space.upper)
