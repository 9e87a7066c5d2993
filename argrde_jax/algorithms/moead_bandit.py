"""The MOEA/D variants that choose subproblems by utility and operators by a bandit.

MOEA/D-FRRMAB is by Li, Fialho, Kwong and Zhang (2014), and MOEA/D-DYTS by Sun and Li (2020).
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from argrde_jax import ops
from argrde_jax.algorithms.moead import MOEADDE
from argrde_jax.algorithms.options import Number, number, size
from argrde_jax.algorithms.state import Population, State
from argrde_jax.algorithms.units import Units
from argrde_jax.ops._array import argmin, indices, item, padded, put, random, rows_of, summed

_TOURNAMENT = 10
_UTILITY_PERIOD = 10  # generations


class Extra(NamedTuple):
    utility: Array
    values: Array  # each subproblem's value when the utilities were last updated
    operator: Array  # the one that made the present child
    bandit: PyTree


class _Bandit(MOEADDE):
    neighbours: int | None = size(20, 2)

    def begin(self, population: Population) -> Extra:
        ones = padded(jnp.ones_like(population.violation), 1)
        return Extra(ones, ones, jnp.int32(0), self.new_bandit(population))

    def subproblem(self, key: Array, state: State) -> Array:
        """Each round of N / 5 visits takes the axes, then winners of tournaments for utility."""
        n, m = state.population.f.shape
        purity = ops.reference_directions(n, m).max(1)
        axes = np.argsort(-purity, kind="stable")[: min(m, n)].astype(np.int32)
        turn = lax.rem(jnp.maximum(state.evaluations - n, 0), np.int32(max(n // 5, len(axes) + 1)))
        drawn = random.integers(key, (_TOURNAMENT,), n)
        winner = item(drawn, argmin(-rows_of(state.memory.extra.utility, drawn)))
        return jnp.where(turn < len(axes), item(jnp.asarray(axes), turn), winner)

    def vary(self, key: Array, state: State, x: Array) -> tuple[Array, State]:
        extra, space = state.memory.extra, state.space
        op = self.choose(random.fold(key, 0), state)
        r1, r2, r3, r4, r5 = self.parents(state, 5)
        towards = jnp.where(op < 2, r1 - r2, x - r1 + r2 - r3)
        further = jnp.where(op == 1, r3 - r4, jnp.where(op == 2, r4 - r5, 0))
        leap = random.uniform(random.fold(key, 1), x.shape, x.dtype) * (space.upper - space.lower)
        mutant = x + jnp.where(op == 4, leap, self.scale * (towards + further))
        child = ops.binomial_crossover(key, x, mutant, jnp.where(op < 2, self.crossover_rate, 1))
        return child, state._replace(
            memory=state.memory._replace(extra=extra._replace(operator=op))
        )

    def credit(
        self, state: State, replaced: Array, old: Array, new: Array, violations: Array
    ) -> Extra:
        gains = jnp.where((violations == 0) & (old > 0), (old - new) / old, 0)
        return state.memory.extra._replace(bandit=self.learn(state, replaced, gains))

    def after_generation(
        self, key: Array, state: State, ideal: Array, units: Units, extra: Extra
    ) -> tuple[Array, Units, Extra]:
        generation = (state.evaluations + 1) // len(state.population.x)
        values = self.tchebycheff(state, state.memory.columns)
        # A fall is taken as no gain; PlatEMO lets it turn the utility negative.
        gain = jnp.where(extra.values > values, 1 - values / extra.values, 0)
        utility = jnp.where(gain < 0.001, (0.95 + 50 * gain) * extra.utility, 1)
        is_due = generation % _UTILITY_PERIOD == 0
        extra = extra._replace(
            utility=jnp.where(is_due, utility, extra.utility),
            values=jnp.where(is_due | (generation == 1), values, extra.values),
        )
        return super().after_generation(key, state, ideal, units, extra)

    def new_bandit(self, population: Population) -> PyTree:
        raise NotImplementedError

    def choose(self, key: Array, state: State) -> Array:
        raise NotImplementedError

    def learn(self, state: State, replaced: Array, gains: Array) -> PyTree:
        raise NotImplementedError


class MOEADFRRMAB(_Bandit):
    """Chooses among four operators by an upper confidence bound on their recent gains.

    Args:
        exploration: The weight of the confidence term.
        window: How many children are remembered; half of `pop_size` by default.
    """

    label = "moead-frrmab"

    exploration: Number = number(5.0, 0)
    window: int | None = size(None, 1)

    def defaults(self, pop_size: int, n_var: int, n_obj: int) -> dict[str, Number]:
        return super().defaults(pop_size, n_var, n_obj) | {"window": math.ceil(pop_size / 2)}

    def new_bandit(self, population: Population) -> tuple[Array, Array]:
        """The window: each child's operator, or -1, and its reward."""
        length = (self.window or 0) + -(self.window or 0) % 8
        return jnp.full(length, -1, np.int32), jnp.zeros(length, population.f.dtype)

    def choose(self, key: Array, state: State) -> Array:
        operators, rewards = state.memory.extra.bandit
        earned = jnp.stack([summed(jnp.where(operators == op, rewards, 0)) for op in range(4)])
        used = jnp.stack([summed((operators == op).astype(rewards.dtype)) for op in range(4)])
        bound = earned / earned.sum() + self.exploration * jnp.sqrt(2 * jnp.log(used.sum()) / used)
        is_informed = (used.sum() == self.window) & (earned > 0).all()
        return jnp.where(is_informed, argmin(-bound), random.integers(key, (), 4))

    def learn(self, state: State, replaced: Array, gains: Array) -> tuple[Array, Array]:
        extra, made = state.memory.extra, state.evaluations - len(state.population.x)
        slot = lax.rem(jnp.maximum(made, 0), np.int32(self.window or 1))
        operator = jnp.where(made < 0, -1, extra.operator)
        reward = summed(jnp.where(replaced, gains, 0))
        return put(extra.bandit[0], slot, operator), put(extra.bandit[1], slot, reward)


class MOEADDYTS(_Bandit):
    """Chooses among five operators by Thompson sampling of whether they replace anything.

    Args:
        horizon: The most evidence that an operator's Beta distribution holds.
    """

    label = "moead-dyts"

    local_rate: Number = number(0.8, 0, 1)
    horizon: Number = number(100.0, 2)

    def new_bandit(self, population: Population) -> Array:
        """Successes, above failures."""
        return jnp.ones((2, 5), population.f.dtype)

    def choose(self, key: Array, state: State) -> Array:
        successes, failures = random.log_gamma(key, state.memory.extra.bandit)
        return argmin(failures - successes)  # the largest G_a / (G_a + G_b)

    def learn(self, state: State, replaced: Array, gains: Array) -> Array:
        extra, success = state.memory.extra, replaced.any()
        chosen = (indices(5) == extra.operator) & (state.evaluations >= len(state.population.x))
        fade = jnp.where(extra.bandit.sum(0) >= self.horizon, self.horizon / (self.horizon + 1), 1)
        updated = (extra.bandit + jnp.stack([success, ~success])[:, None]) * fade[None]
        return jnp.where(chosen[None], updated, extra.bandit)
