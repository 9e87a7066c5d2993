"""Differentiable problems of many variables with known fronts, and Adam as a rival on them."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
from jax import Array

import argrde_jax as ar

SHAPES = {
    "convex": lambda t: (1 - t) ** 2,
    "concave": lambda t: 1 - t**2,
    "disconnected": lambda t: 1 - t - 0.1 * jnp.sin(8 * np.pi * t),
}
SUMS = 100


class Case(NamedTuple):
    problem: ar.Problem
    front: np.ndarray


def front_of(shape: str) -> np.ndarray:
    t = np.linspace(0, 1, 2000)
    return moocore.filter_dominated(np.c_[t, SHAPES[shape](t)])


def network(differentiable: bool) -> Case:
    """8 inputs, 32 tanh units and an output, fitted to two targets on 64 samples.

    The losses are in units of the targets' mean squared difference. No predictions are better than
    the mixtures of the targets, so these give the front.
    """
    rng = np.random.default_rng(0)
    inputs = rng.normal(size=(64, 8))
    phases = 0.5 * inputs @ rng.normal(size=(8, 2))
    targets = np.stack([np.sin(phases[:, 0]), np.cos(phases[:, 1])])
    unit = np.mean((targets[0] - targets[1]) ** 2)

    def losses(w: dict[str, Array]) -> Array:
        predicted = jnp.tanh(inputs @ w["in"] + w["bias"]) @ w["out"] + w["level"]
        return jnp.mean((predicted - targets) ** 2, 1) / unit

    upper = {"in": np.ones((8, 32)), "bias": np.ones(32), "out": np.ones(32), "level": 1.0}
    lower, t = jax.tree.map(np.negative, upper), np.linspace(0, 1, 2000)
    problem = ar.Problem(losses, lower, upper, differentiable=differentiable)
    return Case(problem, np.c_[t**2, (1 - t) ** 2])


def rotated(shape: str, n_var: int, differentiable: bool) -> Case:
    """One rotated variable sets the place on the front, and the others the distance from it.

    Their weights span a factor of 100, and their best values change along the front.
    """
    rng = np.random.default_rng(n_var)
    axes, centre = np.linalg.qr(rng.normal(size=(n_var, n_var)))[0], rng.uniform(-0.5, 0.5, n_var)
    weights, bends = np.geomspace(1, 100, n_var - 1) / n_var, rng.normal(0, 0.02, n_var - 1)

    def objectives(x: Array, axes: Array) -> tuple[Array, Array]:
        z = (x - centre) @ axes
        t = 0.5 + 0.5 * jnp.sin(2 * z[0])
        off = jnp.sum(weights * (z[1:] - bends * jnp.cos(np.pi * t)) ** 2)
        return t + off, SHAPES[shape](t) + off

    problem = ar.Problem(objectives, [-1] * n_var, 1, args=axes, differentiable=differentiable)
    return Case(problem, front_of(shape))


def separable(n_var: int, differentiable: bool) -> ar.Problem:
    """So cheap that a generation's cost is the search's own."""

    def objectives(x: Array) -> tuple[Array, Array]:
        return jnp.mean((x - 0.3) ** 2), jnp.mean((x - 0.7) ** 2)

    return ar.Problem(objectives, np.zeros(n_var), 1, differentiable=differentiable)


def adam(problem: ar.Problem, evaluations: int) -> Callable[[Array, float], Array]:
    """(key, rate) to the objectives after Adam on 100 weighted sums, from random points.

    Each step costs three evaluations, and the last values one. Steps are clipped to the bounds.
    """
    lower, upper = problem.lower, problem.upper
    weights = np.linspace([1, 0], [0, 1], SUMS)
    slopes = jax.grad(lambda x: jnp.sum(weights * problem.evaluate(x)))

    @jax.jit
    def run(key: Array, rate: float) -> Array:
        optimizer = optax.adam(rate)

        def step(last: tuple, _: None) -> tuple[tuple, None]:
            update, state = optimizer.update(slopes(last[0]), last[1])
            return (jnp.clip(last[0] + update, lower, upper), state), None

        x = jax.random.uniform(key, (SUMS, problem.n_var), minval=lower, maxval=upper)
        steps = (evaluations // SUMS - 1) // 3
        return problem.evaluate(jax.lax.scan(step, (x, optimizer.init(x)), length=steps)[0][0])

    return run
