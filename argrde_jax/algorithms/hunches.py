"""Hunches: what the default has learnt of each discrete value, and the trials that follow."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax.algorithms.state import Population
from argrde_jax.ops import effects
from argrde_jax.ops._array import column_bounds, indices, item, random, take
from argrde_jax.ops.effects import Effects
from argrde_jax.ops.scaling import usable_span
from argrde_jax.problems.space import DISCRETE, Space

_BLUR = 0.3  # of the weights, and at most of each variable's effects
_LEAST_WEIGHT = 0.003
_FEWEST_FREE = 4  # variables, on average


def _tabled(space: Space, values: int) -> Array:
    low, high = space.whole_bounds
    return space.mask(*DISCRETE)[0] & (high - low < values)


class Hunches(NamedTuple):
    """A point's load is the largest of its constraint values, so it is feasible up to 0."""

    on_objectives: Effects
    on_load: Effects
    loads: Array  # of the members
    parents: Array  # the member that each trial is compared with
    cells: Array  # in which the two differ
    survivors: Array  # the members' rows among the earlier members and the trials

    @classmethod
    def none(cls, population: Population, values: int) -> "Hunches":
        (n, d), n_obj, dtype = population.x.shape, population.f.shape[1], population.x.dtype
        on_objectives, on_load = (Effects.unknown(m, values, d, dtype) for m in (n_obj, 1))
        cells = jnp.full((2, effects.MOST_CHANGES, n), -1, np.int32)
        return cls(on_objectives, on_load, jnp.zeros(n, dtype), indices(n), cells, indices(n))

    def outlook(
        self, members: Population, parent: Array, f: Array, scouts_loads: Array
    ) -> "Outlook":
        """For parents with objectives `f`, which are rows of the members and then the scouts."""
        low, high = column_bounds(members.f, members.violation < jnp.inf)
        units, loads = usable_span(low, high), jnp.concatenate([self.loads, scouts_loads])
        hunches = self._replace(parents=parent % len(self.loads))
        return Outlook(hunches, units, (f - low[None]) / units[None], take(loads, parent))

    def after_objectives(
        self, members: Population, trials: Population, survivors: Array, space: Space
    ) -> "Hunches":
        parents, low = members.take(self.parents), space.whole_bounds[0][None]
        tabled = _tabled(space, len(self.on_load.doubt))
        new, old = (space.rounded(each.x) - low for each in (trials, parents))
        cells = effects.changed_cells(new, old, tabled)
        are_finite = (trials.violation < jnp.inf) & (parents.violation < jnp.inf)
        cells = jnp.where(are_finite[None, None], cells, -1)
        learnt = effects.learnt(self.on_objectives, cells, trials.f - parents.f)
        return self._replace(on_objectives=learnt, cells=cells, survivors=survivors)

    def after_constraints(self, constraints: Array) -> "Hunches":
        loads = constraints.max(1)
        changes = loads - take(self.loads, self.parents)
        return self._replace(
            on_load=effects.learnt(self.on_load, self.cells, changes[:, None]),
            loads=take(jnp.concatenate([self.loads, loads]), self.survivors),
        )


class Outlook(NamedTuple):
    """The hunches, and where each trial's parent stands."""

    hunches: Hunches
    units: Array  # the members' range in each objective
    place: Array  # the parent's objectives in those units, from the best
    load: Array

    def of_trial(self, row: Array) -> "Outlook":
        return self._replace(place=item(self.place, row), load=item(self.load, row))


def followed(key: Array, x: Array, outlook: Outlook, space: Space) -> Array:
    """The parent (1, D), with the values that look best in a random share of its variables.

    Best means by a weighted sum of the objectives, within the constraints. The weights are random,
    and favour the objectives in which the parent leads.
    """
    (hunches, units, place, load), (low, high) = outlook, space.whole_bounds
    table, values = hunches.on_objectives.table, len(hunches.on_load.doubt)
    u = random.uniform(key, (2 + len(table),), x.dtype)
    weights = jnp.maximum(1 - place + _BLUR * (2 * u[2:] - 1), 0) + _LEAST_WEIGHT
    value, own = indices(values)[:, None], x - low[None]
    lots, blurs = random.uniform(random.fold(key, 0), (2, x.shape[1]), x.dtype)
    is_free = _tabled(space, values) & (lots < u[0] ** 2 + _FEWEST_FREE / x.shape[1])
    is_open = jnp.where(is_free[None], value <= (high - low)[None], value == own)

    costs = effects.of_changes(table, weights / units, own[0])
    costs *= (1 + _BLUR * u[1] * (2 * blurs - 1))[None]
    loads = effects.of_changes(hunches.on_load.table, jnp.ones(1, x.dtype), own[0])
    best = effects.cheapest_values(
        jnp.where(is_open, costs, jnp.inf), jnp.where(is_open, loads, 0), -load
    )
    return jnp.where((is_free & (best <= high - low))[None], (low + best)[None], x)
