"""A function of each row's number, or a matrix product, for some rows. A CPU skips the rest."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Float, PyTree

from argrde_jax._xla import kernel, sequential, stage
from argrde_jax._xla.tracing import Traced
from argrde_jax.ops._array import compact, fold_where, full_mask, indices, item, padded, put

OfRow = Callable[[Array], Array]
_BLOCK = 256


def _in_turn(fn: OfRow, mask: Array, add: bool) -> Array:
    traced = Traced.of(fn, jnp.int32(0))
    like = traced.outputs

    @kernel
    def loop(tracers: list[Array | None], mask: Array) -> Array:
        consts = [c if t is None else t for c, t in zip(traced.consts, tracers, strict=True)]

        def visit(row: Array, out: Array) -> Array:
            return out + traced(consts, row) if add else put(out, row, traced(consts, row))

        start = jnp.zeros(like.shape if add else (len(mask), *like.shape), like.dtype)
        return fold_where(mask, visit, start)

    # A kernel may close over constants, but the traced arrays that `fn` reads must be arguments.
    return loop([c if isinstance(c, jax.core.Tracer) else None for c in traced.consts], mask)


def rows_where(fn: OfRow, mask: Array) -> Array:
    """The values stacked, with zeros for the rows outside `mask`."""
    if sequential():
        return _in_turn(fn, mask, add=False)
    return jax.vmap(lambda row, ok: jnp.where(ok, fn(row), 0))(indices(len(mask)), mask)


def sum_where(fn: OfRow, mask: Array) -> Array:
    """For a CPU: the sum of the values over the rows in `mask`."""
    return _in_turn(fn, mask, add=True)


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
