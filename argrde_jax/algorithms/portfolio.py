"""A portfolio of operators, each used as often as its recent trials have paid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from argrde_jax.ops._array import add_all, count, indices, random, rows_of, summed, take
from argrde_jax.ops.variation import binomial_crossover, clip
from argrde_jax.ops.walk import Walk, steps
from argrde_jax.problems.natural import PERMUTATION
from argrde_jax.problems.space import ORDERED, UNORDERED, Space

# Shares of the trials that credit does not decide, so that an operator can come back
_LEAST = 0.2  # split equally
_LEAST_WALK = 0.16


class Operator(NamedTuple):
    """v = x + F pull (near - x) + F stride (a - b), crossed with x."""

    pull: float = 0
    stride: float = 0
    local: bool = False  # a and b are close to x in objective space
    crossover: float | None = None  # None takes the algorithm's rate
    jump: bool = False  # v is a random point of the box
    mate: bool = False  # v is a second parent
    walk: bool = False  # v is x plus a step of the learnt walk
    mutate: bool = True  # polynomial mutation follows
    scope: float = 1  # a factor on its share, below 1 if it acts on only some of the variables


IDLE = Operator(crossover=0, mutate=False)  # holds the place of a move for another kind

OPERATORS = {
    # At F = 0.5 this adds a whole difference, which carries a variable from basin to basin.
    "hop": Operator(stride=2, crossover=0.1),
    "linked": Operator(pull=0.5, stride=0.8, local=True, crossover=1, mutate=False),
    "jump": Operator(crossover=0, jump=True, mutate=False),
    "cross": Operator(mate=True),
    "walk": Operator(crossover=1, walk=True, mutate=False),
    # For subclasses: these two bring the default no gain.
    "guided": Operator(pull=1, stride=1),
    "fine": Operator(stride=1, local=True, crossover=0.1),
}


def choose(u: Array, credit: Array, least: Sequence[float] | None = None) -> Array:
    """An operator for each uniform draw: each has its `least` share, and credit splits the rest.

    By default the least shares are equal, and 0.3 in all.
    """
    least = [0.3 / len(credit)] * len(credit) if least is None else least
    shares = np.array(least, credit.dtype) + (1 - sum(least)) * credit
    chosen, edge = jnp.zeros(len(u), np.int32), jnp.zeros((), u.dtype)
    for share in shares[:-1]:
        edge += share
        chosen += u > edge
    return chosen


def first_credit(operators: tuple[Operator, ...], on_scouts: bool, dtype: DTypeLike) -> Array:
    used = np.array([not (on_scouts and o.walk) for o in operators])
    return jnp.asarray(used / max(used.sum(), 1), dtype)


def drawn(
    key: Array, operators: tuple[Operator, ...], of_scout: Array, credit: Array, scout_credit: Array
) -> Array:
    """An operator for each trial.

    A walk needs trials to learn from before it can pay, so its least share is larger. Scouts do not
    walk: they lie elsewhere than the members, and would teach it the wrong size.
    """
    u, scopes = random.uniform(key, of_scout.shape, credit.dtype), [o.scope for o in operators]
    if min(scopes) < 1:
        scaled = [each * np.array(scopes, credit.dtype) + 1e-30 for each in (credit, scout_credit)]
        credit, scout_credit = (each / add_all(each) for each in scaled)
    least = _LEAST / sum(scopes)
    on_members = choose(
        u, credit, [o.scope * (_LEAST_WALK if o.walk else least) for o in operators]
    )
    on_scouts = choose(u, scout_credit, [0 if o.walk else o.scope * least for o in operators])
    return jnp.where(of_scout, on_scouts, on_members)


def per_trial(operators: tuple[Operator, ...], chosen: Array, rate: Array) -> Operator:
    """Each trial's operator, with a column (n, 1) in every field."""
    filled = (o._replace(crossover=rate) if o.crossover is None else o for o in operators)  # type: ignore[arg-type]
    columns = (
        jnp.stack([jnp.asarray(v, rate.dtype) for v in c]) for c in zip(*filled, strict=True)
    )
    return Operator(*(rows_of(column, chosen)[:, None] for column in columns))  # type: ignore[arg-type]


class Donors(NamedTuple):
    """The rows of a pool that each trial is made from."""

    parent: Array
    mate: Array  # a second parent
    near: Array  # (2, n): two neighbours of the parent, the nearer first
    far: Array  # (2, n): two points at random


def varied(
    key: Array, each: Any, pool: Array, donors: Donors, walk: Walk, space: Space, scale: Array
) -> Array:
    """The trials before mutation. `each` is what `per_trial` gives."""
    pair = jnp.where(each.local.T > 0, donors.near, donors.far)
    guide = jnp.where(each.mate[:, 0] > 0, donors.mate, donors.near[0])
    x, towards, a, b = (take(pool, rows) for rows in (donors.parent, guide, *pair))
    span, u = (space.upper - space.lower)[None], random.uniform(key, (len(x), 1), x.dtype)

    v = x + scale * (each.pull * (towards - x) + each.stride * (a - b))
    v += steps(walk, each.walk[:, 0] > 0, x.shape[1]) * span
    v = jnp.where(each.mate > 0, towards, v)
    v = jnp.where(each.jump > 0, space.lower[None] + u * span, v)
    crossed = binomial_crossover(random.fold(key, 0), x, v, each.crossover, True)
    if space.has(*UNORDERED, PERMUTATION):  # arithmetic leaves these alone; a mate can give them
        crossed = jnp.where(
            space.mask(*ORDERED) | space.mask(*UNORDERED) & (each.mate > 0), crossed, x
        )
    return clip(crossed, space.lower, space.upper)


def updated(credit: Array, chosen: Array, makers: Array, worth: Array, rate: Array) -> Array:
    """Move the credit towards each operator's share of the worth that it made per trial.

    `makers` names the operator behind each survivor, or -1 if it is not a new trial.
    """
    each = indices(len(credit))[:, None]
    made = summed(jnp.where(makers[None] == each, worth[None], 0))
    gains = made / jnp.maximum(count(chosen[None] == each), 1)
    total = add_all(gains)
    return jnp.where(total > 1e-30, credit + rate * (gains * (1 / total) - credit), credit)
