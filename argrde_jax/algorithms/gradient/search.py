"""The gradient search beside a population: what a run keeps for it, and one generation of it.

In such a generation a third as many descents as there are members take a step each. The members
take in their trials like any others. docs/gradients.md has the design.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax import ops
from argrde_jax.algorithms.gradient import restart_rule
from argrde_jax.algorithms.gradient.allocation import Allocation, Patience
from argrde_jax.algorithms.gradient.descents import Descents, Point
from argrde_jax.algorithms.gradient.optimizers import Optimizer
from argrde_jax.algorithms.gradient.restart_rule import Leaders
from argrde_jax.algorithms.parts.by_kind import nudged
from argrde_jax.algorithms.state import Population, State, step_key
from argrde_jax.evaluate.functions import violation
from argrde_jax.evaluate.gradients import Request, passes, points_evaluated
from argrde_jax.ops._array import (
    column_bounds,
    count,
    indices,
    random,
    take,
    usable_span,
    where_rows,
)
from argrde_jax.ops.intake import SKIPPED
from argrde_jax.ops.progress import front_gain
from argrde_jax.variables.space import Space

T = TypeVar("T")

_FEW, _SHRINKING = 0.2, 0.9  # a front of so small a share of the members shrinks the units slowly


class Snapshot(NamedTuple):
    """The members' objectives after a generation."""

    f: Array
    front: Array
    violation: Array  # the least

    def gain_over(self, earlier: "Snapshot", units: Array) -> Array:
        """From 0 to 1: in units of the front's range, or as the share of the violation cut."""
        old, new = ((each.f - self.f[:1]) / units[None] for each in (earlier, self))
        gain = front_gain(old, earlier.front, new, self.front)
        gain = jnp.where(earlier.violation > 0, 1 - self.violation / earlier.violation, gain)
        return jnp.where(gain > 0, jnp.minimum(gain, 1), 0)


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


class GradientSearch(NamedTuple):
    """What a run keeps for its gradient steps."""

    descents: Descents
    patience: Patience
    allocation: Allocation
    snapshot: Snapshot
    units: Array  # the front's range, lately
    box_units: Array  # that of the first population

    @classmethod
    def begun(
        cls, key: Array, points: Population, g: Array, optimizer: Optimizer
    ) -> "GradientSearch":
        """From the first population and its constraint values."""
        x, k, is_valid = points.x, passes(len(points.x)), points.violation < jnp.inf
        has_values = jnp.isfinite(points.f).all(1)
        f = where_rows(has_values, points.f, jnp.zeros_like(points.f))
        units = usable_span(*column_bounds(f, is_valid & has_values))
        g_units = usable_span(*column_bounds(g, is_valid))
        descents = Descents.at(x[:k], *restart_rule.first(key, f[:k], units, g_units), optimizer)
        snapshot = Snapshot(f, points.feasible, points.violation.min())
        return cls(
            descents, Patience.first(k, f.dtype), Allocation.first(f.dtype), snapshot, units, units
        )

    @property
    def is_due(self) -> Array:
        """Whether the next generation, or the one that has been asked for, is of gradient steps."""
        return self.allocation.is_due

    def idle(self, n: int) -> Array:
        """The rows of that generation's points that are not evaluated."""
        return self.is_due & (indices(n) >= points_evaluated(n))

    def request(self, space: Space) -> Request:
        """With the aims for objectives that have the user's signs."""
        aim = self.descents.aim
        signed = aim._replace(origin=space.signed(aim.origin), units=space.signed(aim.units))
        return Request(self.is_due, signed)

    def units_of(self, f: Array, front: Array) -> Array:
        """The range of a front, unless that is lost in rounding or the front has collapsed."""
        low, high = column_bounds(f, front)
        rounding = 100 * jnp.finfo(f.dtype).eps * abs(low) + 1e-12 * self.box_units
        lately = jnp.where(count(front) < _FEW * len(f), _SHRINKING * self.units, 0)
        return jnp.maximum(high - low, jnp.maximum(rounding, lately))

    def trials(self, key: Array, members: Array, space: Space) -> Array:
        """The descents' points. The one or two evaluations that are left go to mutants."""
        n, x = len(members), self.descents.trial
        if spare := points_evaluated(n) - len(x):
            parents = take(members, random.integers(key, (spare,), n))
            mutants = nudged(random.fold(key, 0), parents, space, np.ones((1, 1), bool), 0)
            x = jnp.concatenate([x, mutants])
        return jnp.concatenate([x, members[len(x) :]])

    def observe(
        self, state: State, found: Found, front: Array, isolation: Array, optimizer: Optimizer
    ) -> "GradientSearch":
        """Once the members have taken in the trials, whether bred or of gradient steps."""
        members, space = state.population, state.space
        key = step_key(state.key, state.evaluations, 4)
        front &= members.feasible
        leading = jnp.where(count(front) > 0, front, members.violation < jnp.inf)
        members = members._replace(f=jnp.where(members.f == SKIPPED, 0, members.f))
        units = self.units_of(members.f, leading)
        leaders = Leaders(members, leading, isolation, units, self.box_units)

        def step(last: tuple[Descents, Patience]) -> tuple[Descents, Patience]:
            (descents, patience), k = last, len(found.slopes)
            x = state.asked[:k]  # a repair may have moved them
            tried = Point(x, found.f[:k], found.g[:k], space.slopes_per_range(x, found.slopes))
            descents = descents.stepped(tried, found.violation[:k] < jnp.inf, space, optimizer)
            lag = restart_rule.lags(descents, leaders)
            are_over = restart_rule.are_over(descents, lag, leaders)
            patience = patience.after(are_over, (descents.best.g <= 0).all(1), -lag)
            anew = Descents.at(*restart_rule.later(key, descents.aim, leaders, space), optimizer)
            return where_rows(are_over, anew, descents), patience

        def begin(_: GradientSearch) -> GradientSearch:
            points = Population(state.asked, found.f, found.violation)
            return self.begun(key, points, found.g, optimizer)

        descents, patience = ops.run_if(self.is_due, step, (self.descents, self.patience))
        snapshot = Snapshot(members.f, front, members.violation.min())
        allocation = self.allocation.after(snapshot.gain_over(self.snapshot, units), patience.share)
        search = GradientSearch(descents, patience, allocation, snapshot, units, self.box_units)
        return ops.run_if(state.evaluations == len(state.asked), begin, search)


def is_bred(state: State) -> Array:
    """Whether this generation's trials have parents, unlike the first and gradient steps."""
    is_later = state.evaluations > 0
    return is_later if state.gradient is None else is_later & ~state.gradient.is_due


def if_bred(state: State, fn: Callable[[T], T], value: T) -> T:
    """`fn(value)`, unless this generation goes to gradient steps."""
    return fn(value) if state.gradient is None else ops.run_if(~state.gradient.is_due, fn, value)
