"""The generational MO-CMA-ES (Igel, Hansen and Roth, 2007)."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from argrde_jax._xla.precision import float_type
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.options import Number, number
from argrde_jax.algorithms.parts.survival import GreedyTruncation
from argrde_jax.algorithms.state import Population, State
from argrde_jax.errors import InputError
from argrde_jax.ops._array import clip, joined, rows_of
from argrde_jax.ops._array.gaussian import correlated_steps, rank_one_update
from argrde_jax.ops._array.order import are_trials_among
from argrde_jax.problems.problem import Problem
from argrde_jax.variables.space import PERMUTATION, UNORDERED

TARGET_RATE = 1 / 5.5  # the rate of success at which a step size stays
STALL_RATE = 0.44  # above it steps are far too short, and do not enter the path
SMALLEST_SIGMA, LARGEST_SIGMA = 1e-20, 1.0


class Strategy(NamedTuple):
    """How each member makes its child. Lengths are shares of each variable's range."""

    sigma: Float[Array, " n"]
    success_rate: Float[Array, " n"]
    path: Float[Array, "n d"]  # a fading sum of the steps that led to the member
    factor: Float[Array, "n d d"]  # U of the covariance U'U


class MOCMAES(Algorithm):
    """Every member is a (1+1)-CMA-ES, and all parents and children compete for the N places.

    Selection is `parts.GreedyTruncation`. A child is a success if it survives (Voss, Hansen and
    Igel, 2010). It is clipped to the box, and the strategy learns from the clipped step.

    Time and memory grow as N D^2. Integers are rounded; bits, choices and permutations are refused.

    Args:
        pop_size: N; by default the paper's size for the number of objectives.
        sigma: The first step size, as a share of each variable's range.

    >>> ar.MOCMAES(pop_size=50).sigma
    0.2
    """

    label = "mo-cma-es"

    sigma: Number = number(0.2, SMALLEST_SIGMA, LARGEST_SIGMA)

    def check_problem(self, problem: Problem) -> None:
        for block in problem.variables.blocks:
            if block.size and block.kind in (*UNORDERED, PERMUTATION):
                raise InputError(
                    f"{self.name} cannot search {block.title}, a {block.kind.title()}: its "
                    "Gaussian steps need values with distances between them. Use the default"
                )

    def state_bytes(self, n_var: int, n_obj: int) -> int:
        # Like the population, strategies are held for parents, children and the pool of both.
        strategies = 4 * (self.pop_size or 0) * (n_var**2 + n_var + 2) * float_type().itemsize
        return super().state_bytes(n_var, n_obj) + strategies

    def remember(self, population: Population) -> Strategy:
        (n, d), ones = population.x.shape, jnp.ones_like(population.violation)
        factor = jnp.broadcast_to(jnp.eye(d, dtype=ones.dtype), (n, d, d))
        return Strategy(ones, TARGET_RATE * ones, jnp.zeros_like(population.x), factor)

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        steps = correlated_steps(key, state.memory.factor) * _units(state)
        return clip(state.population.x + steps, state.space.lower, state.space.upper), state

    def select(self, key: Array, state: State, trials: Population) -> State:
        pool, n = state.population.join(trials), len(trials.x)
        rows = GreedyTruncation()(key, pool, n)
        is_success = are_trials_among(rows)
        units = _units(state)
        steps = jnp.where(units > 0, (trials.x - state.population.x) / units, 0)
        parents = _with_adapted_sigma(state.memory, is_success)
        children = _with_adapted_covariance(parents, steps)
        adapted = rows_of(joined(parents, children), rows)

        # The first trials are the first population. No strategy made them, so none learns.
        fresh = self.remember(trials)
        fresh = fresh._replace(sigma=self.sigma * fresh.sigma)
        memory = jax.tree.map(lambda a, b: jnp.where(state.evaluations < n, a, b), fresh, adapted)
        return state._replace(population=pool.take(rows), memory=memory)


def _units(state: State) -> Float[Array, "n d"]:
    """What a step of 1 is for each member, in each variable."""
    return state.memory.sigma[:, None] * (state.space.upper - state.space.lower)[None]


def _with_adapted_sigma(strategy: Strategy, is_success: Array) -> Strategy:
    """Steps grow while successes are more frequent than the target, and shrink otherwise."""
    smoothing, damping = TARGET_RATE / (2 + TARGET_RATE), 1 + strategy.path.shape[1] / 2
    rate = (1 - smoothing) * strategy.success_rate + jnp.where(is_success, smoothing, 0)
    sigma = strategy.sigma * jnp.exp((rate - TARGET_RATE) / (damping * (1 - TARGET_RATE)))
    return strategy._replace(
        sigma=jnp.clip(sigma, SMALLEST_SIGMA, LARGEST_SIGMA), success_rate=rate
    )


def _with_adapted_covariance(strategy: Strategy, steps: Array) -> Strategy:
    """The step joins the path, and the covariance stretches along the path."""
    d = steps.shape[1]
    fading, learning = 2 / (d + 2), 2 / (d**2 + 6)
    weight = fading * (2 - fading)  # keeps the path's variance that of one step
    is_stalled = strategy.success_rate >= STALL_RATE
    path = (1 - fading) * strategy.path + jnp.where(is_stalled[:, None], 0, weight**0.5 * steps)
    decay = 1 - learning + learning * weight * is_stalled.astype(steps.dtype)
    factor = rank_one_update(strategy.factor, decay, learning**0.5 * path)
    # Only sigma times the factor matters, and the two can drift apart until one overflows. So the
    # factor's size moves into sigma, and the largest variance stays at 1.
    size = jnp.sqrt((factor**2).sum(1).max(1))
    path, factor = path * (1 / size)[:, None], factor * (1 / size)[:, None, None]
    return Strategy(strategy.sigma * size, strategy.success_rate, path, factor)
