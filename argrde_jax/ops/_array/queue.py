"""A pool of members in random order, served from its front without ever being sorted.

A queue holds one ticket per slot: random high bits above the slot's own index. The smallest ticket
is the first in line, and a slot outside the pool holds the largest integer. `n` is the number of
members, which a queue's length may exceed.
"""

from collections.abc import Callable
from typing import TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from argrde_jax._xla import settle
from argrde_jax.ops._array import indices, lowest, random

T = TypeVar("T")
Queue = Int[Array, " slots"]

_NOBODY = np.int32(2**31 - 1)


def _member(ticket: Array, n: int) -> Array:
    return ticket & (2 ** (n - 1).bit_length() - 1)


def _after(queue: Queue, ticket: Array) -> Array:
    return lowest(jnp.where(queue > ticket, queue, _NOBODY))


def shuffled(key: Array, pool: Bool[Array, " slots"], n: int) -> Queue:
    tickets = (random.bits(key, pool.shape) >> 2).astype(np.int32)
    return settle(jnp.where(pool, tickets - _member(tickets, n) + indices(len(pool)), _NOBODY))


def leading(queue: Queue, n: int, k: int) -> list[Array]:
    """The first `k` members. A queue that runs out repeats its last."""
    tickets = [lowest(queue)]
    while len(tickets) < k:
        following = _after(queue, tickets[-1])
        tickets.append(jnp.where(following == _NOBODY, tickets[-1], following))
    return [_member(ticket, n) for ticket in tickets]


def only(queue: Queue, stays: Bool[Array, " slots"]) -> Queue:
    """The queue without the other members, in the same order."""
    return settle(jnp.where(stays, queue, _NOBODY))


def serve(
    queue: Queue, n: int, most: Array, visit: Callable[[Array, T], T], value: T
) -> tuple[T, Bool[Array, " slots"]]:
    """`value = visit(member, value)` for up to `most` members in turn, and who was served."""

    def step(carry: tuple[Array, Array, Array, T]) -> tuple[Array, Array, Array, T]:
        ticket, done, _, value = carry
        return _after(queue, ticket), done + 1, ticket, visit(_member(ticket, n), value)

    start = (lowest(queue), jnp.int32(0), jnp.int32(-1), value)
    *_, last, value = lax.while_loop(lambda c: (c[0] < _NOBODY) & (c[1] < most), step, start)
    return value, queue <= last
