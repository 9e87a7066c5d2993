"""Objectives in one byte each, which rule out most dominance at a quarter of the cost."""

import functools
import operator
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax._xla import settle
from argrde_jax.ops._array import (
    bits_float,
    column_bounds,
    count,
    float_bits,
    indices,
    item,
    lowest,
    summed,
)


def is_worth_a_sketch(n_obj: int, n: int) -> bool:
    """With few objectives a row is short, and most members dominate some other."""
    return n_obj >= 6 and 128 < n <= 2**16


class Sketch(NamedTuple):
    """A value that is no larger than another has a level that is no higher."""

    levels: Array  # (M, n)
    names: Array  # (2, n): the bytes of each member's index

    @classmethod
    def of(cls, columns: Array, mask: Array) -> "Sketch":
        """Half of the levels lie below the geometric mean, which far points hardly move."""
        low, _ = column_bounds(columns.T, mask)
        gaps = settle(jnp.where(mask[None], columns - low[:, None], 0).astype(np.float32))
        logs = summed(float_bits(gaps) >> 16) // jnp.maximum(count(gaps > 0), 1)
        usual = settle(jnp.clip(bits_float(logs << 16), 1e-30, 1e30))[:, None]
        levels = 255 - (255 * usual / (gaps + usual)).astype(np.int32)
        slots = indices(len(mask))
        return cls(*settle((levels.astype(np.uint8), jnp.stack([slots, slots >> 8]).astype("u1"))))

    def may_dominate(self, j: Array, gone: Array) -> Array:
        """False only if member `j` dominates none of those with a 0 in `gone`."""
        own, name = item(self.levels, j, 1), item(self.names, j, 1)
        worse = (lax.max(a, row) - row for a, row in zip(own, self.levels, strict=True))
        is_itself = (self.names[0] == name[0]) & (self.names[1] == name[1])
        return lowest(functools.reduce(operator.or_, worse, gone | is_itself)) == 0
