"""Branches that stay branches under `vmap`.

`vmap` turns `lax.cond` into a select, which gives both sides every row. Inside `by_rows`, each side
of `either` gets only the rows that chose it. The price is that JAX cannot reverse such a branch.
"""

import functools
import math
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jaxtyping import PyTree

from argrde_jax._xla.settings import set_to
from argrde_jax._xla.tracing import Traced

T = TypeVar("T")
Values = Sequence[Array]
Skipping = Callable[[Array, Values], PyTree]  # of (which are wanted, inputs); zeros for the others

_by_rows: ContextVar[bool] = ContextVar("by_rows", default=False)


def by_rows(is_on: bool = True) -> AbstractContextManager[None]:
    return set_to(_by_rows, is_on)


def _zeros(like: PyTree, *lead: int) -> PyTree:
    return jax.tree.map(lambda a: jnp.zeros((*lead, *a.shape), a.dtype), like)


def _in_chunks(fn: Callable[[Array], PyTree], wanted: Array, size: int) -> PyTree:
    """`fn(row)` for the wanted rows, so many at once. The last of them fills the last chunk."""
    order, number = jnp.argsort(~wanted, stable=True), wanted.sum(dtype=np.int32)

    def visit(chunk: Array, outputs: PyTree) -> PyTree:
        places = chunk * size + lax.iota(np.int32, size)
        rows = order[jnp.minimum(places, number - 1)]
        found = jax.vmap(fn)(rows) if size > 1 else jax.tree.map(lambda a: a[None], fn(rows[0]))
        rows = jnp.where(places < number, rows, len(wanted))
        return jax.tree.map(lambda a, b: a.at[rows].set(b, mode="drop"), outputs, found)

    blank = _zeros(jax.eval_shape(fn, order[0]), len(wanted))
    return lax.fori_loop(np.int32(0), (number + size - 1) // size, visit, blank)


def _still_skipping(fn: Skipping, share: float) -> Skipping:
    """`fn`, which under `vmap` sees only the rows of which something is wanted."""
    call = custom_vmap(fn)

    @call.def_vmap
    def over_rows(size: int, are_mapped: PyTree, wanted: Array, values: Values) -> PyTree:
        def of_all(wanted: Array, values: Values) -> PyTree:
            def of_row(row: Array) -> PyTree:
                own = jax.tree.map(lambda a, m: a[row] if m else a, values, are_mapped[1])
                return fn(wanted[row], own)

            rows = wanted.reshape(size, -1).any(1)
            return _in_chunks(of_row, rows, max(math.ceil(share * size), 1))

        wanted = wanted if are_mapped[0] else jnp.broadcast_to(wanted, (size, *wanted.shape))
        outputs = _still_skipping(of_all, share)(wanted, values)
        return outputs, jax.tree.map(lambda _: True, outputs)

    return call


def _only_if(condition: Array, fn: Callable[[], T], share: float) -> T:
    traced = Traced.of(fn)
    if not traced.consts:  # it is a constant
        return fn()
    zeros = functools.partial(_zeros, traced.outputs)
    call = _still_skipping(
        lambda wanted, values: lax.cond(wanted, lambda: traced(values), zeros),
        0 if traced.calls_python else share,
    )
    return call(condition, traced.consts)


def either(condition: Array, then: Callable[[], T], otherwise: Callable[[], T], share: float) -> T:
    """`lax.cond`. Under `vmap`, a side takes its rows in chunks of this share of all rows.

    A small share wastes less on filling the last chunk, and takes more turns. With 0, or if the
    side calls Python, it takes them one by one.
    """
    if not _by_rows.get():
        return lax.cond(condition, then, otherwise)
    sides = _only_if(condition, then, share), _only_if(~condition, otherwise, share)
    return jax.tree.map(functools.partial(jnp.where, condition), *sides)


def each_row(fn: Callable[..., T], *tables: PyTree) -> T:
    """`fn` of each row of the tables, in such a way that an `either` inside it stays a branch."""
    return jax.vmap(fn)(*tables) if _by_rows.get() else lax.map(lambda row: fn(*row), tables)
