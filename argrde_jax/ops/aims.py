"""Scalarisation: objectives and constraints as one smooth number, for one reverse pass."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Float

from argrde_jax._xla import stage

IGNORED = -1e6  # as an offset: the objective is left out of the maximum

_SMOOTHING = 0.05  # of the front's range; on a tighter concave bend, a descent slides to its edge
_SUM = 0.01  # keeps a descent from giving up much of one objective for nothing in another
_LEARNING = 0.2  # the share of the usual update of a multiplier that one step makes
_LEAST_STIFFNESS, _MOST_STIFFNESS = 1e-6, 1e12


class Aim(NamedTuple):
    """A scalarisation for each of k points: the parameters of what it minimises.

    Attributes:
        origin, units: Objectives are measured from this point, and in these units.
        offset: The higher it is, the more that objective is to fall.
        constraint_units: What each constraint's value is divided by.
        multipliers, stiffness: Of each constraint in the augmented Lagrangian.

    >>> zeros, ones = np.zeros((1, 2)), np.ones((1, 2))
    >>> ops.Aim(zeros, ones, zeros, ones, zeros, ones).offset.shape
    (1, 2)
    """

    origin: Float[Array, "k m"]
    units: Float[Array, "k m"]
    offset: Float[Array, "k m"]
    constraint_units: Float[Array, "k c"]
    multipliers: Float[Array, "k c"]
    stiffness: Float[Array, "k c"]


def smooth_max(terms: Array, smoothing: float) -> Array:
    """Along the last axis. It exceeds the maximum by at most `smoothing` * log(terms)."""
    return smoothing * jax.nn.logsumexp(terms * (1 / smoothing), -1)


@stage()
def tchebycheff(f: Float[Array, "k m"], aim: Aim) -> Float[Array, " k"]:
    """A smooth maximum of u + offset, plus 0.01 sum(u), where u = (f - origin) / units.

    This is the smooth Tchebycheff function of Lin et al. (2024). It rises with every objective, so
    its minima are Pareto optimal. Unlike those of a weighted sum, they cover a concave front.
    """
    u = (f - aim.origin) / aim.units
    return smooth_max(u + aim.offset, _SMOOTHING) + _SUM * u.sum(-1)


@stage()
def merit(f: Float[Array, "k m"], g: Float[Array, "k c"], aim: Aim) -> Float[Array, " k"]:
    """`tchebycheff` with the terms of an augmented Lagrangian for the constraints g <= 0.

    With multiplier l and stiffness r, a constraint adds (max(l + r g, 0)^2 - l^2) / 2r. Objectives
    that are NaN, as where an infeasible point was skipped, count as those of the origin.

    Args:
        f: Objectives (k, M).
        g: Constraint values (k, C).
        aim: What each point minimises.

    Returns:
        The merits (k,); smaller is better.

    >>> zeros, ones = np.zeros((2, 1)), np.ones((2, 1))
    >>> aim = ops.Aim(zeros, ones, zeros, ones, zeros, ones)
    >>> ops.merit(zeros, np.array([[-1.0], [1.0]]), aim).tolist()
    [0.0, 0.5]
    """
    g, price, stiffness = g / aim.constraint_units, aim.multipliers, aim.stiffness
    is_active = price + stiffness * g > 0
    terms = jnp.where(is_active, g * (price + stiffness * g / 2), -(price**2) / (2 * stiffness))
    return tchebycheff(jnp.where(jnp.isnan(f), aim.origin, f), aim) + terms.sum(-1)


@stage()
def repriced(aim: Aim, before: Float[Array, "k c"], g: Float[Array, "k c"]) -> Aim:
    """The multiplier update, after a step that took the constraint values from `before` to `g`.

    A multiplier follows its constraint's value. An active constraint grows stiffer if the step was
    short beside the way to its boundary, and otherwise softer, which makes descent easier.

    Args:
        aim: As it was before the step.
        before, g: Constraint values (k, C).

    Returns:
        The aim with new multipliers and stiffness.

    >>> zero, one = np.zeros((1, 1)), np.ones((1, 1))
    >>> aim = ops.repriced(ops.Aim(zero, one, zero, one, zero, one), one, one)
    >>> round(float(aim.stiffness[0, 0]), 3)
    1.4
    """
    scaled = g / aim.constraint_units
    is_active = aim.multipliers + aim.stiffness * scaled > 0
    factor = jnp.where(is_active, jnp.where(3 * abs(g - before) < abs(g), 1.4, 0.9), 1)
    stiffness = jnp.clip(aim.stiffness * factor, _LEAST_STIFFNESS, _MOST_STIFFNESS)
    multipliers = jnp.maximum(aim.multipliers + _LEARNING * stiffness * scaled, 0)
    return aim._replace(multipliers=multipliers, stiffness=stiffness)


def rescaled(aim: Aim, units: Float[Array, "k m"]) -> Aim:
    """In other units, with about the same prices for the constraints."""
    factor = jnp.exp(jnp.log(aim.units / units).mean(1, keepdims=True))
    stiffness = jnp.clip(aim.stiffness * factor, _LEAST_STIFFNESS, _MOST_STIFFNESS)
    return aim._replace(units=units, multipliers=aim.multipliers * factor, stiffness=stiffness)
