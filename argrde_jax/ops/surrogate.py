"""A linear surrogate: what each discrete value adds to some outputs, learnt from small changes.

A table has a cell for each value (counted from 0) and each variable. An output is taken to be the
sum of a point's cells. Where that is so, the table soon is exact. Elsewhere it follows the effects
that the values have had lately.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import DTypeLike
from jaxtyping import Bool, Float, Int

from argrde_jax._xla import kernel, sequential, settle, stage
from argrde_jax.ops._array import (
    add_all,
    fold_where,
    indices,
    item,
    lowest,
    pairwise,
    put,
    repeated,
    summed,
    take,
)

MOST_CHANGES = 4  # a pair of points that differ in more variables teaches nothing
_LEAST_DOUBT = 1e-3
_HALVINGS = 10


class Effects(NamedTuple):
    table: Float[Array, "m values d"]
    doubt: Float[Array, "values d"]  # 1 for a cell of which nothing is known

    @classmethod
    def unknown(cls, outputs: int, values: int, n_var: int, dtype: DTypeLike) -> "Effects":
        return cls(jnp.zeros((outputs, values, n_var), dtype), jnp.ones((values, n_var), dtype))


@stage()
def changed_cells(
    new: Float[Array, "n d"], old: Float[Array, "n d"], tabled: Bool[Array, " d"]
) -> Int[Array, "2 changes n"]:
    """For each pair of rows, the flat cells that it gains and those that it loses, padded with -1.

    A pair has none if it differs too much, or in a variable that is not `tabled`.
    """
    (n, d), differs = new.shape, settle(new != old)
    is_small = summed(jnp.where(differs, jnp.where(tabled, 1, 99)[None], 0)) <= MOST_CHANGES
    found, column = [jnp.full(n, -1, np.int32)], indices(d)[None]
    for _ in range(MOST_CHANGES):
        found.append(settle(lowest(jnp.where(differs & (column > found[-1][:, None]), column, d))))
    columns = jnp.stack(found[1:])
    flat = jnp.minimum(columns, d - 1) + d * indices(n)[None]
    values = jnp.stack([take(a.reshape(-1), flat) for a in (new, old)]).astype(np.int32)
    return settle(jnp.where((is_small[None] & (columns < d))[None], d * values + columns[None], -1))


@kernel
def _add_in_turn(cells: Array, rows: Array, *, size: int) -> Array:
    def add(i: Array, total: Array) -> Array:
        cell = item(cells, i)
        return put(total, cell, item(total, cell) + item(rows, i))

    return fold_where(cells >= 0, add, jnp.zeros((size, rows.shape[1]), rows.dtype))


def _totals(cells: Array, terms: Array, size: int) -> Array:
    """For each row of `terms` and each cell, the sum of its terms."""
    cells, rows = settle((cells.reshape(-1), terms.reshape(len(terms), -1).T))
    if sequential():
        return _add_in_turn(cells, rows, size=size).T

    def totals(terms: Array) -> Array:
        """A scatter would add in an order that varies from run to run."""
        given = (cells, terms), pairwise.numbers(size), jnp.ones(len(cells), bool)
        return pairwise.total(lambda term, cell: jnp.where(term[0] == cell, term[1], 0), *given)

    return jax.vmap(totals, 1)(rows)


@stage()
def learnt(
    effects: Effects, cells: Int[Array, "2 changes n"], changes: Float[Array, "n m"]
) -> Effects:
    """Share the error of each predicted change among its cells, in proportion to their doubt.

    This is a Kalman filter that keeps no covariances. Changes that are not finite are left out.
    """
    table, doubt = effects
    cells = settle(jnp.where(jnp.isfinite(add_all(changes.T))[None, None], cells, -1))
    sign = jnp.where(cells < 0, 0, np.array([1, -1], table.dtype)[:, None, None])

    def of_cells(a: Array) -> Array:
        return take(a.reshape(-1), jnp.maximum(cells, 0))

    def per_pair(terms: Array) -> Array:
        return settle(add_all(terms.reshape(-1, len(changes))))[None, None]

    doubts = abs(sign) * of_cells(doubt)
    shares = settle(doubts / (per_pair(doubts) + 1e-30))
    errors = (
        c[None, None] - per_pair(sign * of_cells(t)) for c, t in zip(changes.T, table, strict=True)
    )
    terms = jnp.stack([shares, *(sign * shares * error for error in errors)])
    totals = _totals(cells, terms, doubt.size).reshape(-1, *doubt.shape)
    table += totals[1:] / jnp.maximum(totals[:1], 1)
    doubt = jnp.maximum(doubt / (1 + totals[0]) ** 2, _LEAST_DOUBT)
    return Effects(jnp.where(jnp.isfinite(table), table, 0), doubt)


@stage()
def of_changes(
    table: Float[Array, "m values d"], weights: Float[Array, " m"], own: Float[Array, " d"]
) -> Float[Array, "values d"]:
    """What each value would add to a weighted sum of the outputs, in place of a point's `own`."""
    sums = add_all(w * cells for w, cells in zip(settle(weights), table, strict=True))
    is_own = indices(len(sums))[:, None] == own[None]
    return sums - settle(jnp.where(is_own, sums, 0).sum(0))[None]


def _cheapest(costs: Array, loads: Array, price: Array) -> tuple[Array, Array]:
    """Each variable's value of least cost plus priced load, and that value's load."""
    if not sequential():
        values = jnp.nan_to_num(costs + price * loads, nan=jnp.inf).argmin(0).astype(np.int32)
        return values, jnp.take_along_axis(loads, values[None], 0)[0]

    def better(k: Array, best: tuple[Array, ...]) -> tuple[Array, ...]:
        load = item(loads, k)
        own = item(costs, k) + price * load, k, load
        return tuple(jnp.where(own[0] < best[0], a, b) for a, b in zip(own, best, strict=True))

    start = costs[0] + price * loads[0], jnp.zeros(costs.shape[1], np.int32), loads[0]
    return lax.fori_loop(np.int32(1), np.int32(len(costs)), better, start)[1:]


@stage()
def cheapest_values(
    costs: Float[Array, "values d"], loads: Float[Array, "values d"], room: Array
) -> Int[Array, " d"]:
    """A value for each variable with a low total cost, and a total load within `room` if it can be.

    Each takes its least cost plus a price times its load, at about the lowest price that is enough.
    """
    costs, loads = settle((costs, loads))

    def fits(price: Array) -> Array:
        return summed(_cheapest(costs, loads, price)[1]) <= room

    def least_price() -> Array:
        sizes = [summed(jnp.where(costs < jnp.inf, abs(a), 0).reshape(-1)) for a in (costs, loads)]
        usual = (sizes[0] + 1e-20) / (sizes[1] + 1e-20)

        def price(t: Array) -> Array:
            return usual * t / (1.0001 - t)

        def halve(_: Array, span: tuple[Array, Array]) -> tuple[Array, Array]:
            middle = (span[0] + span[1]) / 2
            is_enough = fits(price(middle))
            return jnp.where(is_enough, span[0], middle), jnp.where(is_enough, middle, span[1])

        return price(repeated(_HALVINGS, halve, (free, free + 1))[1])

    free = jnp.zeros((), costs.dtype)
    return _cheapest(costs, loads, lax.cond(fits(free), lambda: free, least_price))[0]
