"""Pareto dominance: single comparisons, fronts and ranks."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, Int

from argrde_jax._xla import kernel, sequential, settle, stage
from argrde_jax.ops import pairwise
from argrde_jax.ops.arrays import count, float_bits, full_mask, item, joined, padded
from argrde_jax.ops.sketch import Sketch, is_worth_a_sketch

_FRONTS_PER_TURN = 4


class Fronts(NamedTuple):
    """Masks of the leading fronts that together reach a wanted size."""

    kept: Bool[Array, " n"]
    first: Bool[Array, " n"]
    last: Bool[Array, " n"]


def dominates(a: Array, b: Array) -> Array:
    """Whether `a` dominates `b`, with the objectives on the first axis of both."""
    pairs = list(zip(a, b, strict=True))
    no_worse = functools.reduce(operator.and_, (p <= q for p, q in pairs))
    return no_worse & functools.reduce(operator.or_, (p < q for p, q in pairs))


def finite_dominates(a: Array, b: Array) -> Array:
    """`dominates` in half the instructions, for values that went through `comparable`."""
    # Over all differences, a set sign bit means worse somewhere and no bit at all means equal.
    gaps = (float_bits(q - p) for p, q in zip(a, b, strict=True))
    return functools.reduce(operator.or_, gaps) > 0


def comparable(f: Array) -> Array:
    """Objectives as rows, without infinities or negative zeros."""
    top = jnp.finfo(f.dtype).max
    return jnp.where(f == 0, 0, jnp.clip(f, -top, top)).T


def _front_by_rows(columns: Array, mask: Array, sketch: Sketch | None) -> Array:
    # A member known to be dominated can dominate nothing new, so its row is skipped. So is one
    # whose sketch shows that it dominates none of those that are left.
    n = len(mask)

    def strike(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        j, beaten = carry
        gone = beaten if sketch is None else settle(jnp.minimum(beaten, 1).astype(np.uint8))

        def is_idle(i: Array) -> Array:
            is_gone = item(beaten, i) > 0
            if sketch is None:
                return is_gone
            return lax.cond(is_gone, lambda: is_gone, lambda: ~sketch.may_dominate(i, gone))

        j = lax.while_loop(lambda i: (i < n) & is_idle(i), lambda i: i + 1, j)
        point = settle(jnp.where(j < n, item(columns, j, 1), jnp.inf))  # which dominates nobody
        return j + 1, beaten + finite_dominates(point, columns)

    start = jnp.int32(0), (~mask).astype(np.int32)
    return lax.while_loop(lambda c: c[0] < n, strike, start)[1] == 0


def _front_by_counts(columns: Array, mask: Array) -> Array:
    beaten = pairwise.total(
        lambda a, b: finite_dominates(a, b).astype(np.int32), columns, columns, mask
    )
    return mask & (beaten == 0)


def _peel(columns: Array, mask: Array, enough: Array, by_rows: bool) -> tuple[Array, Array]:
    n = len(mask)
    wanted = jnp.minimum(enough, count(mask))
    sketch = Sketch.of(columns, mask) if by_rows and is_worth_a_sketch(*columns.shape) else None

    def peel(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        ranks, depth, ranked = carry
        left = mask & (ranks == n)
        if by_rows:
            front = _front_by_rows(columns, left, sketch)
            return ranks - front * (n - depth), depth + 1, ranked + count(front)
        front = _front_by_counts(columns, left) & (ranked < wanted)
        return ranks - front * (n - depth), depth + (ranked < wanted), ranked + count(front)

    start = (jnp.full(n, n, np.int32), jnp.int32(0), jnp.int32(0))
    if by_rows:
        return lax.while_loop(lambda c: c[2] < wanted, peel, start)[:2]

    # An accelerator waits for the host at each turn. One front is often enough, and is taken first.
    def peel_some(carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        return lax.fori_loop(0, _FRONTS_PER_TURN, lambda _, c: peel(c), carry)

    return lax.while_loop(lambda c: c[2] < wanted, peel_some, peel(start))[:2]


_peel_in_one_kernel = kernel(_peel)


def _ranks(f: Array, mask: Array, enough: Array | int) -> tuple[Array, Array]:
    enough = jnp.asarray(enough, np.int32)
    mask &= functools.reduce(operator.and_, f.T == f.T)  # a row with NaN is in no front
    columns = comparable(f.astype(jnp.result_type(f, float)))
    if not sequential():
        return _peel(columns, mask, enough, by_rows=False)
    lanes = 32 if is_worth_a_sketch(*columns.shape) else 8
    wide = padded(columns, 0, lanes), padded(mask, False, lanes)
    ranks, depth = _peel_in_one_kernel(*wide, enough, by_rows=True)
    return jnp.minimum(ranks[: len(f)], len(f)), depth


@stage()
def nondominated_ranks(
    f: Float[Array, "n m"], mask: Bool[Array, " n"] | None = None, enough: int | None = None
) -> Int[Array, " n"]:
    """Each member's front, counted from 0.

    Peeling stops once `enough` members are ranked. The others, and masked rows, get rank n.

    Args:
        f: Objectives (n, M).
        mask: The rows that take part.
        enough: How many members need a rank; by default all.

    Returns:
        The ranks (n,).

    >>> ops.nondominated_ranks(np.array([[1, 2], [2, 1], [2, 2]])).tolist()
    [0, 0, 1]
    """
    return _ranks(f, full_mask(f, mask), len(f) if enough is None else enough)[0]


def nondominated(f: Float[Array, "n m"], mask: Bool[Array, " n"] | None = None) -> Array:
    """Mask of the members that no other dominates. Equal members do not dominate each other.

    Args:
        f: Objectives (n, M).
        mask: The rows that take part.

    Returns:
        The mask (n,).

    >>> ops.nondominated(np.array([[1, 2], [2, 1], [2, 2]])).tolist()
    [True, True, False]
    """
    return nondominated_ranks(f, mask, 1) == 0


@stage()
def leading_fronts(f: Float[Array, "n m"], size: int, mask: Array | None = None) -> Fronts:
    """The first fronts that together hold `size` members, or all if there are fewer.

    Args:
        f: Objectives (n, M).
        size: How many members are wanted.
        mask: The rows that take part.

    Returns:
        The masks `kept` of all those fronts, `first` of the first, and `last` of the last.

    >>> ops.leading_fronts(np.array([[0, 0], [1, 2], [2, 1], [3, 3]]), 2).last.tolist()
    [False, True, True, False]
    """
    ranks, depth = _ranks(f, full_mask(f, mask), size)
    return Fronts(kept=ranks < depth, first=ranks == 0, last=ranks == depth - 1)


@stage()
def one_to_one(
    f: Float[Array, "n m"],
    trial_f: Float[Array, "n m"],
    violation: Float[Array, " n"] | None = None,
    trial_violation: Float[Array, " n"] | None = None,
) -> Bool[Array, " 2*n"]:
    """Which parents, then which trials, stay: of each pair, one that is dominated leaves.

    A smaller violation wins first; objectives decide only between two feasible members.

    Args:
        f, trial_f: The objectives (n, M) of the parents and of their trials.
        violation, trial_violation: Theirs; by default all are feasible.

    Returns:
        A mask (2 n,).

    >>> ops.one_to_one(np.array([[1, 1], [1, 1]]), np.array([[0, 1], [0, 2]])).tolist()
    [False, True, True, True]
    """
    v = jnp.zeros(len(f)) if violation is None else violation
    w = jnp.zeros(len(f)) if trial_violation is None else trial_violation
    feasible = (v == 0) & (w == 0)
    parent_loses = jnp.where(feasible, dominates(trial_f.T, f.T), w < v)
    trial_loses = jnp.where(feasible, dominates(f.T, trial_f.T), v < w)
    return joined(~parent_loses, ~trial_loses)
