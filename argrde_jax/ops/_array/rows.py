"""Work on some rows only: a function of a row's number, or a matrix product. A CPU skips the rest.

`fn(row, data)` reads every array through `data`.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, PyTree

from argrde_jax._xla import kernel, sequential, stage
from argrde_jax.ops._array import compact, full_mask, indices, item, padded, put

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


@kernel
def _row_by_row(a: Array, b: Array, rows: Array, inner: Array) -> Array:
    (wanted, n_wanted), (terms, n_terms) = compact(rows, len(a)), compact(inner, len(b))

    def fill(k: Array, out: Array) -> Array:
        i = item(wanted, k)

        def add(t: Array, total: Array) -> Array:
            j = item(terms, t)
            return total + item(item(a, i), j) * item(b, j)

        return put(out, i, lax.fori_loop(np.int32(0), n_terms, add, jnp.zeros_like(b[0])))

    return lax.fori_loop(np.int32(0), n_wanted, fill, jnp.zeros((len(a), b.shape[1]), b.dtype))


@stage()
def product(
    a: Float[Array, "n k"],
    b: Float[Array, "k m"],
    rows: Bool[Array, " n"] | None = None,
    inner: Bool[Array, " k"] | None = None,
) -> Float[Array, "n m"]:
    """`a[:, inner] @ b[inner]`, with zeros outside `rows`."""
    rows, inner = full_mask(a, rows), full_mask(b, inner)
    if sequential():
        return _row_by_row(a, padded(b, 0), rows, inner)[:, : b.shape[1]]
    a, b = jnp.where(inner[None], a, 0), jnp.where(inner[:, None], b, 0)
    return jnp.where(rows[:, None], jnp.matmul(a, b, precision="highest"), 0)
