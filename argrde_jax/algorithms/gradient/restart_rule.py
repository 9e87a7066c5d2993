"""The restart rule: when a descent ends, and where and with what aim the next begins.

Most start at an isolated member, and aim a little to one side of it. That closes the distance to
the front, and fills its gaps. A fifth of the descents are explorers, which lower only some of the
objectives. They find the ends of the front, and from far starts also the pieces beyond a hump.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from argrde_jax.algorithms.gradient.descents import Descents
from argrde_jax.algorithms.start import first_points
from argrde_jax.algorithms.state import Population
from argrde_jax.ops._array import argmin, clip, count, indices, random, take, where_rows
from argrde_jax.ops._array.order import kth_of_each, true_rows
from argrde_jax.ops._array.rows import in_blocks
from argrde_jax.ops.aims import IGNORED, Aim, merit, rescaled, tchebycheff
from argrde_jax.variables.space import CONTINUOUS, Space

_ASIDE = 0.05  # the deviation of an aim from its start, as a share of the front's range
_AFAR, _BEYOND = 0.3, 0.5  # the explorers that start at random, and past the end of the front
_FIRST_GAIN, _FIRST_GAIN_AFAR = 0.03, 0.3
_RIVALS = 6  # members, of which the most isolated is a start
_HORIZON = 20  # steps, within which a descent must promise to overtake the members
_WORTHWHILE = 1e-4  # of the front's range: the least gain within that horizon
_FEWEST_STEPS, _MOST_STEPS = 5, 100


class Leaders(NamedTuple):
    """The members, by which descents are judged and started."""

    members: Population
    leading: Array  # the first front, or while none is feasible, all that are finite
    isolation: Array
    units: Array  # the front's range
    box_units: Array  # that of the first population

    def merits(self, aim: Aim) -> Array:
        """Each member's (N, k) by each aim; infinite unless it is leading."""
        merits = jax.vmap(lambda f: tchebycheff(f[None], aim))(self.members.f)
        return jnp.where(self.leading[:, None], merits, jnp.inf)

    def units_near(self, f: Array) -> Array:
        """The front's range as it looks from these points (k, M), whatever lies far off.

        That is eight times the distance to the nearest quarter of the members, if it is smaller. So
        neither a penalty nor a span of decades hides an objective.
        """
        gaps = abs(self.members.f.T[None] - f[..., None]).reshape(f.size, -1)
        quartile = kth_of_each(gaps, self.leading, count(self.leading) // 4 + 1).reshape(f.shape)
        is_resolved = quartile > 100 * jnp.finfo(f.dtype).eps * abs(f) + 1e-9 * self.units[None]
        return jnp.minimum(jnp.where(is_resolved, 8 * quartile, jnp.inf), self.units[None])


def lags(descents: Descents, leaders: Leaders) -> Array:
    """How far each is behind the best member by its own merit. Below 0, it leads."""
    best, aim = descents.best, descents.aim
    lag = merit(best.f, best.g, aim) - in_blocks(lambda aim: leaders.merits(aim).min(0), aim)
    return jnp.where(count(leaders.members.feasible) > 0, lag, -jnp.inf)


def are_over(descents: Descents, lag: Array, leaders: Leaders) -> Array:
    """A descent goes on while, at its pace, it would soon lead the members by its own merit.

    One that leads but is infeasible goes on too, for its multipliers to bring it in.
    """
    best, aim, age = descents.best, descents.aim, descents.age
    least = _WORTHWHILE * jnp.minimum((leaders.units[None] / aim.units).min(1), 1)
    promises = _HORIZON * descents.pace > jnp.maximum(lag, least)
    promises |= (best.g > 0).any(1) & (lag < 0) & (descents.step.reach > 1e-6)
    is_young = (age < _FEWEST_STEPS) | (descents.informed <= 3) & (age < 2 * _FEWEST_STEPS)
    return ~(promises | is_young) | (age > _MOST_STEPS) | descents.is_flat


def _are_explorers(k: int) -> Array:
    return indices(k) < (k + 4) // 5


def _offsets(key: Array, like: Array) -> Array:
    """An explorer lowers one objective, or all but one. The others aim aside at random."""
    (k, n_obj), u = like.shape, random.uniform(key, like.shape, like.dtype)
    one, is_alone = random.integers(random.fold(key, 0), (k, 1), n_obj), u[:, :1] < 0.5
    counts = ((indices(n_obj)[None] == one) == is_alone) | (n_obj == 1)
    aside = _ASIDE * jax.scipy.special.ndtri(u)
    return where_rows(_are_explorers(k), jnp.where(counts, 0, IGNORED).astype(u.dtype), aside)


def first(key: Array, f: Array, units: Array, constraint_units: Array) -> tuple[Aim, Array]:
    """The aims and first gains of descents from points of the first population."""
    each = jnp.broadcast_to(constraint_units[None], (len(f), len(constraint_units)))
    prices = each, jnp.zeros_like(each), jnp.ones_like(each)
    aim = Aim(f, jnp.broadcast_to(units[None], f.shape), _offsets(key, f), *prices)
    return aim, jnp.full(len(f), _FIRST_GAIN_AFAR, f.dtype)


def later(key: Array, last: Aim, leaders: Leaders, space: Space) -> tuple[Array, Aim, Array]:
    """The starts, aims and first gains of new descents. The multipliers carry over."""
    (x, f, _), k = leaders.members, len(last.origin)
    rows, number = true_rows(leaders.leading, len(x))
    drawn = take(rows, random.integers(key, (1 + _RIVALS, k), jnp.maximum(number, 1)))
    other, rivals = drawn[0], drawn[1:]
    loneliest = rivals[take(leaders.isolation, rivals).argmax(0), indices(k)]

    # An explorer starts from the member that suits its aim best.
    is_explorer, offset = _are_explorers(k), _offsets(random.fold(key, 0), last.offset)
    aim = last._replace(origin=take(f, other), units=jnp.tile(leaders.units, (k, 1)), offset=offset)
    fittest = in_blocks(lambda aim: jax.vmap(argmin, 1)(leaders.merits(aim)), aim)
    start = jnp.where(is_explorer, fittest, loneliest)
    units = where_rows(is_explorer, aim.units, in_blocks(leaders.units_near, take(f, start)))

    lot, stretch = random.uniform(random.fold(key, 1), (2, k), x.dtype)
    stretch = jnp.where(is_explorer & (lot > 1 - _BEYOND), stretch, 0)[:, None]
    away = jnp.where(space.mask(*CONTINUOUS), take(x, start) - take(x, other), 0)
    near = clip(take(x, start) + stretch * away, space.lower, space.upper)
    is_afar = is_explorer & (lot < _AFAR) | (number == 0)
    units = where_rows(is_afar, leaders.box_units[None], units)
    return (
        where_rows(is_afar, first_points(random.fold(key, 2), space, k), near),
        rescaled(last, units)._replace(origin=take(f, start), offset=offset),
        jnp.where(is_afar, _FIRST_GAIN_AFAR, _FIRST_GAIN).astype(x.dtype),
    )
