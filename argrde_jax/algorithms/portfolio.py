"""A portfolio of DE operators, each used as often as its recent trials have paid."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax.ops.arrays import add_all, count, indices, rows_of, summed

_RESERVED = 0.3  # of the trials are shared equally, so that an operator can come back


class Operator(NamedTuple):
    """v = x + F pull (near - x) + F stride (a - b), crossed with x."""

    pull: float = 0
    stride: float = 0
    local: bool = False  # a and b are close to x in objective space
    crossover: float | None = None  # None takes the algorithm's rate
    jump: bool = False  # v is a random point of the box


OPERATORS = {
    "guided": Operator(pull=1, stride=1),
    # At F = 0.5 this adds a whole difference, which carries a variable from basin to basin.
    "hop": Operator(stride=2, crossover=0.1),
    "linked": Operator(pull=0.5, stride=0.8, local=True, crossover=1),
    "fine": Operator(stride=1, local=True, crossover=0.1),
    "jump": Operator(crossover=0, jump=True),
}


def choose(u: Array, credit: Array) -> Array:
    """An operator for each uniform draw."""
    shares = _RESERVED / len(credit) + (1 - _RESERVED) * credit
    chosen, edge = jnp.zeros(len(u), np.int32), jnp.zeros((), u.dtype)
    for share in shares[:-1]:
        edge += share
        chosen += u > edge
    return chosen


def per_trial(operators: tuple[Operator, ...], chosen: Array, rate: Array) -> Operator:
    """Each trial's operator, with a column (n, 1) in every field."""
    filled = (o._replace(crossover=rate) if o.crossover is None else o for o in operators)  # type: ignore[arg-type]
    columns = (
        jnp.stack([jnp.asarray(v, rate.dtype) for v in c]) for c in zip(*filled, strict=True)
    )
    return Operator(*(rows_of(column, chosen)[:, None] for column in columns))  # type: ignore[arg-type]


def updated(credit: Array, chosen: Array, makers: Array, worth: Array, rate: Array) -> Array:
    """Move the credit towards each operator's share of the worth that it made per trial.

    `makers` names the operator behind each survivor, or -1 if it is not a new trial.
    """
    each = indices(len(credit))[:, None]
    made = summed(jnp.where(makers[None] == each, worth[None], 0))
    gains = made / jnp.maximum(count(chosen[None] == each), 1)
    total = add_all(gains)
    return jnp.where(total > 1e-30, credit + rate * (gains * (1 / total) - credit), credit)
