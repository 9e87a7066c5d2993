"""The default's mating: a parent is a member that won a tournament, or any point of an archive."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax.algorithms.plus.grid_archive import Archives
from argrde_jax.algorithms.plus.source import CONSTRAINED, MEMBER, UNCONSTRAINED, Parents
from argrde_jax.algorithms.plus.survival import Standing
from argrde_jax.algorithms.state import Population
from argrde_jax.ops._array import indices, joined, random, single
from argrde_jax.ops.mating import nearest_two, tournament
from argrde_jax.ops.scaling import in_units_of

_CANDIDATES = 10  # drawn for each parent; the two nearest are its neighbours


def choose_parents(
    key: Array, members: Population, standing: Standing, archives: Archives, share: Array
) -> Parents:
    """`share` of them are of the unconstrained archive. A trial's parents are all of one kind."""
    n = len(members.x)
    pool = joined(members, archives.unconstrained.points, archives.constrained.points)
    kind, drawn = _drawn(random.fold(key, 0), n, archives, share)
    merits = (members.violation, standing.rank, -standing.isolation)
    winners = tournament(random.fold(key, 1), merits, 2 * n).reshape(2, n)
    base, mate = jnp.where(kind[None] == MEMBER, winners, drawn[:2])
    finite = pool.violation < jnp.inf
    g = single(in_units_of(pool.f, finite, finite & (indices(len(finite)) < n)))
    return Parents(pool, kind, base, mate, jnp.stack(nearest_two(g, base, drawn[2:])), drawn[2:4])


def _drawn(key: Array, n: int, archives: Archives, share: Array) -> tuple[Array, Array]:
    """A kind of parent for each trial, and some rows of that kind at random."""
    n_first, n_second = archives.unconstrained.size, archives.constrained.size
    second_share = archives.need * jnp.minimum(share, (1 - share) / 2)
    u = random.uniform(random.fold(key, 0), (n,), share.dtype)
    of_first, of_second = (u < share) & (n_first > 0), (1 - u < second_share) & (n_second > 0)
    start = jnp.where(of_first, n, jnp.where(of_second, n + n // 2, 0))
    size = jnp.where(of_first, n_first, jnp.where(of_second, n_second, n))
    rows = start[None] + random.integers(random.fold(key, 1), (2 + _CANDIDATES, n), size[None])
    kind = UNCONSTRAINED * of_first + CONSTRAINED * of_second
    return kind.astype(np.int32), rows.astype(np.int32)
