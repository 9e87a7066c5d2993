"""A function of a row's number, for some rows only. A CPU skips the others.

`fn(row, data)` reads every array through `data`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from argrde_jax._xla import kernel, sequential
from argrde_jax.ops.arrays import indices, item, put
from argrde_jax.ops.order import compact

OfRow = Callable[[Array, PyTree], Array]

_BLOCK = 256


@kernel
def _in_turn(data: PyTree, mask: Array, *, fn: OfRow, add: bool) -> Array:
    (rows, n_rows), like = compact(mask, len(mask)), jax.eval_shape(fn, jnp.int32(0), data)

    def visit(k: Array, out: Array) -> Array:
        value = fn(item(rows, k), data)
        return out + value if add else put(out, item(rows, k), value)

    start = jnp.zeros(like.shape if add else (len(mask), *like.shape), like.dtype)
    return lax.fori_loop(np.int32(0), n_rows, visit, start)


def rows_where(fn: OfRow, data: PyTree, mask: Array) -> Array:
    """The values stacked, with zeros for the rows outside `mask`."""
    if sequential():
        return _in_turn(data, mask, fn=fn, add=False)
    return jax.vmap(lambda row, ok: jnp.where(ok, fn(row, data), 0))(indices(len(mask)), mask)


def sum_where(fn: OfRow, data: PyTree, mask: Array) -> Array:
    """For a CPU: the sum of the values over the rows in `mask`."""
    return _in_turn(data, mask, fn=fn, add=True)


def in_blocks(fn: Callable[[PyTree], Array], rows: PyTree) -> Array:
    """`fn(rows)`, for one that treats each row by itself but holds much for each.

    An accelerator then holds that for only a block of rows at a time.
    """
    if sequential() or len(jax.tree.leaves(rows)[0]) <= _BLOCK:
        return fn(rows)
    return lax.map(lambda row: fn(jax.tree.map(lambda a: a[None], row))[0], rows, batch_size=_BLOCK)
