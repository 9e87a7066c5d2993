"""Reductions over all pairs of a set, in memory that grows linearly with its size.

A `term(other, own)` receives two equal pytrees of per-member data, whose last axis was the member
axis: `other` for one member and `own` for all. It returns one value per member.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from argrde_jax._xla import kernel, pinned, sequential
from argrde_jax.ops.arrays import (
    add_all,
    bits_float,
    float_bits,
    indices,
    item,
    padded,
)
from argrde_jax.ops.order import compact

Term = Callable[[PyTree, PyTree], Array]
Step = Callable[..., PyTree]

_BLOCK = 1024


def squared_distance(other: Array, own: Array) -> Array:
    return add_all((b - a) ** 2 for a, b in zip(own, other, strict=True))


def _member(data: PyTree, j: Array) -> PyTree:
    return jax.tree.map(lambda a: item(a, j, a.ndim - 1), data)


@kernel
def _fold_members(others: PyTree, own: PyTree, mask: Array, start: PyTree, *, step: Step) -> PyTree:
    members, n_members = compact(mask, len(mask))

    def visit(k: Array, value: PyTree) -> PyTree:
        j = item(members, k)
        return step(value, j, _member(others, j), own)

    return lax.fori_loop(np.int32(0), n_members, visit, start)


def _fold_blocks(
    term: Term, others: PyTree, own: PyTree, mask: Array, start: PyTree, merge: Step
) -> PyTree:
    n = len(mask)
    size = min(n, _BLOCK)

    def visit(block: Array, value: PyTree) -> PyTree:
        j = block * size + indices(size)
        inside = jnp.minimum(j, n - 1)
        terms = jax.vmap(lambda i: term(_member(others, i), own))(inside)
        return merge(value, j, terms, (mask[inside] & (j < n))[:, None])

    return lax.fori_loop(np.int32(0), np.int32(-(-n // size)), visit, start)


def _fold(
    term: Term, others: PyTree, own: PyTree, mask: Array, start: Step, one: Step, many: Step
) -> PyTree:
    like = jax.eval_shape(lambda: term(_member(others, jnp.int32(0)), own))
    value = start(like)
    if not sequential():
        return _fold_blocks(term, *pinned((others, own)), mask, value, many)
    own, value = jax.tree.map(lambda a: padded(a, 0), (own, value))
    value = _fold_members(others, own, mask, value, step=lambda v, j, a, b: one(v, j, term(a, b)))
    return jax.tree.map(lambda a: a[: like.shape[0]], value)


def _infinite(like: jax.ShapeDtypeStruct) -> Array:
    return float_bits(jnp.full(like.shape, jnp.inf, like.dtype))


def minimum(term: Term, others: PyTree, own: PyTree, mask: Array) -> Array:
    """For each own member, the smallest non-negative term over the others in `mask`, or inf."""

    def one(best: Array, j: Array, t: Array) -> Array:
        return lax.min(best, float_bits(t))

    def many(best: Array, j: Array, t: Array, ok: Array) -> Array:
        return one(best, j, jnp.where(ok, t, jnp.inf).min(0))

    return bits_float(_fold(term, others, own, mask, _infinite, one, many))


def total(term: Term, others: PyTree, own: PyTree, mask: Array) -> Array:
    """For each own member, the sum of the terms over the others in `mask`."""
    return _fold(
        term,
        others,
        own,
        mask,
        lambda like: jnp.zeros(like.shape, like.dtype),
        lambda value, j, t: value + t,
        lambda value, j, t, ok: value + jnp.where(ok, t, 0).sum(0, dtype=t.dtype),
    )


def nearest(term: Term, others: PyTree, own: PyTree, mask: Array) -> tuple[Array, Array]:
    """`minimum` and the first index that attains it, which is 0 where it is infinite."""

    def one(value: tuple[Array, Array], j: Array, t: Array) -> tuple[Array, Array]:
        best, index = value
        bits = float_bits(t)
        return lax.min(best, bits), lax.max(index, jnp.where(bits < best, j, 0))  # j only grows

    def many(value: tuple[Array, Array], j: Array, t: Array, ok: Array) -> tuple[Array, Array]:
        t = jnp.where(ok, t, jnp.inf)
        return one(value, j[t.argmin(0)], t.min(0))

    def start(like: jax.ShapeDtypeStruct) -> tuple[Array, Array]:
        return _infinite(like), jnp.zeros(like.shape, np.int32)

    best, index = _fold(term, others, own, mask, start, one, many)
    return bits_float(best), index
