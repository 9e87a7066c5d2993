"""What a run holds: its population, its counters, and its algorithm's memory."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from argrde_jax.ops import run_if
from argrde_jax.ops.arrays import joined, rows_of
from argrde_jax.problems.repairing import Repair
from argrde_jax.problems.space import Space

T = TypeVar("T")

NO_BUDGET = 2**31 - 1

Arrays = dict[str, np.ndarray]  # those of a stored state, by names such as "population.x"


class Population(NamedTuple):
    """Points with their values.

    Attributes:
        x: The points (n, D).
        f: Their objectives (n, M).
        violation: (n,); 0 if feasible, and infinite if a value was not finite.

    >>> ar.Population(np.eye(2), np.eye(2), np.array([0, 0.3])).feasible.tolist()
    [True, False]
    """

    x: Float[Array, "n d"]
    f: Float[Array, "n m"]
    violation: Float[Array, " n"]

    @classmethod
    def unevaluated(cls, x: Array, n_obj: int) -> "Population":
        """Slots that lose to every finite point."""
        return cls(x, jnp.zeros((len(x), n_obj), x.dtype), jnp.full(len(x), jnp.inf, x.dtype))

    @property
    def feasible(self) -> Array:
        return self.violation == 0

    def join(self, other: "Population") -> "Population":
        """The rows of both.

        Args:
            other: With as many variables and objectives.

        Returns:
            These rows, and then the other's.
        """
        return joined(self, other)

    def take(self, rows: Array) -> "Population":
        """Some of the rows.

        Args:
            rows: Their numbers, which must be in range.

        Returns:
            Those rows, in that order.
        """
        return rows_of(self, rows)


class Census(NamedTuple):
    """Every point of a space that fits in the population."""

    points: Population
    counted: Array  # how many of them have been evaluated


class Repairs(NamedTuple):
    """How far a problem's `repair` has come with the points of an `ask`."""

    pending: Array  # those that it has yet to see
    turn: Array
    is_stray: Array  # those that it put outside the space
    strays: Array  # how many of those there have been in the run
    stray: Array  # the latest, in the user's units


class Ledger(NamedTuple):
    """What is kept for any algorithm in a space that is no plain box. Unused parts are None."""

    census: Census | None
    seen: Array | None  # fingerprints of evaluated points
    repairs: Repairs | None
    repair: Repair | None = None  # for `ask` to call; `minimize` and `solve` call it themselves


def unchanged(stored: Arrays, revision: int, fresh: Arrays) -> Arrays:
    return stored


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Origin:
    """The algorithm that began a state. It holds no array."""

    name: str | None = None
    revision: int = 1
    migrate: Callable[[Arrays, int, Arrays], Arrays] = dataclasses.field(
        default=unchanged, repr=False
    )
    objective_names: tuple[str, ...] | None = None  # by which `tell` reads labelled objectives


class State(NamedTuple):
    """One run. Inside it every objective is minimised, and points are as `Space` holds them.

    Attributes:
        key: Two constant words; each step folds in the count of evaluations.
        evaluations, budget: How many the run has spent, and may spend.
        nonfinite: How many of those gave NaN or infinity.
        space: The box that is searched, and the kinds of variable.
        asked: The points of the last `ask`.
        population: The members.
        memory: Whatever else the algorithm keeps.
        origin, ledger, descent: The engine's own: which algorithm began the run, what it has seen,
            and its gradient steps.

    >>> state = ar.ArRGDEMO(40).init(jax.random.key(0), ar.get_problem("zdt1"))
    >>> state.population.x.shape, int(state.evaluations)
    ((40, 30), 0)
    """

    key: Array  # two words, constant; each step folds in the count of evaluations
    evaluations: Array
    budget: Array
    nonfinite: Array  # evaluations that gave NaN or infinity
    space: Space
    asked: Float[Array, "k d"]
    population: Population
    memory: PyTree  # whatever else the algorithm keeps
    origin: Origin = Origin()
    ledger: Ledger | None = None
    descent: PyTree = None  # in a run that takes gradient steps, what it keeps for them


def if_bred(state: State, fn: Callable[[T], T], value: T) -> T:
    """`fn(value)`, unless this generation goes to gradient steps."""
    return fn(value) if state.descent is None else run_if(~state.descent.is_due, fn, value)
