"""A second try for promising trials that missed a constraint."""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import ops
from argrde_jax._xla import unless_idle
from argrde_jax.algorithms.state import Population
from argrde_jax.ops._array import indices, pairwise, rows_of, take
from argrde_jax.ops._array.order import true_rows
from argrde_jax.ops.dominance import comparable, finite_dominates
from argrde_jax.ops.scaling import in_box
from argrde_jax.ops.variation import clip
from argrde_jax.problems.natural import PERMUTATION
from argrde_jax.problems.space import ORDERED, UNORDERED, Space

T = TypeVar("T")

_PROGRESS = 0.7  # a retry gets another only if it cut the violation to this share


class Retries(NamedTuple):
    """The points that take the leading slots of the next `ask`, half of them at most."""

    x: Array
    violation: Array  # before the repair
    rows: Array  # the slots that they were last tried in
    number: Array

    @classmethod
    def none(cls, population: Population) -> "Retries":
        x, _, violation = (jnp.zeros_like(a[: len(a) // 2]) for a in population)
        return cls(x, violation, jnp.zeros(len(x), np.int32), jnp.int32(0))

    def slots(self, n: int) -> Array:
        return indices(n) < self.number

    def put_into(self, trials: Array, labels: T, earlier: T) -> tuple[Array, T]:
        """New trials and their labels, with these points and their `earlier` labels in front."""

        def front(new: Array, kept: Array) -> Array:
            slots = self.slots(len(new)).reshape(-1, *[1] * (new.ndim - 1))
            widths = [(0, len(new) - len(kept))] + [(0, 0)] * (new.ndim - 1)
            return jnp.where(slots, jnp.pad(kept, widths), new)

        def replaced(new: tuple[Array, T]) -> tuple[Array, T]:
            return jax.tree.map(front, new, (self.x, rows_of(earlier, self.rows)))

        return unless_idle(self.number > 0, replaced, (trials, labels))


def planned(
    last: Retries,
    members: Population,
    trials: Population,
    constraints: Array,
    allowed: Array,
    space: Space,
) -> Retries:
    """Repair the allowed, infeasible trials that no feasible member dominates."""
    n, half, finite = len(trials.x), len(last.x), trials.violation < jnp.inf
    stuck = last.slots(n) & (trials.violation > _PROGRESS * jnp.pad(last.violation, (0, n - half)))
    betters = pairwise.total(
        lambda a, b: finite_dominates(a, b).astype(np.int32),
        comparable(members.f),
        comparable(trials.f),
        members.feasible,
    )
    if space.skipping:  # any trial may be promising, and only a feasible retry is simulated
        betters = jnp.zeros_like(betters)
    rows, number = true_rows(allowed & finite & ~trials.feasible & ~stuck & (betters == 0), half)

    def repaired(x: Array) -> Array:
        shares, active = in_box(trials.x, space.lower, space.upper), indices(half) < number
        steps = ops.repair_steps(shares, constraints, finite, rows, active)
        if space.has(*UNORDERED, PERMUTATION):
            steps = jnp.where(space.mask(*ORDERED), steps, 0)
        return clip(x + steps * (space.upper - space.lower)[None], space.lower, space.upper)

    x = ops.run_if(number > 0, repaired, rows_of(trials.x, rows))
    return Retries(x, take(trials.violation, rows), rows, number)
