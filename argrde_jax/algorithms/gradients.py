"""Gradient steps beside a population: what a run keeps for them, and one generation of theirs.

In such a generation a third as many descenders as there are members take a step each. The members
take in their trials like any others. docs/gradients.md has the design.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import ops
from argrde_jax.algorithms import breeding, launches
from argrde_jax.algorithms.descenders import Descenders, Point, where_rows
from argrde_jax.algorithms.gradient.optimizers import Optimizer
from argrde_jax.algorithms.launches import Outset
from argrde_jax.algorithms.state import Population, State
from argrde_jax.algorithms.turns import Grace, Turns
from argrde_jax.ops._array import column_bounds, count, indices, random, take
from argrde_jax.ops.intake import SKIPPED
from argrde_jax.ops.progress import front_gain
from argrde_jax.ops.scaling import usable_span
from argrde_jax.problems.model import violation
from argrde_jax.problems.reversing import Request, passes, points_evaluated
from argrde_jax.problems.space import Space

_FEW, _SHRINKING = 0.2, 0.9  # a front of so small a share of the members shrinks the units slowly


class Standing(NamedTuple):
    """The members' objectives after a generation."""

    f: Array
    front: Array
    violation: Array  # the least

    def gain_over(self, earlier: "Standing", units: Array) -> Array:
        """From 0 to 1: in units of the front's range, or as the share of the violation cut."""
        old, new = ((each.f - self.f[:1]) / units[None] for each in (earlier, self))
        gain = front_gain(old, earlier.front, new, self.front)
        gain = jnp.where(earlier.violation > 0, 1 - self.violation / earlier.violation, gain)
        return jnp.where(gain > 0, jnp.minimum(gain, 1), 0)


class Descent(NamedTuple):
    """What a run keeps for its gradient steps."""

    descenders: Descenders
    grace: Grace
    turns: Turns
    standing: Standing
    units: Array  # the front's range, lately
    box_units: Array  # that of the first population

    @classmethod
    def begun(cls, key: Array, points: Population, g: Array, optimizer: Optimizer) -> "Descent":
        """From the first population and its constraint values."""
        x, k, is_valid = points.x, passes(len(points.x)), points.violation < jnp.inf
        has_values = jnp.isfinite(points.f).all(1)
        f = where_rows(has_values, points.f, jnp.zeros_like(points.f))
        units = usable_span(*column_bounds(f, is_valid & has_values))
        g_units = usable_span(*column_bounds(g, is_valid))
        descenders = Descenders.at(x[:k], *launches.first(key, f[:k], units, g_units), optimizer)
        standing = Standing(f, points.feasible, points.violation.min())
        return cls(
            descenders, Grace.first(k, f.dtype), Turns.first(f.dtype), standing, units, units
        )

    @property
    def is_due(self) -> Array:
        """Whether the next generation, or the one that has been asked for, is of gradient steps."""
        return self.turns.is_due

    def idle(self, n: int) -> Array:
        """The rows of that generation's points that are not evaluated."""
        return self.is_due & (indices(n) >= points_evaluated(n))

    def request(self, space: Space) -> Request:
        """With the aims for objectives that have the user's signs."""
        aim = self.descenders.aim
        signed = aim._replace(origin=space.signed(aim.origin), units=space.signed(aim.units))
        return Request(self.is_due, signed)

    def units_of(self, f: Array, front: Array) -> Array:
        """The range of a front, unless that is lost in rounding or the front has collapsed."""
        low, high = column_bounds(f, front)
        rounding = 100 * jnp.finfo(f.dtype).eps * abs(low) + 1e-12 * self.box_units
        lately = jnp.where(count(front) < _FEW * len(f), _SHRINKING * self.units, 0)
        return jnp.maximum(high - low, jnp.maximum(rounding, lately))

    def trials(self, key: Array, members: Array, space: Space) -> Array:
        """The descenders' points. The one or two evaluations that are left go to mutants."""
        n, x = len(members), self.descenders.trial
        if spare := points_evaluated(n) - len(x):
            parents = take(members, random.integers(key, (spare,), n))
            mutants = breeding.nudged(random.fold(key, 0), parents, space, np.ones((1, 1), bool), 0)
            x = jnp.concatenate([x, mutants])
        return jnp.concatenate([x, members[len(x) :]])


class Found(NamedTuple):
    """Of the points of an `ask`: their objectives and constraint values, and slopes."""

    f: Array
    g: Array
    violation: Array
    slopes: Array  # of the leading points, in the user's units, if the step was one of gradients

    @classmethod
    def of(cls, state: State, f: Array, g: Array, slopes: Array) -> "Found":
        """From the values that `tell` was given. Objectives that were skipped stay NaN."""
        total = violation(g)
        is_skipped = jnp.isnan(f) & (total[:, None] > 0) & bool(state.space.skipping)
        is_valid = (jnp.isfinite(f) | is_skipped).all(1)
        if state.repairs is not None:
            is_valid &= ~state.repairs.is_outside
        return cls(state.space.signed(f), g, jnp.where(is_valid, total, jnp.inf), slopes)


def after_generation(
    key: Array, state: State, found: Found, front: Array, isolation: Array, optimizer: Optimizer
) -> Descent:
    """Once the members have taken in the trials, of either kind."""
    descent, members, space = state.gradient, state.population, state.space
    front &= members.feasible
    leading = jnp.where(count(front) > 0, front, members.violation < jnp.inf)
    members = members._replace(f=jnp.where(members.f == SKIPPED, 0, members.f))
    units = descent.units_of(members.f, leading)
    outset = Outset(members, leading, isolation, units, descent.box_units)

    def step(last: tuple[Descenders, Grace]) -> tuple[Descenders, Grace]:
        (descenders, grace), k = last, len(found.slopes)
        x = state.asked[:k]  # a repair may have moved them
        tried = Point(x, found.f[:k], found.g[:k], space.slopes_per_range(x, found.slopes))
        descenders = descenders.stepped(tried, found.violation[:k] < jnp.inf, space, optimizer)
        lag = launches.lags(descenders, outset)
        are_over = launches.are_over(descenders, lag, outset)
        grace = grace.after(are_over, (descenders.best.g <= 0).all(1), -lag)
        anew = Descenders.at(*launches.later(key, descenders.aim, outset, space), optimizer)
        return where_rows(are_over, anew, descenders), grace

    def begin(_: Descent) -> Descent:
        points = Population(state.asked, found.f, found.violation)
        return Descent.begun(key, points, found.g, optimizer)

    last = descent.descenders, descent.grace
    descenders, grace = ops.run_if(descent.is_due, step, last)
    standing = Standing(members.f, front, members.violation.min())
    gain = standing.gain_over(descent.standing, units)
    turns = descent.turns.after(gain, grace.share)
    descent = Descent(descenders, grace, turns, standing, units, descent.box_units)
    return ops.run_if(state.evaluations == len(state.asked), begin, descent)
