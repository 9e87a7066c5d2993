"""What a run holds: its population, its counters, and its algorithm's memory."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, PyTree

from argrde_jax.ops._array import joined, random, rows_of
from argrde_jax.variables.space import Space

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


class Enumeration(NamedTuple):
    """Every point of a space that fits in the population."""

    points: Population
    n_evaluated: Array


class Repairs(NamedTuple):
    """How far a problem's `repair` has come with the points of an `ask`."""

    pending: Array  # those that it has yet to see
    round: Array
    is_outside: Array  # those that it put outside the space
    n_outside: Array  # how many of those there have been in the run
    last_outside: Array  # in the user's units
    function: Any = None  # a pytree for `ask` to call; `minimize` and `solve` call their own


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
        origin, enumeration, seen, repairs, gradient: The library's own, which a step need not hand
            on.

    >>> state = ar.ArRGDEMO(40).init(jax.random.key(0), ar.get_problem("zdt1"))
    >>> state.population.x.shape, int(state.evaluations)
    ((40, 30), 0)
    """

    key: Array
    evaluations: Array
    budget: Array
    nonfinite: Array
    space: Space
    asked: Float[Array, "k d"]
    population: Population
    memory: PyTree
    origin: Origin = Origin()
    enumeration: Enumeration | None = None
    seen: Array | None = None  # hashes of evaluated points, where duplicates are eliminated
    repairs: Repairs | None = None
    gradient: PyTree = None  # the state of the gradient search, in a run that has one


def step_key(key: Array, evaluations: Array, purpose: int) -> Array:
    """A key for one purpose in the step that a run takes after so many evaluations."""
    return random.fold(random.fold(key, evaluations), purpose)
