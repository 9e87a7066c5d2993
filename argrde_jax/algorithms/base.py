"""`Algorithm`: `init`, `ask` and `tell`, and the steps that a subclass supplies to them."""

from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float

from argrde_jax.algorithms.options import Options, size
from argrde_jax.algorithms.start import default_pop_size, first_points, starting_points
from argrde_jax.algorithms.state import NO_BUDGET, Population, State
from argrde_jax.errors import InputError
from argrde_jax.ops import polynomial_mutation, random
from argrde_jax.ops.arrays import count
from argrde_jax.ops.intake import admitted, next_points
from argrde_jax.problems.model import violation as total_violation
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.variables import Space, float_type


class Algorithm(Options):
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
        x, state = self.at(state).propose(self.step_key(state, 0), state)
        x = next_points(state.population.x, state.evaluations, x)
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
        g = g[:, None] if g.ndim == 1 else g
        f, violation = admitted(state.space.signed(f), total_violation(g))
        trials, broken = Population(state.asked, f, violation), violation == jnp.inf
        state = self.at(state).select(self.step_key(state, 1), state, trials)
        return state._replace(
            evaluations=state.evaluations + k, nonfinite=state.nonfinite + count(broken)
        )

    def result(self, state: State) -> Population:
        """The run's answer in the user's terms. A slot with no finite point has NaN objectives."""
        x, f, violation = self.at(state).answer(state)
        f = jnp.where(violation[:, None] == jnp.inf, jnp.nan, state.space.signed(f))
        return Population(state.space.decode(x), f, violation)

    @staticmethod
    def step_key(state: State, purpose: int) -> Array:
        return random.fold(random.fold(state.key, state.evaluations), purpose)

    def at(self, state: State) -> Self:
        """The algorithm as it acts on this state: no option is open, and none is a schedule."""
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
