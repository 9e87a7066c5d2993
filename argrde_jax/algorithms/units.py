"""A guard for algorithms that compare objectives in their raw units."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax.algorithms.state import Population
from argrde_jax.ops import run_if
from argrde_jax.ops._array import column_bounds, count
from argrde_jax.ops._array.order import kth_of_each

_UNDECIDED, _RAW, _NORMALIZED = np.arange(3, dtype=np.int32)


class Units(NamedTuple):
    """What each objective is multiplied by: 1 as published, or else one over its spread."""

    factor: Array
    spread: Array
    mode: Array

    @classmethod
    def raw(cls, population: Population) -> "Units":
        zero = jnp.zeros_like(population.f[0])
        return cls(zero + 1, zero, jnp.asarray(_UNDECIDED))

    def applied(self, population: Population) -> Population:
        return population._replace(f=population.f * self.factor[None])

    def updated(self, population: Population, normalize: bool | None) -> "Units":
        """With `normalize=None`, the first population decides whether raw units would be useless.

        They are if the best twentieth of one objective spans 3,000 times the whole range of
        another, or if all ranges are tiny or huge.
        """
        if normalize is False:
            return self
        mask = population.violation < jnp.inf

        def measured(units: Units) -> Units:
            low, high = column_bounds(population.f, mask)
            whole, above = high - low, jnp.abs(population.f.T - low[:, None])
            is_new = units.mode == _UNDECIDED
            k = jnp.maximum(count(mask) * jnp.where(is_new, 1, 15) // 20, 2)
            part = kth_of_each(above, mask, k)
            is_useless = part.max() > 3000 * jnp.where(whole > 0, whole, jnp.inf).min()
            is_useless |= (whole.max() < 1e-3) | (whole.max() > 1e15)
            mode = jnp.where(is_new & ~(is_useless | bool(normalize)), _RAW, _NORMALIZED)
            # Later spreads are upper quartiles, which a few stray members cannot inflate. One that
            # collapsed would gain weight and collapse further, so they shrink slowly.
            spread = jnp.where(is_new, whole, jnp.maximum(part, 0.97 * units.spread))
            factor = jnp.where((mode == _NORMALIZED) & (spread > 1e-30), 1 / spread, units.factor)
            return Units(factor, spread, mode)

        return run_if((self.mode != _RAW) & (count(mask) > 1), measured, self)
