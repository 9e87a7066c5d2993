"""Ar-RGDEMO+: an archive that breeds, scouts on the radial grid, and adaptive operators."""

import math
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import ops
from argrde_jax.algorithms import portfolio
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.options import Number, number
from argrde_jax.algorithms.state import Population, State
from argrde_jax.ops import random
from argrde_jax.ops.arrays import indices, rows_of, take
from argrde_jax.ops.mating import nearest_two, tournament
from argrde_jax.ops.radial import cell_champions
from argrde_jax.ops.tradeoff import corners, tilted
from argrde_jax.ops.truncation import fill_up

_MATES = 10  # drawn for each parent; the two nearest are its neighbours


class Memory(NamedTuple):
    front: Array  # which members are in the first front
    isolation: Array  # each member's shifted distance to the others
    scouts: Population
    n_scouts: Array  # the leading slots of `scouts` that are in use
    credit: Array  # each operator's recent share of the gain
    operator: Array  # the one behind each trial of the last `ask`


class ArRGDEMOPlus(Algorithm):
    """The default algorithm: a variant of Ar-RGDEMO for problems that nobody has tuned for.

    The population is the archive. Beside it, scouts hold the best point of each radial cell,
    dominated or not. Both supply parents for five DE operators. docs/plus.md has the design.

    >>> ArRGDEMOPlus(pop_size=200).scout_share
    0.3

    Args:
        pop_size: N; by default the paper's size for the number of objectives.
        scale: F, of which each operator takes its own multiple.
        crossover_rate: That of the guided operator.
        mutation_eta, mutation_rate: Polynomial mutation's index, and its rate (1 / D).
        scout_share: The share of the parents that are scouts.
        trade_off: A gain in one objective must exceed this share of the losses in the others.
            By default 0.002, and 0.004 more for each objective beyond two, up to 0.04.
        adaptation_rate: How quickly the operators' shares follow their success; 0 fixes them.
    """

    label = "ar-rgdemo-plus"
    operators: ClassVar[tuple[portfolio.Operator, ...]] = tuple(portfolio.OPERATORS.values())

    scale: Number = number(0.5, 0)
    crossover_rate: Number = number(0.3, 0, 1)
    mutation_eta: Number = number(20.0, 0)
    mutation_rate: Number = number(None, 0, 1)
    scout_share: Number = number(0.3, 0, 1)
    trade_off: Number = number(None, 0, 1)
    adaptation_rate: Number = number(0.1, 0, 1)

    def defaults(self, pop_size: int, n_var: int, n_obj: int) -> dict[str, Number]:
        trade_off = min(2 + 4 * max(n_obj - 2, 0), 40) / 1000
        return super().defaults(pop_size, n_var, n_obj) | {"trade_off": trade_off}

    def remember(self, population: Population) -> Memory:
        n, k = len(population.x), len(self.operators)
        scouts = Population(*(a[: n // 2] for a in population))
        credit, operator = jnp.full(k, 1 / k, population.f.dtype), jnp.zeros(n, np.int32)
        isolation = jnp.zeros_like(population.violation)
        return Memory(population.feasible, isolation, scouts, jnp.int32(0), credit, operator)

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        members, memory, space, n = state.population, state.memory, state.space, len(state.asked)
        pool = members.join(memory.scouts)
        u = random.uniform(random.fold(key, 0), (3, n), pool.x.dtype)
        is_scout = (u[0] < self.scout_share) & (memory.n_scouts > 0)
        first, size = jnp.where(is_scout, n, 0), jnp.where(is_scout, memory.n_scouts, n)
        drawn = random.integers(random.fold(key, 1), (1 + _MATES, n), size[None])
        drawn = (first[None] + drawn).astype(np.int32)
        lonely = tournament(random.fold(key, 2), (members.violation, -memory.isolation), n)
        parents, mates = jnp.where(is_scout, drawn[0], lonely), drawn[1:]
        g = ops.normalize(pool.f, pool.feasible, pool.feasible & (indices(len(pool.x)) < n))
        near, second = nearest_two(g, parents, mates)

        chosen = portfolio.choose(u[1], memory.credit)
        each: Any = portfolio.per_trial(self.operators, chosen, self.crossover_rate)
        pair = jnp.where(each.local.T > 0, jnp.stack([near, second]), mates[:2])
        x, towards, a, b = (take(pool.x, rows) for rows in (parents, near, *pair))
        mutant = x + self.scale * (each.pull * (towards - x) + each.stride * (a - b))
        anywhere = space.lower[None] + u[2][:, None] * (space.upper - space.lower)[None]
        mutant = jnp.where(each.jump > 0, anywhere, mutant)
        trials = ops.binomial_crossover(random.fold(key, 3), x, mutant, each.crossover, True)
        trials = self.mutate(random.fold(key, 4), trials, space)
        return trials, state._replace(memory=memory._replace(operator=chosen))

    def select(self, key: Array, state: State, trials: Population) -> State:
        memory, n = state.memory, len(trials.x)
        pool = state.population.join(trials)
        tilt = tilted(pool.f, self.trade_off, pool.feasible, jnp.pad(memory.front, (0, n)))
        fronts = ops.leading_fronts(tilt, n, pool.feasible)
        g = ops.normalize(pool.f, fronts.kept)
        ends = self.protected(g, fronts.first)
        stays = ops.prune(g, n, fronts.kept, fronts.last & ~ends)
        rows = fill_up(jnp.zeros_like(pool.violation), stays, n, pool.violation)
        members = pool.take(rows)

        gaps = ops.shifted_distances(rows_of(g, rows), members.feasible, "nearest")
        worth = jnp.where(members.feasible, jnp.minimum(gaps, 1), 1e-3)
        makers = jnp.where(rows < n, -1, take(memory.operator, jnp.maximum(rows - n, 0)))
        rate = self.adaptation_rate
        credit = portfolio.updated(memory.credit, memory.operator, makers, worth, rate)
        front, isolation = take(fronts.first, rows), jnp.where(take(ends, rows), 1, worth)
        memory = Memory(front, isolation, *_next_scouts(memory, trials), credit, memory.operator)
        return state._replace(population=members, memory=memory)

    def protected(self, g: Array, front: Array) -> Array:
        """The members that pruning may not remove."""
        return corners(g, front)


def _next_scouts(memory: Memory, trials: Population) -> tuple[Population, Array]:
    both, (n, n_obj), slots = memory.scouts.join(trials), trials.f.shape, len(memory.scouts.x)
    place = indices(slots + n)
    mask = both.feasible & ((place < memory.n_scouts) | (place >= slots))
    divisions = math.isqrt(slots) if n_obj > 2 else math.ceil(n / 3)
    rows, found = cell_champions(both.f, mask, divisions, slots)
    return both.take(rows), found
