"""Choosing parents."""

from collections.abc import Iterable

import jax.numpy as jnp
from jax import Array
from jaxtyping import Float, Int

from argrde_jax._xla import sequential, settle, stage
from argrde_jax.ops._array import add_all, indices, order_key, random, take


@stage("n")
def tournament(key: Array, merits: tuple[Array, ...], n: int) -> Int[Array, " n"]:
    """The winners of `n` binary tournaments. The first merit that differs decides; smaller wins.

    Args:
        key: A JAX key, or its two words.
        merits: A tuple of arrays, each with a value for every member.
        n: How many winners.

    Returns:
        Their rows (n,).

    >>> ops.tournament(jax.random.key(0), (np.array([0.3, 0.1, 0.2]),), 5).shape
    (5,)
    """
    a, b = settle(random.integers(key, (2, n), len(merits[0])))
    pairs: Iterable[Iterable[Array]] = (
        (take(merit, a), take(merit, b)) for merit in reversed(merits)
    )
    if not sequential():  # one gather for all
        keys = jnp.stack([order_key(merit) for merit in reversed(merits)], 1)
        pairs = jnp.moveaxis(take(keys, jnp.stack([a, b])), 2, 0)
    winner = a
    for p, q in pairs:
        winner = jnp.where(p == q, winner, jnp.where(p < q, a, b))
    return settle(winner)


@stage("candidates")
def near_mates(key: Array, f: Float[Array, "n m"], candidates: int) -> Int[Array, " n"]:
    """For each member, the nearest of some others drawn at random."""
    n = len(f)
    drawn = random.integers(key, (candidates, n), n - 1)
    drawn = settle(drawn + (drawn >= indices(n)[None]))
    gaps = settle(add_all((take(column, drawn) - column[None]) ** 2 for column in settle(f.T)))
    return settle(jnp.where(gaps == gaps.min(0)[None], drawn, 0).max(0))


@stage()
def nearest_two(
    g: Float[Array, "n m"], rows: Int[Array, " k"], candidates: Int[Array, "c k"]
) -> tuple[Array, Array]:
    """For each of `rows`, the two nearest different members among its candidates."""
    rows, candidates = settle((rows, candidates))
    terms = ((take(column, candidates) - take(column, rows)[None]) ** 2 for column in settle(g.T))
    gaps = settle(jnp.where(candidates == rows[None], jnp.inf, add_all(terms)))

    def nearest(gaps: Array) -> Array:
        least, found = gaps[0], candidates[0]
        for gap, candidate in zip(gaps[1:], candidates[1:], strict=True):
            least, found = jnp.minimum(least, gap), jnp.where(gap < least, candidate, found)
        return settle(found)

    first = nearest(gaps)
    return first, nearest(jnp.where(candidates == first[None], jnp.inf, gaps))
