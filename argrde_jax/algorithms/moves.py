"""The default's operators for variables that are not plain reals. Each makes one trial (1, D)."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax.algorithms import breeding, hunches
from argrde_jax.algorithms.hunches import Outlook
from argrde_jax.algorithms.portfolio import Donors
from argrde_jax.ops import discrete, permutations, simplex
from argrde_jax.ops._array import count, item, random
from argrde_jax.ops._array.rows import rows_where
from argrde_jax.ops.discrete import entry_of
from argrde_jax.ops.permutations import REVERSE, SHIFT, SWAP
from argrde_jax.problems.natural import BINARY, CHOICE, INTEGER, PERMUTATION, SIMPLEX
from argrde_jax.problems.space import DISCRETE, UNORDERED, Space

_COUNTS = (BINARY, INTEGER)
_PATCH = 3.0  # its mean reach to each side


class Material(NamedTuple):
    """What a trial is made from."""

    parent: Array
    neighbour: Array  # in objective space
    outlook: Outlook | None


class Move(NamedTuple):
    kinds: tuple[str, ...]  # it is offered in a space that has any of these
    make: Callable[[Array, Material, Space], Array]


def change(key: Array, given: Material, space: Space) -> Array:
    """One variable takes another value, and now and then a few more do."""
    return breeding.nudged(key, given.parent, space, space.mask(*DISCRETE), 0.3)


def pair(key: Array, given: Material, space: Space) -> Array:
    """Two adjacent variables take other values."""
    first = entry_of(key, jnp.asarray(space.mask(*UNORDERED)))
    both = first | jnp.roll(first, 1, 1)
    return breeding.with_other_values(random.fold(key, 0), given.parent, space, both)


def balance(key: Array, given: Material, space: Space) -> Array:
    """A variable goes up or down by 1, with equal chances. So a sparse selection can shrink."""
    x, (low, high) = given.parent, space.whole_bounds
    is_up = random.uniform(key, (1, 1), np.float32) < 0.5
    fits = space.mask(*_COUNTS) & jnp.where(is_up, x < high[None], x > low[None])
    return x + jnp.where(entry_of(random.fold(key, 0), fits), jnp.where(is_up, 1, -1), 0)


def trade(key: Array, given: Material, space: Space) -> Array:
    """One variable goes up by 1 and another down, which keeps their total."""
    x, (low, high), columns = given.parent, space.whole_bounds, space.mask(*_COUNTS)
    up = entry_of(key, columns & (x < high[None]))
    return x + up - entry_of(random.fold(key, 0), columns & (x > low[None]) & ~up)


def exchange(key: Array, given: Material, space: Space) -> Array:
    return discrete.exchange(key, given.parent, *space.whole_bounds, space.mask(CHOICE)[0])


def hunch(key: Array, given: Material, space: Space) -> Array:
    assert given.outlook is not None
    return hunches.followed(key, given.parent, given.outlook, space)


def _borrowing(where: Callable[[Array, Array], Array]) -> Move:
    """The neighbour's values at `where(key, the entries in which it differs)`."""

    def make(key: Array, given: Material, space: Space) -> Array:
        differs = space.mask(*DISCRETE) & (given.parent != given.neighbour)
        return jnp.where(differs & where(key, differs), given.neighbour, given.parent)

    return Move(UNORDERED, make)


def _in_one(kind: str, fn: Callable[[Array, Array, Array], Array]) -> Move:
    """`fn(key, the parent's, the neighbour's)` in a random one of the permutations or simplexes."""

    def make(key: Array, given: Material, space: Space) -> Array:
        def moved(number: int, own: Array, other: Array, marked: Array) -> Array:
            dtype = np.int32 if kind == PERMUTATION else own.dtype
            new = fn(random.fold(key, number), own.astype(dtype), other.astype(dtype))
            return jnp.where(count(marked)[:, None] > 0, new, own)

        chosen = entry_of(key, jnp.asarray(space.mask(kind)))
        return space.each(kind, moved, given.parent, given.neighbour, chosen)

    return Move((kind,), make)


def _rearranging(how: int) -> Move:
    return _in_one(PERMUTATION, lambda k, p, _: permutations.rearrange(k, p, jnp.full(len(p), how)))


def _with_neighbour(fn: Callable[..., Array], how: int | bool) -> Move:
    return _in_one(PERMUTATION, lambda k, p, q: fn(k, p, q, jnp.full(len(p), how)))


MOVES = {
    "hunch": Move(DISCRETE, hunch),
    "change": Move(DISCRETE, change),
    "pair": Move(UNORDERED, pair),
    "balance": Move(_COUNTS, balance),
    "trade": Move(_COUNTS, trade),
    "exchange": Move((CHOICE,), exchange),
    "blend": _borrowing(lambda key, a: random.uniform(key, a.shape, np.float32) < 0.5),
    "splice": _borrowing(lambda key, a: discrete.segments(key, a.shape)),
    "patch": _borrowing(lambda key, a: discrete.around(key, a, _PATCH)),
    "reverse": _rearranging(REVERSE),
    "shift": _rearranging(SHIFT),
    "swap": _rearranging(SWAP),
    "join": _with_neighbour(permutations.imitate, REVERSE),
    "follow": _with_neighbour(permutations.imitate, SHIFT),
    "place": _with_neighbour(permutations.imitate, SWAP),
    "order": _with_neighbour(permutations.order_crossover, False),
    "position": _with_neighbour(permutations.order_crossover, True),
    "cycle": _in_one(PERMUTATION, permutations.cycle_crossover),
    "transfer": _in_one(SIMPLEX, lambda key, w, _: simplex.transfer(key, w)),
    "concentrate": _in_one(SIMPLEX, lambda key, w, _: simplex.concentrate(key, w)),
}


def offered(space: Space) -> list[Move]:
    has_table = bool(space.kinds and space.kinds.values)
    return [m for m in MOVES.values() if space.has(*m.kinds) and (has_table or m.make is not hunch)]


def _trial(row: Array, data: tuple[Array, Array, Array, Donors, Outlook | None, Space]) -> Array:
    key, chosen, pool, donors, outlook, space = data
    points = (item(pool, item(rows, row))[None] for rows in (donors.parent, donors.near[0]))
    given = Material(next(points), next(points), outlook and outlook.of_trial(row))
    makers = [move.make for move in offered(space)]
    return lax.switch(item(chosen, row), makers, random.fold(key, row), given, space)[0]


def trials(
    key: Array, chosen: Array, pool: Array, donors: Donors, outlook: Outlook | None, space: Space
) -> Array:
    """For each row, the trial of its `chosen` move among those offered, or zeros if negative."""
    return rows_where(_trial, (key, chosen, pool, donors, outlook, space), chosen >= 0)
