"""The default's operators for variables that are not plain reals. Each makes one trial (1, D)."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax.algorithms import breeding
from argrde_jax.algorithms.portfolio import Donors
from argrde_jax.ops import discrete, permutations, random, simplex
from argrde_jax.ops.arrays import count, indices, item
from argrde_jax.ops.permutations import REVERSE, SHIFT, SWAP
from argrde_jax.ops.rows import rows_where
from argrde_jax.problems.natural import BINARY, INTEGER, PERMUTATION, SIMPLEX
from argrde_jax.problems.space import UNORDERED, Space

DISCRETE = (*UNORDERED, INTEGER)


class Family(NamedTuple):
    """The points that a trial is made from."""

    parent: Array
    mate: Array
    near: Array
    other: Array  # another neighbour


class Move(NamedTuple):
    kinds: tuple[str, ...]  # it is offered in a space that has any of these
    make: Callable[[Array, Family, Space], Array]


def _entry(key: Array, mask: Array) -> Array:
    return mask & (indices(mask.shape[1])[None] == discrete.one_of(key, mask)[:, None])


def change(key: Array, family: Family, space: Space) -> Array:
    """One variable takes another value, and now and then a few more do."""
    return breeding.nudged(key, family.parent, space, space.mask(*DISCRETE), 0.3)


def balance(key: Array, family: Family, space: Space) -> Array:
    """A variable goes up or down, with equal chances. So a sparse selection can still shrink."""
    x, (low, high) = family.parent, space.whole_bounds
    is_up = random.uniform(key, (1, 1), np.float32) < 0.5
    fits = space.mask(BINARY, INTEGER) & jnp.where(is_up, x < high[None], x > low[None])
    return x + jnp.where(_entry(random.fold(key, 0), fits), jnp.where(is_up, 1, -1), 0)


def trade(key: Array, family: Family, space: Space) -> Array:
    """One variable goes up by 1 and another down, which keeps their total."""
    x, (low, high), columns = family.parent, space.whole_bounds, space.mask(BINARY, INTEGER)
    up = _entry(key, columns & (x < high[None]))
    return x + up - _entry(random.fold(key, 0), columns & (x > low[None]) & ~up)


def exchange(key: Array, family: Family, space: Space) -> Array:
    return discrete.exchange(key, family.parent, *space.whole_bounds, space.mask("choice")[0])


def borrow(key: Array, family: Family, space: Space, whom: str = "near", more: float = 1) -> Array:
    """A few of the values in which a neighbour differs."""
    x, near = family.parent, getattr(family, whom)
    return jnp.where(discrete.some_of(key, space.mask(*DISCRETE) & (x != near), more), near, x)


def blend(key: Array, family: Family, space: Space, whom: str = "near") -> Array:
    """Each value from the parent or from its neighbour."""
    takes = random.uniform(key, family.parent.shape, np.float32) < 0.5
    return jnp.where(takes & space.mask(*DISCRETE), getattr(family, whom), family.parent)


def splice(key: Array, family: Family, space: Space, whom: str = "mate") -> Array:
    """A stretch of values from a second parent, which keeps adjacent variables together."""
    takes = discrete.segments(key, family.parent.shape) & space.mask(*DISCRETE)
    return jnp.where(takes, getattr(family, whom), family.parent)


def _in_one(kind: str, fn: Callable[[Array, Array, Array], Array], whom: str = "near") -> Move:
    """`fn(key, own, donor's)` in one of the permutations or simplexes, chosen at random."""

    def make(key: Array, family: Family, space: Space) -> Array:
        chosen = _entry(key, jnp.asarray(space.mask(kind)))

        def moved(number: int, own: Array, donors: Array, marked: Array) -> Array:
            dtype = np.int32 if kind == PERMUTATION else own.dtype
            new = fn(random.fold(key, number), own.astype(dtype), donors.astype(dtype))
            return jnp.where(count(marked)[:, None] > 0, new, own)

        return space.each(kind, moved, family.parent, getattr(family, whom), chosen)

    return Move((kind,), make)


def _rearranging(move: int) -> Move:
    return _in_one(PERMUTATION, lambda k, p, _: permutations.rearrange(k, p, np.full(len(p), move)))


def _imitating(move: int, whom: str = "near") -> Move:
    return _in_one(
        PERMUTATION, lambda k, p, q: permutations.imitate(k, p, q, np.full(len(p), move)), whom
    )


def _ordering(by_position: bool, whom: str = "near") -> Move:
    def cross(key: Array, p: Array, q: Array) -> Array:
        return permutations.order_crossover(key, p, q, np.full(len(p), by_position))

    return _in_one(PERMUTATION, cross, whom)


P = functools.partial
MOVES = {
    "change": Move(DISCRETE, change),
    "balance": Move((BINARY, INTEGER), balance),
    "trade": Move((BINARY, INTEGER), trade),
    "exchange": Move(("choice",), exchange),
    "borrow": Move(DISCRETE, borrow),
    "borrow far": Move(DISCRETE, P(borrow, whom="mate")),
    "blend": Move(DISCRETE, blend),
    "blend far": Move(DISCRETE, P(blend, whom="mate")),
    "splice": Move(DISCRETE, splice),
    "splice near": Move(DISCRETE, P(splice, whom="near")),
    "reverse": _rearranging(REVERSE),
    "shift": _rearranging(SHIFT),
    "swap": _rearranging(SWAP),
    "join": _imitating(REVERSE),
    "follow": _imitating(SHIFT),
    "place": _imitating(SWAP),
    "order": _ordering(False),
    "position": _ordering(True),
    "cycle": _in_one(PERMUTATION, permutations.cycle_crossover),
    "transfer": _in_one(SIMPLEX, lambda key, w, _: simplex.transfer(key, w)),
    "concentrate": _in_one(SIMPLEX, lambda key, w, _: simplex.concentrate(key, w)),
}


def offered(space: Space) -> list[Move]:
    return [move for move in MOVES.values() if space.has(*move.kinds)]


def _trial(row: Array, data: tuple[Array, Array, Array, Array, Space]) -> Array:
    key, chosen, pool, rows, space = data
    family = Family(*(item(pool, k)[None] for k in item(rows, row, 1)))
    makers = [move.make for move in offered(space)]
    return lax.switch(item(chosen, row), makers, random.fold(key, row), family, space)[0]


def trials(key: Array, chosen: Array, pool: Array, donors: Donors, space: Space) -> Array:
    """For each row, the trial of its `chosen` move among those offered; zeros if that is below 0."""
    rows = jnp.stack([donors.parent, donors.mate, *donors.near])
    return rows_where(_trial, (key, chosen, pool, rows, space), chosen >= 0)
