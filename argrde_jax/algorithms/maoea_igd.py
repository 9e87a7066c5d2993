"""MaOEA-IGD (Sun, Yen and Yi, 2019), as PlatEMO runs it."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax.algorithms.genetic import Crossing
from argrde_jax.algorithms.options import Number, choice, number
from argrde_jax.algorithms.start import first_points
from argrde_jax.algorithms.state import Population, State
from argrde_jax.algorithms.units import Units
from argrde_jax.ops import fill_up, reference_directions, run_if, tournament
from argrde_jax.ops._array import (
    add_all,
    argmin,
    column_bounds,
    count,
    indices,
    pairwise,
    random,
    take,
)
from argrde_jax.ops._array.matching import pick_in_turn, thinning_order
from argrde_jax.ops._array.order import positions
from argrde_jax.ops._array.pairwise import comparable, finite_dominates, squared_shift

_AHEAD, _BESIDE, _BEHIND, _DUPLICATE = range(4)  # a member's class, against the reference points


class Memory(NamedTuple):
    units: Units
    origin: Array  # 0, or the lowest value seen of an objective that goes below it
    points: Array  # the reference points as columns
    leaves: Array  # the order in which thinning removes them
    grade: Array  # each member's class
    distance: Array  # to its nearest reference point
    since: Array  # the evaluations at which the second phase began, or -1


def _distance(grade: Array, point: Array, members: Array) -> Array:
    """Squared, and negative for members that are ahead."""
    full = pairwise.squared_distance(point, members)
    beside = squared_shift(members, point)
    return jnp.where(grade == _BESIDE, beside, jnp.where(grade == _AHEAD, -full, full))


class MaOEAIGD(Crossing):
    """Estimates the nadir point, then starts afresh and selects by distance to reference points.

    Each step makes N / 2 children. A budget that ends in the first phase gives only the extremes.

    Args:
        nadir_generations: The length of the first phase, in populations.
        normalize: See `Units`.
    """

    label = "maoea-igd"

    nadir_generations: Number = number(100, 1)
    normalize: bool | None = choice(None, True, False)

    @property
    def ask_size(self) -> int:
        return -(-(self.pop_size or 0) // 2)

    def remember(self, population: Population) -> Memory:
        order, f = indices(len(population.x)), population.f
        origin, nowhere = jnp.zeros_like(f[0]), jnp.zeros_like(f[:, 0])
        return Memory(Units.raw(population), origin, f.T, order, order * 0, nowhere, jnp.int32(-1))

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        n, k = len(state.population.x), len(state.asked)
        is_due = (state.memory.since < 0) & (state.evaluations >= self.nadir_generations * n)
        state = run_if(is_due, self._begin_search, state)
        members, memory = state.population, state.memory
        merits = (members.violation, memory.grade, memory.distance)
        parents = tournament(random.fold(key, 0), merits, 2 * k)
        rate = self.crossover_rate * jnp.where(memory.since < 0, 0.9, 1)
        p, q = (take(members.x, half) for half in jnp.split(parents, 2))
        children = self.sbx(rate=rate, n_children=1)(random.fold(key, 1), (p, q), state.space)
        children = self.mutate(random.fold(key, 2), children, state.space)
        is_fresh = (memory.since >= 0) & (state.evaluations < memory.since + n)
        fresh = functools.partial(first_points, random.fold(key, 3), state.space, k)
        return run_if(is_fresh, lambda _: fresh(), children), state

    def _scaled(self, memory: Memory, f: Array) -> Array:
        return comparable((f - memory.origin[None]) * memory.units.factor[None])

    def _axis_scores(self, memory: Memory, pool: Population) -> Array:
        """phi_m = |f_m| + 100 * (the squares of the other objectives), as rows."""
        g = jnp.minimum(self._scaled(memory, pool.f), 1e17)
        others = (indices(len(g))[:, None] != indices(len(g))[None]).astype(g.dtype)
        squares = add_all(o[:, None] * row[None] ** 2 for o, row in zip(others, g, strict=True))
        return jnp.where(pool.feasible[None], jnp.abs(g) + 100 * squares, jnp.inf)

    def _begin_search(self, state: State) -> State:
        members, memory = state.population, state.memory
        g = self._scaled(memory, members.f)
        best = lax.map(argmin, self._axis_scores(memory, members))
        nadir = jnp.stack([take(row, i) for row, i in zip(g, best, strict=True)])
        nadir, ideal = jnp.where(nadir < 1e-6, 1, nadir), column_bounds(g.T, members.feasible)[0]
        weights = reference_directions(*members.f.shape).T.astype(g.dtype)
        points = ideal[:, None] + weights * (nadir - ideal)[:, None]
        memory = memory._replace(
            points=points, leaves=thinning_order(points), since=state.evaluations
        )
        return state._replace(population=Population.unevaluated(members.x, len(g)), memory=memory)

    def _keep_extremes(self, pool: Population, state: State) -> State:
        memory, n = state.memory, len(state.population.x)
        low = column_bounds(pool.f, pool.feasible)[0]
        units = memory.units.updated(pool, self.normalize)
        memory = memory._replace(units=units, origin=jnp.minimum(memory.origin, low))
        places = lax.map(lambda phi: positions(phi, pool.feasible), self._axis_scores(memory, pool))
        rows = fill_up(1 / (1 + places.min(0).astype(low.dtype)), pool.feasible, n, pool.violation)
        # While the first population is still being asked for, its slots must stay where they are.
        k = len(state.asked)
        slots = indices(n) - state.evaluations
        arriving = jnp.where((slots >= 0) & (slots < k), n + slots, indices(n))
        rows = jnp.where(state.evaluations + k < n, arriving, rows)
        return state._replace(population=pool.take(rows), memory=memory)

    def _keep_by_class(self, pool: Population, state: State) -> State:
        memory, n = state.memory, len(state.population.x)
        g, points, everywhere = self._scaled(memory, pool.f), memory.points, jnp.ones(n, bool)

        def relation(r: Array, f: Array) -> Array:
            return jnp.where(finite_dominates(f, r), n + 1, finite_dominates(r, f).astype(np.int32))

        def twin(other: tuple[Array, Array], own: tuple[Array, Array]) -> Array:
            same = functools.reduce(
                operator.and_, (a == b for a, b in zip(other[0], own[0], strict=True))
            )
            return (same & (other[1] < own[1])).astype(np.int32)

        tally = pairwise.total(relation, points, g, everywhere)
        grade = jnp.where(tally > n, _AHEAD, jnp.where(tally > 0, _BEHIND, _BESIDE)).astype(
            np.int32
        )
        rounded = (jnp.round(g * 1e4), indices(len(grade)))
        grade = jnp.where(
            pairwise.total(twin, rounded, rounded, pool.feasible) > 0, _DUPLICATE, grade
        )
        grade = jnp.where(pool.feasible, grade, _DUPLICATE + 1)
        cut = add_all((count(grade <= c) < n).astype(np.int32) for c in range(_DUPLICATE))
        usable = memory.leaves >= count(grade < cut)
        picked = pick_in_turn(functools.partial(_distance, cut), points, usable, g, grade == cut)
        rows = fill_up(((grade < cut) | picked).astype(g.dtype), pool.feasible, n, pool.violation)
        own = (take(g.T, rows).T, take(grade, rows))

        def rising(r: Array, member: tuple[Array, Array]) -> Array:
            value = _distance(member[1], r, member[0])
            return jnp.where(value < 0, -1 / value, jnp.abs(value))  # same order, and not negative

        memory = memory._replace(
            grade=own[1], distance=pairwise.minimum(rising, points, own, everywhere)
        )
        return state._replace(population=pool.take(rows), memory=memory)

    def select(self, key: Array, state: State, trials: Population) -> State:
        pool, searching = state.population.join(trials), state.memory.since >= 0
        state = run_if(~searching, functools.partial(self._keep_extremes, pool), state)
        return run_if(searching, functools.partial(self._keep_by_class, pool), state)
