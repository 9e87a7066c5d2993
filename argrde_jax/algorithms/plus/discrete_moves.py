"""Operators for bits, choices, integers, permutations and weights.

Each makes one trial (1, D) of a parent `x`, and may borrow from its neighbour in objective space.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax import ops
from argrde_jax.algorithms.parts import by_kind
from argrde_jax.algorithms.plus.source import Offspring, Operator, Source, weight_of
from argrde_jax.ops._array import count, item, random
from argrde_jax.ops._array.rows import rows_where
from argrde_jax.ops.discrete import around, entry_of, segments
from argrde_jax.ops.permutations import REVERSE, SHIFT, SWAP
from argrde_jax.variables.space import (
    BINARY,
    CHOICE,
    DISCRETE,
    INTEGER,
    PERMUTATION,
    SIMPLEX,
    UNORDERED,
    Space,
)

_COUNTS = (BINARY, INTEGER)
_REACH = 3.0  # of a local crossover to each side, on average


class Move(NamedTuple):
    kinds: tuple[str, ...]  # it is offered in a space that has any of these
    make: Callable[[Array, Array, Array, Space], Array]


def _reset(key: Array, x: Array, neighbour: Array, space: Space) -> Array:
    """One variable takes another value, and now and then a few more do."""
    return by_kind.nudged(key, x, space, space.mask(*DISCRETE), 0.3)


def _adjacent_reset(key: Array, x: Array, neighbour: Array, space: Space) -> Array:
    """Two adjacent variables take other values."""
    first = entry_of(key, jnp.asarray(space.mask(*UNORDERED)))
    return by_kind.with_other_values(random.fold(key, 0), x, space, first | jnp.roll(first, 1, 1))


def _creep(key: Array, x: Array, neighbour: Array, space: Space) -> Array:
    """A variable goes up or down by 1, with equal chances. So a sparse selection can shrink."""
    (low, high), is_up = space.whole_bounds, random.uniform(key, (1, 1), np.float32) < 0.5
    fits = space.mask(*_COUNTS) & jnp.where(is_up, x < high[None], x > low[None])
    return x + jnp.where(entry_of(random.fold(key, 0), fits), jnp.where(is_up, 1, -1), 0)


def _paired_creep(key: Array, x: Array, neighbour: Array, space: Space) -> Array:
    """One variable goes up by 1 and another down, which keeps their total."""
    (low, high), columns = space.whole_bounds, space.mask(*_COUNTS)
    up = entry_of(key, columns & (x < high[None]))
    return x + up - entry_of(random.fold(key, 0), columns & (x > low[None]) & ~up)


def _exchange(key: Array, x: Array, neighbour: Array, space: Space) -> Array:
    return ops.exchange(key, x, *space.whole_bounds, space.mask(CHOICE)[0])


def _crossover(where: Callable[[Array, Array], Array]) -> Move:
    """The neighbour's values at `where(key, the entries in which it differs)`."""

    def make(key: Array, x: Array, neighbour: Array, space: Space) -> Array:
        differs = space.mask(*DISCRETE) & (x != neighbour)
        return jnp.where(differs & where(key, differs), neighbour, x)

    return Move(UNORDERED, make)


def _in_one(kind: str, fn: Callable[[Array, Array, Array], Array]) -> Move:
    """`fn(key, the parent's, the neighbour's)` in a random one of the permutations or simplexes."""

    def make(key: Array, x: Array, neighbour: Array, space: Space) -> Array:
        def moved(number: int, own: Array, other: Array, marked: Array) -> Array:
            dtype = np.int32 if kind == PERMUTATION else own.dtype
            new = fn(random.fold(key, number), own.astype(dtype), other.astype(dtype))
            return jnp.where(count(marked)[:, None] > 0, new, own)

        return space.each(kind, moved, x, neighbour, entry_of(key, jnp.asarray(space.mask(kind))))

    return Move((kind,), make)


def _rearranging(how: int) -> Move:
    return _in_one(PERMUTATION, lambda k, p, _: ops.rearrange(k, p, jnp.full(len(p), how)))


def _with_neighbour(fn: Callable[..., Array], how: int | bool) -> Move:
    return _in_one(PERMUTATION, lambda k, p, q: fn(k, p, q, jnp.full(len(p), how)))


MOVES = {
    "reset": Move(DISCRETE, _reset),
    "adjacent reset": Move(UNORDERED, _adjacent_reset),
    "creep": Move(_COUNTS, _creep),
    "paired creep": Move(_COUNTS, _paired_creep),
    "exchange": Move((CHOICE,), _exchange),
    "uniform crossover": _crossover(lambda key, a: random.uniform(key, a.shape, np.float32) < 0.5),
    "two-point crossover": _crossover(lambda key, a: segments(key, a.shape)),
    "local crossover": _crossover(lambda key, a: around(key, a, _REACH)),
    "inversion": _rearranging(REVERSE),
    "insertion": _rearranging(SHIFT),
    "swap": _rearranging(SWAP),
    "inver-over": _with_neighbour(ops.imitate, REVERSE),
    "guided insertion": _with_neighbour(ops.imitate, SHIFT),
    "guided swap": _with_neighbour(ops.imitate, SWAP),
    "order crossover": _with_neighbour(ops.order_crossover, False),
    "position-based crossover": _with_neighbour(ops.order_crossover, True),
    "cycle crossover": _in_one(PERMUTATION, ops.cycle_crossover),
    "transfer": _in_one(SIMPLEX, lambda key, w, _: ops.transfer(key, w)),
    "concentrate": _in_one(SIMPLEX, lambda key, w, _: ops.concentrate(key, w)),
}


class DiscreteMoves(Source):
    name = "discrete_moves"

    @property
    def moves(self) -> list[Move]:
        return [move for move in MOVES.values() if self.space.has(*move.kinds)]

    @property
    def is_applicable(self) -> bool:
        return bool(self.moves)

    @property
    def operators(self) -> list[Operator]:
        return [Operator(weight_of(self.space, move.kinds)) for move in self.moves]

    def propose(
        self, key: Array, own: tuple, offspring: Offspring, choice: Array
    ) -> tuple[Offspring, tuple]:
        parents, makers = offspring.parents, [move.make for move in self.moves]
        key, neighbours = random.fold(key, 7), parents.near[0]

        def trial(row: Array) -> Array:
            x = item(parents.pool.x, item(parents.base, row))[None]
            neighbour = item(parents.pool.x, item(neighbours, row))[None]
            given = random.fold(key, row), x, neighbour, self.space
            return lax.switch(item(choice, row), makers, *given)[0]

        x = jnp.where(choice[:, None] >= 0, rows_where(trial, choice >= 0), offspring.x)
        return offspring._replace(x=x), own
