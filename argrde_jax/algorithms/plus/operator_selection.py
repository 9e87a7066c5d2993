"""Adaptive operator selection: each operator is used as often as its recent trials have paid."""

from collections.abc import Sequence
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from argrde_jax.algorithms.plus.source import CONSTRAINED, MEMBER, UNCONSTRAINED, Operator, Outcome
from argrde_jax.ops._array import add_all, count, indices, random, summed

_LEAST = 0.2  # the share of the trials that is split equally, so that an operator can come back


class Credit(NamedTuple):
    """Each operator's recent share of the gain, for either origin of its parents."""

    on_members: Array
    on_archives: Array

    @classmethod
    def equal(cls, operators: Sequence[Operator], dtype: DTypeLike) -> "Credit":
        used = np.array([(True, operator.on_archives) for operator in operators]).T
        return cls(*(jnp.asarray(row / max(row.sum(), 1), dtype) for row in used))

    def choose(self, key: Array, operators: Sequence[Operator], kind: Array) -> Array:
        """An operator for each trial, whose parent is of this `kind`."""
        credit, dtype, weights = self, self.on_members.dtype, [o.weight for o in operators]
        if min(weights) < 1:
            weighted = [each * np.array(weights, dtype) + 1e-30 for each in self]
            credit = Credit(*(each / add_all(each) for each in weighted))
        least = [o.weight * (o.least or _LEAST / sum(weights)) for o in operators]
        allowed = [share * o.on_archives for share, o in zip(least, operators, strict=True)]
        u = random.uniform(key, kind.shape, dtype)
        on_archives = _matched(u, credit.on_archives, allowed)
        return jnp.where(kind != MEMBER, on_archives, _matched(u, credit.on_members, least))

    def observe(self, outcome: Outcome, rate: Array) -> "Credit":
        """A member's trial gains its isolation if it survives; an archive's, 1 if it is better."""
        lineage = outcome.lineage
        of_archives = (lineage.kind == UNCONSTRAINED) | (lineage.kind == CONSTRAINED)
        is_better = lineage.improved_on(outcome.trials)
        gain = jnp.where(of_archives, is_better, outcome.survived * outcome.isolation)

        def updated(credit: Array, counts: Array) -> Array:
            made = jnp.where(counts, lineage.operator, -1)[None] == indices(len(credit))[:, None]
            per_trial = summed(jnp.where(made, gain[None], 0)) / jnp.maximum(count(made), 1)
            total = add_all(per_trial)
            return jnp.where(
                total > 1e-30, credit + rate * (per_trial * (1 / total) - credit), credit
            )

        return Credit(
            updated(self.on_members, outcome.of_members), updated(self.on_archives, of_archives)
        )


def _matched(u: Array, credit: Array, least: Sequence[float]) -> Array:
    """Probability matching: each operator has its least share, and credit splits the rest."""
    shares = np.array(least, credit.dtype) + (1 - sum(least)) * credit
    chosen, edge = jnp.zeros(len(u), np.int32), jnp.zeros((), u.dtype)
    for share in shares[:-1]:
        edge += share
        chosen += u > edge
    return chosen
