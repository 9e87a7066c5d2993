"""A linear surrogate of what each discrete value adds, and trials with the values that look best.

A point's load is the largest of its constraint values, so it is feasible up to 0.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax.algorithms.plus.source import (
    MEMBER,
    UNCONSTRAINED,
    Offspring,
    Operator,
    Outcome,
    Source,
    weight_of,
)
from argrde_jax.algorithms.state import Population
from argrde_jax.ops import surrogate
from argrde_jax.ops._array import column_bounds, indices, item, random, take, usable_span
from argrde_jax.ops._array.rows import rows_where
from argrde_jax.ops.surrogate import Effects
from argrde_jax.variables.space import DISCRETE, Space

_BLUR = 0.3  # of the weights, and at most of each variable's effects
_LEAST_WEIGHT = 0.003
_FEWEST_FREE = 4  # variables, on average


class Model(NamedTuple):
    on_objectives: Effects
    on_load: Effects
    loads: Array  # of the members
    parents: Array  # the member that each trial is compared with
    cells: Array  # in which the two differ
    survivors: Array  # the members' rows among the earlier members and the trials


class LinearSurrogate(Source):
    name = "surrogate"
    observes_gradient_steps = True  # they teach it nothing, but change the members

    @property
    def is_applicable(self) -> bool:
        return _values(self.space) > 0

    @property
    def operators(self) -> list[Operator]:
        return [Operator(weight_of(self.space, DISCRETE))]

    def init(self, population: Population) -> Model:
        (n, d), n_obj, dtype = population.x.shape, population.f.shape[1], population.x.dtype
        on_objectives, on_load = (
            Effects.unknown(m, _values(self.space), d, dtype) for m in (n_obj, 1)
        )
        cells = jnp.full((2, surrogate.MOST_CHANGES, n), -1, np.int32)
        return Model(on_objectives, on_load, jnp.zeros(n, dtype), indices(n), cells, indices(n))

    def propose(
        self, key: Array, own: Model, offspring: Offspring, choice: Array
    ) -> tuple[Offspring, Model]:
        members, parents, lineage = offspring.members, offspring.parents, offspring.lineage
        own = own._replace(parents=parents.base % len(own.loads))
        low, high = column_bounds(members.f, members.violation < jnp.inf)
        units = usable_span(low, high)
        place = (lineage.f - low[None]) / units[None]
        load = jnp.where(parents.kind == UNCONSTRAINED, -jnp.inf, lineage.violation)
        load = jnp.where(parents.kind == MEMBER, take(own.loads, own.parents), load)
        key = random.fold(key, 7)

        def trial(row: Array) -> Array:
            x = item(parents.pool.x, item(parents.base, row))[None]
            given = item(place, row), item(load, row), units, own, self.space
            return _best_guess(random.fold(key, row), x, *given)[0]

        x = jnp.where(choice[:, None] == 0, rows_where(trial, choice == 0), offspring.x)
        return offspring._replace(x=x), own

    def observe(self, key: Array, own: Model, outcome: Outcome, choice: Array) -> Model:
        trials, parents, space = outcome.trials, outcome.members.take(own.parents), self.space
        new, old = (
            space.rounded(each.x) - space.whole_bounds[0][None] for each in (trials, parents)
        )
        cells = surrogate.changed_cells(new, old, _modelled(space))
        teaches = outcome.is_bred & (trials.violation < jnp.inf) & (parents.violation < jnp.inf)
        cells = jnp.where(teaches[None, None], cells, -1)
        learnt = surrogate.learnt(own.on_objectives, cells, trials.f - parents.f)
        return own._replace(on_objectives=learnt, cells=cells, survivors=outcome.rows)

    def observe_constraints(
        self, own: Model, members: Population, trials: Population, kind: Array, constraints: Array
    ) -> Model:
        loads = constraints.max(1)
        changes = loads - take(own.loads, own.parents)
        return own._replace(
            on_load=surrogate.learnt(own.on_load, own.cells, changes[:, None]),
            loads=take(jnp.concatenate([own.loads, loads]), own.survivors),
        )


def _values(space: Space) -> int:
    """The most that a modelled variable has."""
    return space.kinds.values if space.kinds else 0


def _modelled(space: Space) -> Array:
    low, high = space.whole_bounds
    return space.mask(*DISCRETE)[0] & (high - low < _values(space))


def _best_guess(
    key: Array, x: Array, place: Array, load: Array, units: Array, model: Model, space: Space
) -> Array:
    """The parent (1, D), with the values that look best in a random share of its variables.

    Best means by a weighted sum of the objectives, within the constraints. The weights are random,
    and favour the objectives in which the parent leads. `place` is its objectives from the best
    member's, in `units` of the members' range.
    """
    table, (low, high) = model.on_objectives.table, space.whole_bounds
    u = random.uniform(key, (2 + len(table),), x.dtype)
    weights = jnp.maximum(1 - place + _BLUR * (2 * u[2:] - 1), 0) + _LEAST_WEIGHT
    value, own = indices(_values(space))[:, None], x - low[None]
    lots, blurs = random.uniform(random.fold(key, 0), (2, x.shape[1]), x.dtype)
    is_free = _modelled(space) & (lots < u[0] ** 2 + _FEWEST_FREE / x.shape[1])
    is_open = jnp.where(is_free[None], value <= (high - low)[None], value == own)

    costs = surrogate.of_changes(table, weights / units, own[0])
    costs *= (1 + _BLUR * u[1] * (2 * blurs - 1))[None]
    loads = surrogate.of_changes(model.on_load.table, jnp.ones(1, x.dtype), own[0])
    best = surrogate.cheapest_values(
        jnp.where(is_open, costs, jnp.inf), jnp.where(is_open, loads, 0), -load
    )
    return jnp.where((is_free & (best <= high - low))[None], (low + best)[None], x)
