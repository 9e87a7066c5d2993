"""`Algorithm`: `init`, `ask` and `tell`, and the steps that a subclass supplies to them."""

import dataclasses
import warnings
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from jaxtyping import Float, PyTree

from argrde_jax._xla.precision import float_type, for_the_caller, working_in
from argrde_jax._xla.steps import as_one_step
from argrde_jax.algorithms import breeding, screening
from argrde_jax.algorithms.options import Number, Options, size
from argrde_jax.algorithms.start import (
    default_pop_size,
    first_points,
    starting_points,
    with_every_point,
)
from argrde_jax.algorithms.state import NO_BUDGET, Arrays, Origin, Population, State, step_key
from argrde_jax.errors import InputError, ResultWarning
from argrde_jax.host.values import in_order, refuse_booleans
from argrde_jax.ops._array import count, random
from argrde_jax.ops.intake import SKIPPED, admitted, filled_in, next_points
from argrde_jax.problems.model import violation as total_violation
from argrde_jax.problems.problem import Problem, counted
from argrde_jax.problems.repairing import Repair
from argrde_jax.problems.space import Sloping, Space
from argrde_jax.problems.stepping import constraint_count


class Algorithm(Options):
    """An immutable pytree with pure `init`, `ask` and `tell`.

    A subclass declares its options as fields and supplies `propose` and `select`, and `remember`
    if it keeps more than a population. docs/own-algorithm.md is the guide.

    The first points that `ask` requests are the first population, so a loop needs no special first
    step. `propose`, `select`, `review_constraints` and `answer` are called on `self.at(state)`, in
    which every option is a plain value.

    Args:
        pop_size: N; by default the paper's size for the number of objectives.

    >>> problem, algorithm = ar.get_problem("zdt1"), ar.get_algorithm("nsga2")
    >>> x, state = algorithm.ask(algorithm.init(jax.random.key(0), problem))
    >>> state = jax.jit(algorithm.tell)(state, problem.evaluate(x))
    >>> algorithm.result(state).f.shape
    (100, 2)
    """

    label: ClassVar[str]  # the name in results; by default that of the class
    revision: ClassVar[int] = 1  # raised by every change that makes a seed give another run
    avoids_copies: ClassVar[bool] = False  # whether a point seen before is mutated until it is new
    takes_gradients: ClassVar[bool] = False  # whether it has the steps of algorithms/gradients.py

    pop_size: int | None = size(None, 4)

    @property
    def name(self) -> str:
        return getattr(self, "label", type(self).__name__)

    def sized(self, n_var: int, n_obj: int) -> Self:
        """A copy whose open options are settled for a problem of this size."""
        defaults = self.defaults(self.pop_size or default_pop_size(n_obj), n_var, n_obj)
        still_open = [name for name, value in self.options().items() if value is None]
        return self.replace(**{name: defaults[name] for name in still_open if name in defaults})

    def check_schedules(self, generations: int) -> None:
        """Check that each schedule stays within its option's range, at points along the run."""
        checks = {field.name: field.metadata["check"] for field in self._fields()}
        for name, schedule in self.schedules().items():
            for step in np.unique(np.linspace(0, generations, 17, dtype=np.int32)):
                with jax.ensure_compile_time_eval():
                    checks[name](f"{name} in generation {step}", schedule(step))

    def state_bytes(self, n_var: int, n_obj: int) -> int:
        """An estimate of the memory that one run of a sized algorithm holds."""
        return 4 * (self.pop_size or 0) * (n_var + n_obj + 1) * float_type().itemsize

    def init(
        self, key: Array, problem: Problem, evaluations: int | None = None, initial: PyTree = None
    ) -> State:
        """The state before any evaluation.

        Args:
            key: A JAX key, which decides the whole run.
            problem: Its function is not needed, only its variables and `n_obj`.
            evaluations: The budget, which only algorithms whose steps depend on it use.
            initial: Up to `pop_size` starting points.

        Returns:
            The state to give to `ask`.
        """
        if uses_gradients(self, problem):
            message = "ask and tell take no gradient steps; for those, use minimize or solve"
            warnings.warn(message, ResultWarning, stacklevel=2)
        with working_in(problem.precision):
            return self._initial_state(key, counted(problem), evaluations, initial)

    def _initial_state(
        self, key: Array, problem: Problem, evaluations: int | None, initial: PyTree
    ) -> State:
        algorithm = self.sized(problem.n_var, problem.n_obj)
        algorithm.check_problem(problem)
        points = starting_points(problem, initial, algorithm.pop_size or 0)
        budget = NO_BUDGET if evaluations is None else evaluations
        state = algorithm.start(key, problem.space, problem.n_obj, budget, points)
        origin = dataclasses.replace(state.origin, objective_names=problem.model.objective_names)
        state = state._replace(origin=origin)
        if state.repairs is None:
            return state
        repair = Repair.of(problem.model, problem.domain, problem.args)
        return state._replace(repairs=state.repairs._replace(function=repair))

    def start(
        self, key: Array, space: Space, n_obj: int, budget: ArrayLike, initial: ArrayLike | None
    ) -> State:
        """`init` for a sized algorithm and checked input."""
        assert self.pop_size is not None
        key, space = random.words(jnp.asarray(key)), jax.tree.map(jnp.asarray, space)
        x = first_points(random.fold(key, NO_BUDGET), space, self.pop_size, initial)
        if screening.is_enumerated(space, len(x)):
            x = with_every_point(x, 1 if initial is None else np.shape(initial)[0], space)
        population, zero = Population.unevaluated(x, n_obj), jnp.int32(0)
        budget, asked = jnp.asarray(budget, np.int32), x[: self.ask_size]
        origin = Origin(self.name, self.revision, type(self).migrate)
        memory = self.remember(population)
        state = State(key, zero, budget, zero, space, asked, population, memory, origin)
        return screening.begun(state, self.avoids_copies)

    def ask(self, state: State) -> tuple[Float[Array, "k d"], State]:
        """Begin a step.

        Args:
            state: From `init` or `tell`.

        Returns:
            The next points (k, D) to evaluate, and the state to give to `tell`.
        """
        with working_in(state.asked.dtype):
            x, state = as_one_step(Algorithm._ask, self.at(state), state)
            if state.repairs is not None and (repair := state.repairs.function):
                for _ in range(screening.repair_rounds(state)):
                    x, state = screening.after_repair(state, repair(x, state.repairs.pending))
        return for_the_caller(x), state

    def _ask(self, state: State) -> tuple[Array, State]:
        kept = _library_fields(state)
        proposal = self.propose(step_key(state.key, state.evaluations, 0), state)
        if not (isinstance(proposal, tuple) and len(proposal) == 2):
            raise InputError("propose must return two things: the points, and the state")
        x, state = proposal
        if jnp.shape(x) != state.asked.shape:
            raise InputError(
                f"propose must give points of shape {state.asked.shape}, not {jnp.shape(x)}"
            )
        x = state.space.projected(jnp.asarray(x, state.asked.dtype))
        asked = next_points(state.population.x, state.evaluations, x)
        state = screening.screened(state._replace(asked=asked, **kept))
        return state.space.decode(state.asked), state

    def tell(self, state: State, f: ArrayLike, constraints: ArrayLike | None = None) -> State:
        """Finish a step.

        Args:
            state: From `ask`.
            f: The objectives (k, M) of its points. Labelled ones are matched to their names.
            constraints: Their constraint values (k, C), which are <= 0 where feasible.

        Returns:
            The state for the next `ask`.
        """
        with working_in(state.asked.dtype):
            return self._told(state, f, constraints)

    def _told(self, state: State, f: ArrayLike, constraints: ArrayLike | None) -> State:
        k, dtype = len(state.asked), state.asked.dtype
        if (columns := in_order(f, state.origin.objective_names, is_batch=True)) is not f:
            f = jnp.stack([jnp.asarray(column, dtype) for column in columns], -1)
        f = jnp.asarray(f, dtype)
        if f.shape != (k, state.population.f.shape[1]):
            wanted = (k, state.population.f.shape[1])
            raise InputError(f"tell needs objectives of shape {wanted}, not {f.shape}")
        refuse_booleans("constraint", constraints)
        g = jnp.zeros((k, 0), dtype) if constraints is None else jnp.asarray(constraints, dtype)
        if g.shape[:1] != (k,) or g.ndim > 2:
            raise InputError(f"tell needs constraint values of shape ({k}, C), not {g.shape}")
        g = g[:, None] if g.ndim == 1 else g
        each = g if self._overrides("review_constraints") and g.shape[1] else None
        return as_one_step(Algorithm._tell, self.at(state), state, f, total_violation(g), each)

    def _tell(self, state: State, f: Array, violation: Array, constraints: Array | None) -> State:
        if state.repairs is not None:
            violation = jnp.where(state.repairs.is_outside, jnp.inf, violation)
        unevaluated: Array | int = 0
        if state.gradient is not None:
            idle = state.gradient.idle(len(f))
            violation, unevaluated = jnp.where(idle, jnp.inf, violation), count(idle)
        f = state.space.signed(f)
        f = filled_in(f, violation) if state.space.skipping else f
        trials = Population(state.asked, *admitted(f, violation))
        kept = _library_fields(screening.recorded(state, trials))
        state = self.select(step_key(state.key, state.evaluations, 1), state, trials)
        if not isinstance(state, State):
            raise InputError("select must return the state, as in state._replace(population=...)")
        if constraints is not None:
            state = self.review_constraints(
                step_key(state.key, state.evaluations, 2), state, trials, constraints
            )
            if not isinstance(state, State):
                raise InputError("review_constraints must return the state")
        return state._replace(
            evaluations=state.evaluations + len(f),
            nonfinite=state.nonfinite + count(trials.violation == jnp.inf) - unevaluated,
            **kept,
        )

    def result(self, state: State) -> Population:
        """The run's answer in the user's terms. A slot with no finite point has NaN objectives.

        Args:
            state: At any point of a run.

        Returns:
            The points, objectives and violations of all slots.
        """
        with working_in(state.asked.dtype):
            answer = self._answered(state)
        return for_the_caller(answer)

    def _answered(self, state: State) -> Population:
        x, f, violation = screening.answered(state, Population(*self.at(state).answer(state)))
        if state.space.skipping:
            f = jnp.where((f == SKIPPED) & (violation[:, None] > 0), jnp.nan, f)
        f = jnp.where(violation[:, None] == jnp.inf, jnp.nan, state.space.signed(f))
        return Population(state.space.decode(x), f, violation)

    @property
    def reads_constraints(self) -> bool:
        """Whether it may want each constraint's value, and not only their total."""
        return self._overrides("tell") or self._overrides("review_constraints")

    @property
    def wants_two_sides(self) -> bool:
        """Whether an equality is told as two columns. A subclass's own `tell` counts on one."""
        return self._overrides("review_constraints") and not self._overrides("tell")

    def _overrides(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Algorithm, method)

    def components(self) -> dict[str, Any]:
        """The classes and functions that it is made of, by the options that hold them."""
        return {"algorithm": type(self)}

    def at(self, state: State) -> Self:
        """The algorithm as it acts on this state: no option is open, and none is a schedule."""
        (n, n_var), n_obj = state.population.x.shape, state.population.f.shape[1]
        generation = jnp.maximum(state.evaluations // n - 1, 0)
        defaults, current = self.defaults(n, n_var, n_obj), object.__new__(type(self))
        for field in self._fields():
            value = getattr(self, field.name)
            value = defaults.get(field.name) if value is None else value
            if field.metadata["traced"] and value is not None:
                value = value(generation) if callable(value) else value
                value = jnp.asarray(value, state.asked.dtype)
            vars(current)[field.name] = value
        return current

    # What a subclass supplies.

    @property
    def ask_size(self) -> int:
        """How many points one `ask` returns."""
        return self.pop_size or 0

    def defaults(self, pop_size: int, n_var: int, n_obj: int) -> dict[str, Number]:
        """Values for the options that were left as None."""
        return {"pop_size": pop_size, "mutation_rate": 1 / n_var}

    def check_problem(self, problem: Problem) -> None:
        """Raise an `InputError` that says why, if the algorithm cannot search this problem."""

    def remember(self, population: Population) -> PyTree:
        """For a subclass: what it keeps beside the population.

        Args:
            population: The first, not yet evaluated.

        Returns:
            The first `state.memory`: any pytree of arrays, which must keep their shapes.
        """
        return ()

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        """For a subclass: make new points.

        Args:
            key: For this step alone.
            state: The run so far.

        Returns:
            `ask_size` points inside `state.space`, and the state.
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method propose(key, state)")

    def select(self, key: Array, state: State, trials: Population) -> State:
        """For a subclass: take in the evaluated points.

        Args:
            key: For this step alone.
            state: As `propose` left it.
            trials: The points, with every objective minimised.

        Returns:
            The state with its new population.
        """
        raise NotImplementedError(
            f"{type(self).__name__} needs a method select(key, state, trials)"
        )

    def review_constraints(
        self, key: Array, state: State, trials: Population, constraints: Array
    ) -> State:
        """The state that `select` gave, once the trials' constraint values have been seen.

        They are (k, C), <= 0 where satisfied, and need not be finite. An equality has two columns,
        h - tolerance and -h - tolerance. Without constraints this is not called.
        """
        return state

    def answer(self, state: State) -> Population:
        """For a subclass: what a result reports.

        Args:
            state: The run so far.

        Returns:
            By default its population.
        """
        return state.population

    @property
    def gradient_optimizer(self) -> Any:
        """For an algorithm that `takes_gradients`, as is `descend`."""
        raise NotImplementedError

    def descend(self, state: State, f: Array, constraints: Array, slopes: Array) -> State:
        """The state that `tell` gave, once the slopes of that step's request are known too."""
        raise NotImplementedError

    @staticmethod
    def migrate(stored: Arrays, revision: int, fresh: Arrays) -> Arrays:
        """One run's arrays as an earlier `revision` stored them, in the form of the present one.

        They go by names such as "population.x" and "memory.credit". `fresh` has those of a run
        that has just begun.
        """
        return stored

    def mutate(self, key: Array, x: Array, space: Space) -> Array:
        """Clip and mutate, each variable by its kind.

        It heeds the options `mutation_rate` and `mutation_eta`, if there are such.
        """
        rate, eta = getattr(self, "mutation_rate", None), getattr(self, "mutation_eta", 20.0)
        return breeding.mutated(key, x, space, rate, eta)

    recombine = staticmethod(breeding.recombined)


def _library_fields(state: State) -> dict[str, Any]:
    """Those that a subclass's step need not hand on."""
    return {name: getattr(state, name) for name in State._field_defaults}


amend, step_words = screening.after_repair, step_key  # TEMPORARY, with all below


def uses_gradients(algorithm: Algorithm, problem: Problem) -> bool:
    return algorithm.takes_gradients and problem.model.differentiable


def searched_space(algorithm: Algorithm, problem: Problem) -> Space:
    """The problem's space, marked if `minimize` and `solve` take gradient steps in it."""
    if not uses_gradients(algorithm, problem):
        return problem.space
    shape = algorithm.ask_size, problem.n_var
    columns = constraint_count(problem.model, problem.args, shape, wants_two_sides(algorithm))
    return problem.space._replace(sloping=Sloping(columns))


def reviews(algorithm: Algorithm) -> bool:
    return type(algorithm).review_constraints is not Algorithm.review_constraints


def has_own_tell(algorithm: Algorithm) -> bool:
    return type(algorithm).tell is not Algorithm.tell


def wants_two_sides(algorithm: Algorithm) -> bool:
    """Whether an equality is told as two columns. A subclass's own `tell` counts on one."""
    return reviews(algorithm) and not has_own_tell(algorithm)
