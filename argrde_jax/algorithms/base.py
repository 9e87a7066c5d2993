"""What every algorithm shares: its state, its life as a pytree, and `init`, `ask` and `tell`."""

import dataclasses
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float

from argrde_jax._xla import settle
from argrde_jax.algorithms.options import size
from argrde_jax.errors import InputError, unknown
from argrde_jax.ops import polynomial_mutation, random
from argrde_jax.ops.arrays import add_all, count, take
from argrde_jax.problems.model import violation as total_violation
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.variables import Space, float_type

NO_BUDGET = 2**31 - 1


class Population(NamedTuple):
    """Points with their objectives. `violation` is 0 if feasible and infinite if not finite."""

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
        return settle(jax.tree.map(lambda a, b: jnp.concatenate([a, b]), self, other))

    def take(self, rows: Array) -> "Population":
        return settle(jax.tree.map(lambda a: take(a, rows), self))


class State(NamedTuple):
    """One run. Inside it every objective is minimised and integer variables are not rounded."""

    key: Array  # two words, constant; each step folds in the count of evaluations
    evaluations: Array
    budget: Array
    nonfinite: Array  # evaluations that gave NaN or infinity
    space: Space
    asked: Float[Array, "k d"]
    population: Population
    memory: Any  # whatever else the algorithm keeps


def default_pop_size(n_obj: int) -> int:
    """The paper's sizes at 2, 3, 5, 8 and 10 objectives, and full lattices between them."""
    return {1: 100, 2: 100, 3: 105, 4: 120, 5: 126, 6: 132, 7: 112, 8: 156, 9: 210}.get(n_obj, 275)


def first_points(key: Array, space: Space, n: int, initial: Array | None = None) -> Array:
    """`initial`, then uniform points. Row i does not depend on `n`."""
    u = random.uniform(key, (n, len(space.lower)), space.lower.dtype)
    x = jnp.minimum(space.lower[None] + u * (space.upper - space.lower)[None], space.upper[None])
    return x if initial is None else jnp.concatenate([initial, x[len(initial) :]])


def starting_points(problem: Problem, initial: Any, pop_size: int) -> Any:
    """The user's starting points as an array (k, D), checked unless they are traced."""
    if initial is None or isinstance(initial, jax.core.Tracer):
        return initial
    try:
        x = np.atleast_2d(problem.model.layout.flatten_points(initial))
    except (TypeError, ValueError) as error:
        raise InputError(f"the starting points must be a table of numbers: {error}") from None
    if x.ndim != 2 or x.shape[1] != problem.n_var:
        raise InputError(f"starting points must have shape (k, {problem.n_var}), not {x.shape}")
    if len(x) > pop_size:
        raise InputError(
            f"{len(x)} starting points exceed pop_size {pop_size}; raise it or give fewer"
        )
    slack = np.finfo(np.float32).eps * np.abs(x).clip(0, 1e300)  # results rounded to float32
    inside = (x + slack >= problem.lower) & (x - slack <= problem.upper) & np.isfinite(x)
    for row, column in np.argwhere(~inside)[:1]:
        raise InputError(
            f"starting point {row + 1} has {problem.variable_names[column]} = {x[row, column]:g}, "
            f"outside its bounds [{problem.lower[column]:g}, {problem.upper[column]:g}]"
        )
    return np.clip(x.astype(float_type()), problem.space.lower, problem.space.upper)


@dataclass_transform(frozen_default=True)
class _Options:
    """Makes each subclass a frozen dataclass, and a pytree whose leaves are its numbers."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __new__(cls, *args: Any, **options: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
        for name in options.keys() - known:
            raise unknown(f"option of {cls.__name__}:", name, known)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in self._fields():
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                vars(self)[field.name] = field.metadata["check"](field.name, value)

    def _fields(self) -> tuple[dataclasses.Field[Any], ...]:
        return dataclasses.fields(self)  # type: ignore[arg-type]

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        options = self.options()
        traced = [f.name for f in self._fields() if f.metadata["traced"]]
        traced = [name for name in traced if not callable(options[name])]
        leaves = [options.pop(name) for name in traced]
        return leaves, (tuple(traced), tuple(options.items()))

    @classmethod
    def _unflatten(cls, static: tuple[Any, ...], leaves: Any) -> Self:
        algorithm = object.__new__(cls)
        vars(algorithm).update(static[1], **dict(zip(static[0], leaves, strict=True)))
        return algorithm

    def options(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in self._fields()}

    def replace(self, **options: Any) -> Self:
        """A copy with some options changed."""
        return type(self)(**self.options() | options)


class Algorithm(_Options):
    """An immutable pytree with pure `init`, `ask` and `tell`.

    The first evaluations that `ask` requests are the first population, so a loop needs no special
    first step. A subclass supplies `propose` and `select`, and `remember` if it keeps more than a
    population.
    """

    label: ClassVar[str]

    pop_size: int | None = size(None, 4)

    @property
    def name(self) -> str:
        return self.label

    def sized(self, n_var: int, n_obj: int) -> Self:
        """A copy whose open options are settled for a problem of this size."""
        defaults = self.defaults(self.pop_size or default_pop_size(n_obj), n_var, n_obj)
        return self.replace(**{k: v for k, v in defaults.items() if getattr(self, k) is None})

    def check_schedules(self, generations: int) -> None:
        """Check that each schedule stays within its option's range, at points along the run."""
        for field in self._fields():
            schedule = getattr(self, field.name)
            for step in np.unique(np.linspace(0, generations, 17, dtype=np.int32)):
                if callable(schedule):
                    value = np.asarray(schedule(step))
                    field.metadata["check"](f"{field.name} in generation {step}", value)

    def state_bytes(self, n_var: int, n_obj: int) -> int:
        """An estimate of the memory that one run of a sized algorithm holds."""
        return 4 * (self.pop_size or 0) * (n_var + n_obj + 1) * float_type().itemsize

    def init(
        self, key: Array, problem: Problem, evaluations: int | None = None, initial: Any = None
    ) -> State:
        """The state before any evaluation.

        `evaluations` is the budget, which only algorithms whose steps depend on it use.
        `initial` holds up to `pop_size` starting points.
        """
        algorithm = self.sized(problem.n_var, problem.n_obj)
        points = starting_points(problem, initial, algorithm.pop_size or 0)
        budget = NO_BUDGET if evaluations is None else evaluations
        return algorithm.start(key, problem.space, problem.n_obj, budget, points)

    def start(self, key: Array, space: Space, n_obj: int, budget: Any, initial: Any) -> State:
        """`init` for a sized algorithm and checked input."""
        assert self.pop_size is not None
        key, space = random.words(jnp.asarray(key)), jax.tree.map(jnp.asarray, space)
        x = first_points(random.fold(key, NO_BUDGET), space, self.pop_size, initial)
        population, zero = Population.unevaluated(x, n_obj), jnp.int32(0)
        budget, asked = jnp.asarray(budget, np.int32), x[: self.ask_size]
        return State(key, zero, budget, zero, space, asked, population, self.remember(population))

    def ask(self, state: State) -> tuple[Float[Array, "k d"], State]:
        """The next points to evaluate, and the state to give to `tell`."""
        x, state = self._current(state).propose(self.step_key(state, 0), state)
        first = lax.dynamic_slice_in_dim(
            state.population.x, state.evaluations, len(x), allow_negative_indices=False
        )
        x = settle(jnp.where(state.evaluations < len(state.population.x), first, x))
        return state.space.decode(x), state._replace(asked=x)

    def tell(self, state: State, f: Any, constraints: Any = None) -> State:
        """Take in objectives (k, M), and constraint values (k, C) that are <= 0 when feasible."""
        k, dtype = len(state.asked), state.asked.dtype
        f = jnp.asarray(f, dtype)
        if f.shape != (k, state.population.f.shape[1]):
            wanted = (k, state.population.f.shape[1])
            raise InputError(f"tell needs objectives of shape {wanted}, not {f.shape}")
        g = jnp.zeros((k, 0), dtype) if constraints is None else jnp.asarray(constraints, dtype)
        if g.shape[:1] != (k,) or g.ndim > 2:
            raise InputError(f"tell needs constraint values of shape ({k}, C), not {g.shape}")
        f = settle(state.space.signed(f))
        broken = add_all(jnp.where(jnp.isfinite(f), 0, 1).T) > 0
        violation = settle(
            jnp.where(broken, jnp.inf, total_violation(g[:, None] if g.ndim == 1 else g))
        )
        broken = violation == jnp.inf
        trials = Population(state.asked, settle(jnp.where(broken[:, None], 0, f)), violation)
        state = self._current(state).select(self.step_key(state, 1), state, trials)
        return state._replace(
            evaluations=state.evaluations + k, nonfinite=state.nonfinite + count(broken)
        )

    def result(self, state: State) -> Population:
        """The run's answer in the user's terms. A slot with no finite point has NaN objectives."""
        x, f, violation = self._current(state).answer(state)
        f = jnp.where(violation[:, None] == jnp.inf, jnp.nan, state.space.signed(f))
        return Population(state.space.decode(x), f, violation)

    @staticmethod
    def step_key(state: State, purpose: int) -> Array:
        return random.fold(random.fold(state.key, state.evaluations), purpose)

    def _current(self, state: State) -> Self:
        """A copy with open options settled, and each schedule replaced by its present value."""
        (n, n_var), n_obj = state.population.x.shape, state.population.f.shape[1]
        generation = jnp.maximum(state.evaluations // n - 1, 0)
        defaults, current = self.defaults(n, n_var, n_obj), object.__new__(type(self))
        for field in self._fields():
            value = getattr(self, field.name)
            value = defaults.get(field.name) if value is None else value
            if field.metadata["traced"]:
                value = value(generation) if callable(value) else value
                value = jnp.asarray(value, state.asked.dtype)
            vars(current)[field.name] = value
        return current

    # What a subclass supplies.

    @property
    def ask_size(self) -> int:
        """How many points one `ask` returns."""
        return self.pop_size or 0

    def defaults(self, pop_size: int, n_var: int, n_obj: int) -> dict[str, Any]:
        """Values for the options that were left as None."""
        return {"pop_size": pop_size, "mutation_rate": 1 / n_var}

    def remember(self, population: Population) -> Any:
        return ()

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        raise NotImplementedError

    def select(self, key: Array, state: State, trials: Population) -> State:
        raise NotImplementedError

    def answer(self, state: State) -> Population:
        return state.population

    def mutate(self, key: Array, x: Array, space: Space) -> Array:
        """For a subclass with the options `mutation_rate` and `mutation_eta`."""
        rate, eta = vars(self)["mutation_rate"], vars(self)["mutation_eta"]
        return polynomial_mutation(key, x, space.lower, space.upper, rate, eta)
