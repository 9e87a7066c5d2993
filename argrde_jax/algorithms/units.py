"""A guard for algorithms that compare objectives in their raw units."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from argrde_jax.algorithms.base import Population
from argrde_jax.ops.arrays import column_bounds


def _ill_scaled(span: Array) -> Array:
    largest, smallest = span.max(), jnp.where(span > 0, span, jnp.inf).min()
    return (largest > 1e3 * smallest) | (largest < 1e-3) | (largest > 1e15)


class Units(NamedTuple):
    """What each objective is multiplied by: 1 as published, or else one over its range."""

    factor: Array
    first_span: Array

    @classmethod
    def raw(cls, population: Population) -> "Units":
        return cls(jnp.ones_like(population.f[0]), jnp.zeros_like(population.f[0]))

    def updated(self, population: Population, normalize: bool | None) -> "Units":
        """With `normalize=None`, ranges are used only while raw units would be useless.

        That is when the ranges differ more than 1,000-fold, or are all tiny or huge, both in the
        first population and now.
        """
        if normalize is False:
            return self
        low, high = column_bounds(population.f, population.violation < jnp.inf)
        first = jnp.where(self.first_span > 0, self.first_span, high - low)
        shrunk = jnp.where(first > 0, (high - low) / first, 0)
        # A range that collapses gains weight and collapses further, so it is given a floor.
        span = first * jnp.maximum(shrunk, 1e-3 * shrunk.max())
        factor = jnp.where(span > 1e-30, 1 / span, self.factor)
        wanted = normalize or _ill_scaled(first) & _ill_scaled(high - low)
        return Units(jnp.where(wanted, factor, 1), first)
