"""Descents: points that follow the slope of a merit of their own, one reverse pass a step.

Each keeps its best point so far. A step that gains is kept and shown to the optimiser, which gives
the next direction; one that does not is tried again at half the length.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax.algorithms.gradient.optimizers import Optimizer
from argrde_jax.ops._array import clip, where_rows
from argrde_jax.ops.aims import Aim, merit, repriced
from argrde_jax.ops.descent import is_blocked
from argrde_jax.variables.space import Space

_SHORTEST, _LONGEST = 1e-12, 0.3  # of a step, as a root mean square of shares of the ranges
_FIRST_LENGTH = 0.05  # at most
_MOST_BOOST = 1e6
_STEEP = 0.75  # of the slope at a step's start; if so much is left at its end, it was too short
_PACE_RATE = 0.3


class StepLength(NamedTuple):
    """How far to go along a direction: as far as its optimiser says, within what has worked."""

    length: Array  # of the last step
    reach: Array  # the most for the next
    boost: Array  # on the optimiser's own length, for one whose rate is too low

    @classmethod
    def first(cls, length: Array) -> "StepLength":
        length = jnp.clip(length, _SHORTEST, _LONGEST)
        return cls(length, length, jnp.ones_like(length))

    def after(self, has_gained: Array, is_still_steep: Array) -> "StepLength":
        """A step that gained allows twice its length, and one that did not, half."""
        longer = jnp.maximum(0.9 * self.reach, 2 * self.length)
        reach = jnp.clip(jnp.where(has_gained, longer, self.length / 2), _SHORTEST, _LONGEST)
        boost = self.boost * jnp.where(has_gained, jnp.where(is_still_steep, 2, 0.9), 0.5)
        return StepLength(self.length, reach, jnp.clip(boost, 1, _MOST_BOOST))

    def along(self, own_length: Array, is_informed: Array) -> "StepLength":
        """An optimiser that has seen only one slope knows nothing of lengths yet."""
        wanted = jnp.where(is_informed, self.boost * own_length, jnp.inf)
        return self._replace(length=jnp.minimum(wanted, self.reach))


class Point(NamedTuple):
    x: Array
    f: Array
    g: Array  # the constraints' values
    slope: Array  # of the merit, per whole range of each variable


class Descents(NamedTuple):
    """Each array has a row for each descent."""

    best: Point
    aim: Aim  # of the next reverse pass
    best_aim: Aim  # that of the best point's slope, so that a short enough step always gains
    trial: Array  # where each is evaluated next
    direction: Array  # in shares of the ranges
    step: StepLength
    first_gain: Array  # what the first step of a descent is sized for
    steepness: Array  # at the start of the descent; the optimiser sees slopes in this unit
    optimizer_state: PyTree
    informed: Array  # how many slopes the optimiser has seen
    age: Array  # the steps of this descent so far
    pace: Array  # their recent gain in merit

    @classmethod
    def at(cls, x: Array, aim: Aim, first_gain: Array, optimizer: Optimizer) -> "Descents":
        """Descents that begin with the slopes at these points."""
        zeros, counts = jnp.zeros(len(x), x.dtype), jnp.zeros(len(x), np.int32)
        best = Point(x, aim.origin, jnp.zeros_like(aim.multipliers), jnp.zeros_like(x))
        step, state = StepLength.first(zeros), jax.vmap(optimizer.init)(x)
        return cls(
            best, aim, aim, x, best.slope, step, first_gain, zeros, state, counts, counts, zeros
        )

    def stepped(
        self, tried: Point, is_valid: Array, space: Space, optimizer: Optimizer
    ) -> "Descents":
        """After a reverse pass at each trial. `is_valid` marks those with finite values."""
        best, is_new, span = self.best, self.age == 0, (space.upper - space.lower)[None]
        per_range = jnp.where(span > 0, 1 / span, 0)
        gain = merit(best.f, best.g, self.best_aim) - merit(tried.f, tried.g, self.best_aim)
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

        move, own_length = (tried.x - best.x) * per_range, _length(direction)
        is_still_steep = _dot(slope, move) < _STEEP * _dot(best.slope, move)
        first = self.first_gain * own_length / (steepness * abs(_dot(slope, direction)))
        step = where_rows(
            is_new,
            StepLength.first(jnp.where(first < _FIRST_LENGTH, first, _FIRST_LENGTH)),
            self.step.after(has_gained, is_still_steep),
        ).along(own_length, informed > 1)

        best = where_rows(moves, tried._replace(slope=slope), best)
        factor = jnp.where(own_length > 0, step.length / own_length, 0)[:, None]
        return self._replace(
            best=best,
            aim=where_rows(has_gained, repriced(self.aim, self.best.g, tried.g), self.aim),
            best_aim=where_rows(moves, self.aim, self.best_aim),
            trial=clip(best.x + factor * direction * span, space.lower, space.upper),
            direction=direction,
            step=step,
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
