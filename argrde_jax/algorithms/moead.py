"""MOEA/D-DE (Li and Zhang, 2009), and the skeleton that its variants share."""

import functools
import math
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax import ops
from argrde_jax._xla import run_if, settle
from argrde_jax.algorithms.base import Algorithm, Population, State
from argrde_jax.algorithms.options import Number, choice, number, size
from argrde_jax.algorithms.units import Units
from argrde_jax.ops import random
from argrde_jax.ops.arrays import indices, item, lowest, max_all, padded, put
from argrde_jax.ops.lattice import directions

_NOBODY = np.int32(2**31 - 1)


class Memory(NamedTuple):
    columns: Array  # the population's objectives as rows, in whole vectors
    ideal: Array
    units: Units
    queue: Array  # the shuffled pool: random high bits above each subproblem's index
    extra: Any  # a variant's own


@functools.lru_cache(maxsize=8)
def _neighbourhoods(n: int, n_obj: int, neighbours: int) -> np.ndarray:
    weights, near = directions(n, n_obj), np.zeros((n, n + -n % 8), bool)
    for i, w in enumerate(weights):
        gaps = np.round(((weights - w) ** 2).sum(1), 9) - (np.arange(n) == i)
        near[i, np.argsort(gaps, kind="stable")[:neighbours]] = True
    return near


class MOEADDE(Algorithm):
    """One solution per weight vector. Each child can replace neighbours before the next is made.

    `ask` therefore returns one point. The defaults are PlatEMO's, which fit the published results.

    Args:
        scale, crossover_rate: F and CR of differential evolution.
        neighbours: T; a tenth of `pop_size` by default.
        local_rate: The chance that mating and replacement keep to the neighbourhood.
        replacements: The most solutions that one child replaces.
        normalize: Whether objectives are divided by their ranges; see `Units`.
    """

    label = "moead-de"

    scale: Number = number(0.5, 0)
    crossover_rate: Number = number(1.0, 0, 1)
    mutation_eta: Number = number(20.0, 0)
    mutation_rate: Number = number(None, 0, 1)
    neighbours: int | None = size(None, 2)
    local_rate: Number = number(0.9, 0, 1)
    replacements: Number = number(2, 1)
    normalize: bool | None = choice(None, True, False)

    @property
    def ask_size(self) -> int:
        return 1

    def defaults(self, pop_size: int, n_var: int, n_obj: int) -> dict[str, Any]:
        neighbours = max(math.ceil(pop_size / 10), 2)
        return super().defaults(pop_size, n_var, n_obj) | {"neighbours": neighbours}

    def state_bytes(self, n_var: int, n_obj: int) -> int:
        return super().state_bytes(n_var, n_obj) + (self.pop_size or 0) ** 2

    def remember(self, population: Population) -> Memory:
        columns = padded(population.f.T, 0)
        ideal, queue = jnp.full_like(columns[:, 0], jnp.inf), indices(columns.shape[1])
        return Memory(columns, ideal, Units.raw(population), queue, self.begin(population))

    @staticmethod
    def weights(state: State) -> np.ndarray:
        """The weight vectors as columns, lengthened like `Memory.columns`."""
        f = state.population.f
        return np.pad(directions(*f.shape).T, ((0, 0), (0, -len(f) % 8)), "edge").astype(f.dtype)

    def _index(self, ticket: Array) -> Array:
        return ticket & (2 ** ((self.pop_size or 0) - 1).bit_length() - 1)

    def parents(self, state: State, k: int) -> list[Array]:
        """The solutions of the pool's first `k` entries. A pool that runs out repeats its last."""
        queue, tickets = state.memory.queue, [lowest(state.memory.queue)]
        while len(tickets) < k:
            following = lowest(jnp.where(queue > tickets[-1], queue, _NOBODY))
            tickets.append(jnp.where(following == _NOBODY, tickets[-1], following))
        return [item(state.population.x, self._index(ticket)) for ticket in tickets]

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        (n, m), slots = state.population.f.shape, indices(len(state.memory.queue))
        i = settle(self.subproblem(random.fold(key, 0), state))
        tickets = (random.bits(key, (len(slots),)) >> 2).astype(np.int32)
        anywhere = random.uniform(random.fold(key, 1), ()) >= self.local_rate
        near = item(jnp.asarray(_neighbourhoods(n, m, self.neighbours)), i)
        in_pool = near | (anywhere & (slots < n))
        queue = settle(jnp.where(in_pool, tickets - self._index(tickets) + slots, _NOBODY))
        state = state._replace(memory=state.memory._replace(queue=queue))
        child, state = self.vary(random.fold(key, 2), state, item(state.population.x, i))
        return self.mutate(random.fold(key, 3), settle(child)[None], state.space), state

    def select(self, key: Array, state: State, trials: Population) -> State:
        members, memory, n = state.population, state.memory, len(state.population.x)
        x, f, violation = (a[0] for a in trials)
        state = state._replace(
            memory=memory._replace(ideal=self.lowered(memory.ideal, f, violation))
        )
        wins, old, new = self.compare(state, f)
        held = padded(members.violation, 0)
        wins = jnp.where(
            (violation == 0) & (held == 0), wins, (violation <= held) & (violation < jnp.inf)
        )
        is_first, slots = state.evaluations < n, indices(len(held))
        queue = jnp.where(wins, memory.queue, _NOBODY)
        queue = settle(
            jnp.where(is_first, jnp.where(slots == state.evaluations, slots, _NOBODY), queue)
        )

        def replace(carry: tuple[Any, ...]) -> tuple[Any, ...]:
            ticket, done, _, members, columns = carry
            k = self._index(ticket)
            members = Population(
                *(put(a, k, b) for a, b in zip(members, (x, f, violation), strict=True))
            )
            following = lowest(jnp.where(queue > ticket, queue, _NOBODY))
            return following, done + 1, ticket, members, put(columns, k, f, 1)

        start = (lowest(queue), jnp.int32(0), jnp.int32(-1), members, memory.columns)
        credit = self.gains(old, new, held + violation)
        *_, last, members, columns = lax.while_loop(
            lambda c: (c[0] < _NOBODY) & (c[1] < self.replacements), replace, start
        )
        memory = state.memory._replace(columns=columns)
        extra = self.credit(state, queue <= last, credit)
        state = state._replace(population=members, memory=memory._replace(extra=extra))

        def renewed(parts: tuple[Any, ...]) -> tuple[Any, ...]:
            return self.after_generation(key, state, *parts)

        parts = (memory.ideal, memory.units, extra)
        ideal, units, extra = run_if(
            lax.rem(state.evaluations + 1, np.int32(n)) == 0, renewed, parts
        )
        return state._replace(memory=memory._replace(ideal=ideal, units=units, extra=extra))

    def tchebycheff(self, state: State, f: Array) -> Array:
        """max_m w_m |f_m - z_m| under each weight vector, for one point (M,) or a column each."""
        ideal, factor = state.memory.ideal, state.memory.units.factor
        rows = zip(self.weights(state), f, ideal, factor, strict=True)
        return max_all(w * (jnp.abs(value - z) * unit) for w, value, z, unit in rows)

    # What a variant may change.

    def begin(self, population: Population) -> Any:
        return ()

    def subproblem(self, key: Array, state: State) -> Array:
        return lax.rem(state.evaluations, np.int32(len(state.population.x)))

    def vary(self, key: Array, state: State, x: Array) -> tuple[Array, State]:
        a, b = self.parents(state, 2)
        return ops.binomial_crossover(key, x, x + self.scale * (a - b), self.crossover_rate), state

    def lowered(self, ideal: Array, f: Array, violation: Array) -> Array:
        return settle(jnp.where((violation == 0) & (f < ideal), f, ideal))

    def compare(self, state: State, f: Array) -> tuple[Array, Array, Array]:
        """For each subproblem: whether the child wins, the holder's value and the child's."""
        old, new = self.tchebycheff(state, state.memory.columns), self.tchebycheff(state, f)
        return new <= old, old, new

    def gains(self, old: Array, new: Array, violations: Array) -> Any:
        """What `credit` needs to know of the solutions before they are replaced."""
        return None

    def credit(self, state: State, replaced: Array, gains: Any) -> Any:
        return state.memory.extra

    def after_generation(
        self, key: Array, state: State, ideal: Array, units: Units, extra: Any
    ) -> tuple[Array, Units, Any]:
        return ideal, units.updated(state.population, self.normalize), extra
