"""SPEA/R, the reference-direction strength Pareto algorithm of Jiang and Yang (2017)."""

import functools

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import ops
from argrde_jax.algorithms.genetic import Crossing, Genetic, Parts
from argrde_jax.algorithms.options import choice
from argrde_jax.algorithms.parts.mating import NearMates
from argrde_jax.algorithms.state import Population, State
from argrde_jax.algorithms.units import Units
from argrde_jax.ops._array import pairwise
from argrde_jax.ops._array.order import highest, positions
from argrde_jax.ops._array.pairwise import comparable, finite_dominates


@functools.cache
def _widest_gap(n: int, n_obj: int) -> float:
    """The largest angle between a direction and its nearest other one."""
    directions = ops.reference_directions(n, n_obj)
    unit = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    nearest = min(np.partition(unit @ u, -2)[-2] for u in unit)
    return max(float(np.arccos(min(nearest, 1))), 1e-6)


def raw_fitness(f: Array, dominated: Array, mask: Array, niche: Array | None = None) -> Array:
    """The summed strengths of each member's dominators, counted within its niche if given."""

    def beats(a: tuple[Array, ...], b: tuple[Array, ...]) -> Array:
        wins = finite_dominates(a[0], b[0])
        return (wins if niche is None else wins & (a[1] == b[1])).astype(f.dtype)

    data = (comparable(f), *([] if niche is None else [niche]))
    strength = pairwise.total(lambda other, own: beats(own, other), data, data, dominated)
    data = (*data, strength)
    return pairwise.total(lambda a, b: beats(a, b) * a[-1], data, data, mask & (strength > 0))


def niche_by_niche(key: Array, pool: Population, n: int, is_last: Array | bool = False) -> Array:
    """SPEA/R's survival. `is_last` marks the last generation."""
    mask = pool.feasible
    front = ops.nondominated(pool.f, mask)
    g = ops.normalize(pool.f, mask, front)
    niche, chord = ops.associate(g, ops.reference_directions(n, g.shape[1]).astype(g.dtype))
    angle = 2 * jnp.arctan2(chord, jnp.sqrt(jnp.maximum(4 - chord**2, 0)))
    company = pairwise.total(lambda a, b: (a == b).astype(np.int32), niche, niche, mask) > 1
    raw = raw_fitness(pool.f, mask & ~front, mask, niche)
    raw += jnp.where(company, raw_fitness(pool.f, mask & ~front, mask), 0)
    fitness = raw + angle / (angle + _widest_gap(n, g.shape[1]))
    # A member's level is its place in its niche. In the last generation those with a fitness
    # of 1 or more queue on their own, behind all the others.
    held_back = is_last & (raw > 0)
    level = positions(fitness, mask, 2 * niche + held_back) + 2 * n * held_back
    level = jnp.where(mask, level, 4 * n)
    within = positions(jnp.where(mask, fitness, pool.violation), jnp.ones_like(mask), level)
    return highest(-(level * 2 * n + within), n)


class SPEAR(Genetic, Crossing):
    """Each direction's niche gives up its fittest member in turn.

    Local fitness is as its authors define it, without PlatEMO's indexing slip. The last generation
    prefers non-dominated members, so the steps depend on the budget.

    Args:
        normalize: Whether mates are near in normalised objectives; see `Units`.
    """

    label = "spear"

    normalize: bool | None = choice(None, True, False)

    def parts(self) -> Parts:
        return Parts(NearMates(), self.sbx(n_children=1), self.mutate, niche_by_niche)

    def remember(self, population: Population) -> Units:
        return Units.raw(population)

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        units = state.memory.updated(state.population, self.normalize)
        x, _ = super().propose(key, state._replace(population=units.applied(state.population)))
        return x, state._replace(memory=units)

    def select(self, key: Array, state: State, trials: Population) -> State:
        pool, n = state.population.join(trials), len(trials.x)
        rows = self.parts().survival(key, pool, n, state.budget - state.evaluations < 2 * n)
        return state._replace(population=pool.take(rows))
