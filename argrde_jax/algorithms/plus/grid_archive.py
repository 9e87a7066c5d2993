"""Grid archives: the best point of each radial cell, dominated or not, kept as further parents."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from argrde_jax.algorithms.plus.source import MEMBER, RESTART
from argrde_jax.algorithms.state import Population
from argrde_jax.ops._array import count, indices
from argrde_jax.ops.radial import cell_champions


class GridArchive(NamedTuple):
    points: Population  # half as many slots as there are members
    size: Array  # how many of the leading slots are in use

    def updated(self, trials: Population, kind: Array, by_violation: bool) -> "GridArchive":
        """With the trials, but for those of restarts, which lie far off and would stretch it."""
        both, (n, n_obj), slots = self.points.join(trials), trials.f.shape, len(self.points.x)
        is_offered = jnp.concatenate([indices(slots) < self.size, kind != RESTART])
        divisions = math.isqrt(slots) if n_obj > 2 else math.ceil(n / 3)
        mask, violation = is_offered & (both.violation < jnp.inf), both.violation
        rows, size = cell_champions(
            both.f, mask, divisions, slots, violation if by_violation else None
        )
        return GridArchive(both.take(rows), size)


class Archives(NamedTuple):
    unconstrained: GridArchive  # it ignores the constraints
    constrained: GridArchive  # it heeds them, and stays empty without any
    need: Array  # for the second: 1 once half of the members' trials are infeasible

    @classmethod
    def empty(cls, population: Population) -> "Archives":
        archive = GridArchive(Population(*(a[: len(a) // 2] for a in population)), jnp.int32(0))
        return cls(archive, archive, jnp.zeros((), population.f.dtype))

    def observe(self, trials: Population, kind: Array) -> "Archives":
        """`kind` is that of the trials' parents."""
        return self._replace(unconstrained=self.unconstrained.updated(trials, kind, False))

    def observe_constraints(self, trials: Population, kind: Array) -> "Archives":
        missed = count((kind == MEMBER) & ~trials.feasible).astype(trials.f.dtype)
        need = jnp.minimum(2 * missed / jnp.maximum(count(kind == MEMBER), 1), 1)
        return self._replace(constrained=self.constrained.updated(trials, kind, True), need=need)
