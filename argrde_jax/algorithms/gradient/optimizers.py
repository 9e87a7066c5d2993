"""The optax optimiser behind gradient steps. Optax is imported only when one is needed."""

import functools
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax.algorithms.options import option
from argrde_jax.errors import InputError

Optimizer = Any  # an `optax.GradientTransformation`

_PAIRS = 5  # that L-BFGS remembers; ten were no better, and each costs two copies of a point


@functools.cache
def default_optimizer() -> Optimizer:
    import optax

    return optax.lbfgs(memory_size=_PAIRS, linesearch=None)


def is_optimizer(value: object) -> bool:
    return all(callable(getattr(value, name, None)) for name in ("init", "update"))


def require_optimizer(value: object) -> None:
    if not is_optimizer(value):
        raise InputError(f"optimizer must be one like optax.adam(0.01), not {value!r}")


def first_update(optimizer: Optimizer, slope: Array, x: Array) -> PyTree:
    """All that an optimiser computes, as one function."""
    return optimizer.update(slope, optimizer.init(x), x)


def first_steps(optimizer: Optimizer) -> list[float]:
    """What it does on a fixed valley, by which stored work knows it."""
    x = jnp.array([1, -0.5, 0.25])
    state = optimizer.init(x)
    steps: list[float] = []
    for _ in range(3):
        update, state = optimizer.update(x * jnp.array([0.3, 0.7, 1.9]), state, x)
        x, steps = x + update, steps + update.tolist()
    return steps


def needs_values(optimizer: Optimizer, x: PyTree) -> bool:
    """Whether a gradient alone is too little for it, as for a line search."""
    try:
        jax.eval_shape(functools.partial(first_update, optimizer), x, x)
    except TypeError:
        return True
    return False


def _checked(name: str, value: object) -> Optimizer:
    require_optimizer(value)
    if needs_values(value, np.zeros(2, np.float32)):
        raise InputError(
            f"{name} must work from gradients alone, since the search sets the step lengths and "
            "counts every evaluation; for L-BFGS, write optax.lbfgs(linesearch=None)"
        )
    return value


def optimizer_option() -> Any:
    """Each optimiser compiles a program of its own."""
    return option(None, _checked, kw_only=True)
