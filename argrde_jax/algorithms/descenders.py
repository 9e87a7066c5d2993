"""Descenders: points that follow the slope of a merit of their own, one reverse pass a step.

Each keeps its best point so far. A step that gains is kept and shown to the optimiser, which gives
the next direction; one that does not is tried again at half the length.
"""

from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax.algorithms.gradient.optimizers import Optimizer
from argrde_jax.ops.aims import Aim, merit, repriced
from argrde_jax.ops.descent import Stride, is_blocked
from argrde_jax.ops.variation import clip
from argrde_jax.problems.space import Space

T = TypeVar("T")

_FIRST_LENGTH = 0.05  # at most, as a root mean square of shares of the ranges
_STEEP = 0.75  # of the slope at a step's start; if so much is left at its end, it was too short
_PACE_RATE = 0.3


def where_rows(mask: Array, new: T, old: T) -> T:
    """For each row, `new` or `old`. They are arrays, or pytrees of arrays."""

    def chosen(a: Array, b: Array) -> Array:
        return jnp.where(mask.reshape(-1, *[1] * (jnp.ndim(b) - 1)), a, b)

    return jax.tree.map(chosen, new, old)


class Point(NamedTuple):
    x: Array
    f: Array
    g: Array  # the constraints' values
    slope: Array  # of the merit, per whole range of each variable


class Descenders(NamedTuple):
    """Each array has a row for each descender."""

    best: Point
    aim: Aim  # of the next reverse pass
    judge: Aim  # that of the best point's slope, so that a short enough step always gains
    trial: Array  # where each is evaluated next
    direction: Array  # in shares of the ranges
    stride: Stride
    first_gain: Array  # what the first step of a descent is sized for
    steepness: Array  # at the start of the descent; the optimiser sees slopes in this unit
    optimizer_state: PyTree
    informed: Array  # how many slopes the optimiser has seen
    age: Array  # the steps of this descent so far
    pace: Array  # their recent gain in merit

    @classmethod
    def at(cls, x: Array, aim: Aim, first_gain: Array, optimizer: Optimizer) -> "Descenders":
        """Descents that begin with the slopes at these points."""
        zeros, counts = jnp.zeros(len(x), x.dtype), jnp.zeros(len(x), np.int32)
        best = Point(x, aim.origin, jnp.zeros_like(aim.multipliers), jnp.zeros_like(x))
        stride, state = Stride.first(zeros), jax.vmap(optimizer.init)(x)
        return cls(
            best, aim, aim, x, best.slope, stride, first_gain, zeros, state, counts, counts, zeros
        )

    def stepped(
        self, tried: Point, is_valid: Array, space: Space, optimizer: Optimizer
    ) -> "Descenders":
        """After a reverse pass at each trial. `is_valid` marks those with finite values."""
        best, is_new, span = self.best, self.age == 0, (space.upper - space.lower)[None]
        per_range = jnp.where(span > 0, 1 / span, 0)
        gain = merit(best.f, best.g, self.judge) - merit(tried.f, tried.g, self.judge)
        has_gained = is_valid & ~is_new & (gain > 0)
        moves = has_gained | is_valid & is_new

        # Slopes count only where a step can follow them, and relative to the descent's first.
        blocked = is_blocked(tried.slope, tried.x, space.lower[None], space.upper[None])
        slope = jnp.where(blocked, 0, tried.slope)
        steepness = jnp.where(is_new, abs(slope).max(1), self.steepness)
        slope *= jnp.where(steepness > 0, 1 / steepness, 0)[:, None]

        # An optimiser that points uphill has been misled by its past, and starts anew.
        shares = tried.x * per_range
        update, state = jax.vmap(optimizer.update)(slope, self.optimizer_state, shares)
        update = jnp.where(slope == 0, 0, update)
        descent = _dot(update, slope)
        is_misled = moves & ~((descent < 0) & (descent > -jnp.inf))
        state = where_rows(is_misled, jax.vmap(optimizer.init)(shares), state)
        direction = where_rows(moves, where_rows(is_misled, -slope, update), self.direction)
        informed = jnp.where(is_misled, 0, self.informed + moves)

        step, own_length = (tried.x - best.x) * per_range, _length(direction)
        is_still_steep = _dot(slope, step) < _STEEP * _dot(best.slope, step)
        first = self.first_gain * own_length / (steepness * abs(_dot(slope, direction)))
        stride = where_rows(
            is_new,
            Stride.first(jnp.where(first < _FIRST_LENGTH, first, _FIRST_LENGTH)),
            self.stride.after(has_gained, is_still_steep),
        ).along(own_length, informed > 1)

        best = where_rows(moves, tried._replace(slope=slope), best)
        factor = jnp.where(own_length > 0, stride.length / own_length, 0)[:, None]
        return self._replace(
            best=best,
            aim=where_rows(has_gained, repriced(self.aim, self.best.g, tried.g), self.aim),
            judge=where_rows(moves, self.aim, self.judge),
            trial=clip(best.x + factor * direction * span, space.lower, space.upper),
            direction=direction,
            stride=stride,
            steepness=steepness,
            optimizer_state=where_rows(moves, state, self.optimizer_state),
            informed=informed,
            age=self.age + 1,
            pace=self.pace + _PACE_RATE * (jnp.where(has_gained, gain, 0) - self.pace),
        )

    @property
    def is_flat(self) -> Array:
        """Which have no slope to follow, or began at a point without finite values."""
        return ~(_length(self.direction) > 0)


def _dot(a: Array, b: Array) -> Array:
    return jnp.einsum("kd,kd->k", a, b, precision="highest")


def _length(a: Array) -> Array:
    return jnp.sqrt(_dot(a, a) / a.shape[1])
