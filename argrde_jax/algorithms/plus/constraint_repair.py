"""Newton constraint repair: a promising trial that missed a constraint is moved and tried again."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import ops
from argrde_jax._xla import unless_idle
from argrde_jax.algorithms.plus.source import UNCONSTRAINED, Lineage, Offspring, Source
from argrde_jax.algorithms.state import Population
from argrde_jax.ops._array import clip, indices, rows_of, take, where_rows
from argrde_jax.ops._array.order import true_rows
from argrde_jax.ops._array.pairwise import comparable
from argrde_jax.ops.dominance import dominator_counts
from argrde_jax.ops.scaling import in_box
from argrde_jax.variables.space import ORDERED, PERMUTATION, UNORDERED

_PROGRESS = 0.7  # a repaired trial gets another step only if it cut the violation to this share


class Repaired(NamedTuple):
    """The points that take the leading rows of the next trials, half of them at most."""

    x: Array
    violation: Array  # before the repair
    rows: Array  # those that they were last tried in
    number: Array


class ConstraintRepair(Source):
    name = "constraint_repair"

    def init(self, population: Population) -> Repaired:
        x, _, violation = (jnp.zeros_like(a[: len(a) // 2]) for a in population)
        return Repaired(x, violation, jnp.zeros(len(x), np.int32), jnp.int32(0))

    def propose(
        self, key: Array, own: Repaired, offspring: Offspring, choice: Array
    ) -> tuple[Offspring, Repaired]:
        """A repaired trial keeps the lineage that it had."""
        is_repaired = indices(len(offspring.x)) < own.number

        def in_front(new: Array, kept: Array) -> Array:
            widths = [(0, len(new) - len(kept))] + [(0, 0)] * (new.ndim - 1)
            return where_rows(is_repaired, jnp.pad(kept, widths), new)

        def replaced(new: tuple[Array, tuple]) -> tuple[Array, tuple]:
            return jax.tree.map(in_front, new, (own.x, rows_of(offspring.earlier[:-1], own.rows)))

        x, inherited = unless_idle(own.number > 0, replaced, (offspring.x, offspring.lineage[:-1]))
        return offspring._replace(x=x, lineage=Lineage._make((*inherited, is_repaired))), own

    def observe_constraints(
        self,
        own: Repaired,
        members: Population,
        trials: Population,
        kind: Array,
        constraints: Array,
    ) -> Repaired:
        """Repair the infeasible trials that no feasible member dominates."""
        space, n, half, finite = self.space, len(trials.x), len(own.x), trials.violation < jnp.inf
        goal = _PROGRESS * jnp.pad(own.violation, (0, n - half))
        is_stuck = (indices(n) < own.number) & (trials.violation > goal)
        is_wanted = (kind != UNCONSTRAINED) & finite & ~trials.feasible & ~is_stuck
        # If objectives are skipped, any may be promising, and only a feasible one is simulated.
        if not space.skipping:
            rivals, contenders = comparable(members.f), comparable(trials.f)
            is_wanted &= dominator_counts(rivals, contenders, members.feasible) == 0
        rows, number = true_rows(is_wanted, half)

        def repaired(x: Array) -> Array:
            shares, active = in_box(trials.x, space.lower, space.upper), indices(half) < number
            steps = ops.repair_steps(shares, constraints, finite, rows, active)
            if space.has(*UNORDERED, PERMUTATION):
                steps = jnp.where(space.mask(*ORDERED), steps, 0)
            return clip(x + steps * (space.upper - space.lower)[None], space.lower, space.upper)

        x = ops.run_if(number > 0, repaired, rows_of(trials.x, rows))
        return Repaired(x, take(trials.violation, rows), rows, number)
