"""CCMO, the coevolutionary framework of Tian, Zhang, Xiao, Zhang and Jin (2021)."""

import functools
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import ops
from argrde_jax.algorithms.genetic import Crossing
from argrde_jax.algorithms.options import Number, choice, number
from argrde_jax.algorithms.parts.survival import Strength
from argrde_jax.algorithms.parts.variation import DE
from argrde_jax.algorithms.start import first_points
from argrde_jax.algorithms.state import Population, State
from argrde_jax.algorithms.units import Units
from argrde_jax.ops._array import random, take
from argrde_jax.ops._array.order import highest
from argrde_jax.variables.space import Space


class Memory(NamedTuple):
    rank: Array  # of each member by SPEA2's fitness; lower is fitter
    helpers: Population  # the second population, in which every finite point counts as feasible
    helper_rank: Array
    units: Units


class CCMO(Crossing):
    """Two populations under SPEA2's selection, of which the second ignores the constraints.

    Each makes half of a step's children, and each selects from all of them. The second can cross
    infeasible regions, so its children bring the first to feasible ones beyond. Only the first is
    reported, and only it takes starting points. The second starts from the next N evaluations.

    Args:
        pop_size: N, the size of each population.
        crossover_rate: The chance that a pair crosses, or with "de" that a variable does.
        crossover_eta: The index of simulated binary crossover.
        mutation_eta, mutation_rate: Polynomial mutation's index, and its rate (1 / D).
        operator: "ga" for simulated binary crossover, or "de" for x + F (a - b) with binomial
            crossover at `crossover_rate`. Polynomial mutation follows either.
        scale: DE's F.
        normalize: Whether distances are between normalised objectives; see `Units`.

    >>> ar.CCMO(operator="de").scale
    0.5
    """

    label = "ccmo"

    operator: str = choice("ga", "de")
    scale: Number = number(0.5, 0)
    normalize: bool | None = choice(None, True, False)

    def state_bytes(self, n_var: int, n_obj: int) -> int:
        return 2 * super().state_bytes(n_var, n_obj)

    def remember(self, population: Population) -> Memory:
        rank = jnp.zeros(len(population.x), np.int32)
        return Memory(rank, population, rank, Units.raw(population))

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        memory, n = state.memory, len(state.asked)
        children = functools.partial(self.children, space=state.space)
        own = children(random.fold(key, 0), state.population.x, memory.rank, n - n // 2)
        others = children(random.fold(key, 1), memory.helpers.x, memory.helper_rank, n // 2)
        x = self.mutate(random.fold(key, 2), jnp.concatenate([own, others]), state.space)
        first_helpers = functools.partial(first_points, random.fold(key, 3), state.space, n)
        return ops.run_if(state.evaluations == n, lambda _: first_helpers(), x), state

    def children(self, key: Array, x: Array, rank: Array, k: int, space: Space) -> Array:
        """`k` children of one population, before mutation. Each has two tournament winners."""
        winners = ops.tournament(random.fold(key, 0), (rank,), 2 * k)
        a, b = take(x, winners[:k]), take(x, winners[k:])
        if self.operator == "ga":
            return self.sbx(n_children=1)(random.fold(key, 1), (a, b), space)
        base = take(x, highest(random.uniform(random.fold(key, 2), (len(x),)), k))  # any k members
        de = DE.unchecked(
            scale=self.scale, crossover_rate=self.crossover_rate, force_crossover=False
        )
        return de(key, (base, a, b), space)

    def select(self, key: Array, state: State, trials: Population) -> State:
        memory, n = state.memory, len(trials.x)
        units = memory.units.updated(state.population, self.normalize)
        # An infinite violation keeps each population's first points out of the other.
        own = jnp.where(state.evaluations == n, jnp.inf, trials.violation)
        ignored = jnp.where((state.evaluations == 0) | (trials.violation == jnp.inf), jnp.inf, 0)

        def survivors(
            members: Population, rank: Array, violation: Array
        ) -> tuple[Population, Array]:
            pool = members.join(trials._replace(violation=violation))
            rows, rank = Strength()(key, units.applied(pool), n, rank)
            return pool.take(rows), rank

        members, rank = survivors(state.population, memory.rank, own)
        helpers, helper_rank = survivors(memory.helpers, memory.helper_rank, ignored)
        return state._replace(population=members, memory=Memory(rank, helpers, helper_rank, units))
