"""MOEA/D-DE (Li and Zhang, 2009), and the skeleton that its variants share."""

import functools
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from argrde_jax import ops
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.options import Number, choice, number, size
from argrde_jax.algorithms.state import Population, State
from argrde_jax.algorithms.units import Units
from argrde_jax.ops._array import indices, item, max_all, padded, put, queue, random


class Memory(NamedTuple):
    columns: Array  # the population's objectives as rows, in whole vectors
    ideal: Array
    units: Units
    queue: Array  # the present child's pool, in random order
    extra: PyTree  # a variant's own


@functools.lru_cache(maxsize=8)
def _neighbourhoods(n: int, n_obj: int, neighbours: int) -> np.ndarray:
    weights, near = ops.reference_directions(n, n_obj), np.zeros((n, n + -n % 8), bool)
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

    def defaults(self, pop_size: int, n_var: int, n_obj: int) -> dict[str, Number]:
        neighbours = max(math.ceil(pop_size / 10), 2)
        return super().defaults(pop_size, n_var, n_obj) | {"neighbours": neighbours}

    def state_bytes(self, n_var: int, n_obj: int) -> int:
        return super().state_bytes(n_var, n_obj) + (self.pop_size or 0) ** 2

    def remember(self, population: Population) -> Memory:
        columns = padded(population.f.T, 0)
        ideal, pool = jnp.full_like(columns[:, 0], jnp.inf), indices(columns.shape[1])
        return Memory(columns, ideal, Units.raw(population), pool, self.begin(population))

    @staticmethod
    def weights(state: State) -> np.ndarray:
        """The weight vectors as columns, lengthened like `Memory.columns`."""
        f = state.population.f
        columns = ops.reference_directions(*f.shape).T.astype(f.dtype)
        return np.pad(columns, ((0, 0), (0, -len(f) % 8)), "edge")

    def parents(self, state: State, k: int) -> list[Array]:
        """The solutions of the pool's first `k` entries."""
        x = state.population.x
        return [item(x, i) for i in queue.leading(state.memory.queue, len(x), k)]

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        (n, m), slots = state.population.f.shape, indices(len(state.memory.queue))
        i = self.subproblem(random.fold(key, 0), state)
        anywhere = random.uniform(random.fold(key, 1), ()) >= self.local_rate
        near = item(jnp.asarray(_neighbourhoods(n, m, self.neighbours)), i)
        pool = queue.shuffled(key, near | (anywhere & (slots < n)), n)
        state = state._replace(memory=state.memory._replace(queue=pool))
        parent = item(state.population.x, i)
        child, state = self.vary(random.fold(key, 2), state, parent)
        child = child[None]
        if not state.space.is_box:
            mate, share = self.parents(state, 1)[0], self.crossover_rate / 2
            child = self.recombine(key, child, parent[None], mate[None], state.space, share)
        return self.mutate(random.fold(key, 3), child, state.space), state

    def select(self, key: Array, state: State, trials: Population) -> State:
        members, memory, n = state.population, state.memory, len(state.population.x)
        _, f, violation = child = Population(*(a[0] for a in trials))
        memory = memory._replace(ideal=self.lowered(memory.ideal, f, violation))
        state = state._replace(memory=memory)
        wins, old, new = self.compare(state, f)
        held = padded(members.violation, 0)
        wins = jnp.where(
            (violation == 0) & (held == 0), wins, (violation <= held) & (violation < jnp.inf)
        )
        # A point of the first population goes to its own slot.
        is_first, slots = state.evaluations < n, indices(len(held))
        beaten = queue.only(
            jnp.where(is_first, slots, memory.queue),
            jnp.where(is_first, slots == state.evaluations, wins),
        )

        def replace(k: Array, both: tuple[Population, Array]) -> tuple[Population, Array]:
            return jax.tree.map(lambda a, b: put(a, k, b), both[0], child), put(both[1], k, f, 1)

        (members, columns), replaced = queue.serve(
            beaten, n, self.replacements, replace, (members, memory.columns)
        )
        extra = self.credit(state, replaced, old, new, held + violation)
        memory = memory._replace(columns=columns, extra=extra)
        state = state._replace(population=members, memory=memory)
        ideal, units, extra = ops.run_if(
            lax.rem(state.evaluations + 1, np.int32(n)) == 0,
            lambda parts: self.after_generation(key, state, *parts),
            (memory.ideal, memory.units, extra),
        )
        return state._replace(memory=memory._replace(ideal=ideal, units=units, extra=extra))

    def tchebycheff(self, state: State, f: Array) -> Array:
        """max_m w_m |f_m - z_m| under each weight vector, for one point (M,) or a column each."""
        ideal, factor = state.memory.ideal, state.memory.units.factor
        rows = zip(self.weights(state), f, ideal, factor, strict=True)
        return max_all(w * (jnp.abs(value - z) * unit) for w, value, z, unit in rows)

    # What a variant may change.

    def begin(self, population: Population) -> PyTree:
        return ()

    def subproblem(self, key: Array, state: State) -> Array:
        return lax.rem(state.evaluations, np.int32(len(state.population.x)))

    def vary(self, key: Array, state: State, x: Array) -> tuple[Array, State]:
        a, b = self.parents(state, 2)
        return ops.binomial_crossover(key, x, x + self.scale * (a - b), self.crossover_rate), state

    def lowered(self, ideal: Array, f: Array, violation: Array) -> Array:
        return jnp.where((violation == 0) & (f < ideal), f, ideal)

    def compare(self, state: State, f: Array) -> tuple[Array, Array, Array]:
        """For each subproblem: whether the child wins, the holder's value and the child's."""
        old, new = self.tchebycheff(state, state.memory.columns), self.tchebycheff(state, f)
        return new <= old, old, new

    def credit(
        self, state: State, replaced: Array, old: Array, new: Array, violations: Array
    ) -> PyTree:
        """`Memory.extra` after a child, from the values of `compare` and both sides' violations."""
        return state.memory.extra

    def after_generation(
        self, key: Array, state: State, ideal: Array, units: Units, extra: PyTree
    ) -> tuple[Array, Units, PyTree]:
        return ideal, units.updated(state.population, self.normalize), extra
