"""`Problem`: functions, variables and data."""

import copy
import dataclasses
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from argrde_jax._xla.precision import caller_has_x64, float_type, for_the_caller, working_in
from argrde_jax._xla.tracing import holds_tracers
from argrde_jax.errors import InputError
from argrde_jax.host.pools import Hosting
from argrde_jax.host.simulation import Request
from argrde_jax.host.simulator import Simulator
from argrde_jax.labels import checked_names
from argrde_jax.problems import repairing
from argrde_jax.problems.data import Skeleton
from argrde_jax.problems.host import Executor, call_host, checked_hosting, simulator_of
from argrde_jax.problems.model import Function, Model, Points, violation
from argrde_jax.problems.objectives import (
    Front,
    count_objectives,
    default_names,
    directions,
    front_table,
    require_one_direction,
)
from argrde_jax.problems.precision import (
    Built,
    checked_precision,
    in_enough_precision,
    require_float64,
)
from argrde_jax.problems.reversing import require_slopes
from argrde_jax.problems.traced import evaluate_afresh, first_trace
from argrde_jax.variables.space import Skipping, Space
from argrde_jax.variables.variables import Variables

# How many objectives a host function gave when it was last called. This serves only to describe
# a problem that does not state them; `minimize` counts them anew.
_last_n_obj: "weakref.WeakKeyDictionary[Problem, int]" = weakref.WeakKeyDictionary()

_TRIED_POINTS = 100  # at most, for one at which a host function answers
_TRIED_REPAIRS = 32  # points, so that most faults of a repair show before a run


@jax.tree_util.register_pytree_node_class
class Problem:
    """Objectives and their variables. It is immutable, and a pytree of its bounds and `args`.

    Args:
        fn: One point in, M objectives out, as an array, tuple, list, dict or `Evaluation`. It is
            called as `fn(x)`, followed by `args` if there are any and by a key if `noisy`. None
            describes a problem that is evaluated elsewhere, through `ask` and `tell`.
        lower, upper: Arrays, or pytrees of arrays; `x` then has the same structure. Labels, here
            and in `integer`, `maximize` and `reference_front`, are matched by name.
        variables: In place of `lower`, `upper` and `integer`: a `Real`, `Integer`, `Choice`,
            `Binary`, `Permutation` or `Simplex`, or any pytree of them.
        repair: `repair(x)` or `repair(x, args)` gives the point that a run evaluates and keeps in
            place of `x`.
        constraints: `g(x)` or `g(x, args)`; a point is feasible where every value is <= 0. Booleans
            are refused.
        equalities: Like `constraints`, feasible where every |h(x)| <= `tolerance`.
        tolerance: For `equalities`.
        skip_infeasible: `fn` is not called where those two functions rule a point out.
        maximize: One flag, or one per objective. Results keep the user's sign.
        integer: One flag, or flags shaped like the bounds.
        args: Data for the functions. Its arrays and numbers are traced, so that new values compile
            nothing.
        host: The functions are ordinary Python, called with float64 NumPy arrays.
        workers: With `host`, how many processes make the calls. They last as long as a run.
        executor: In their place, a Dask client, a `concurrent.futures` executor, or anything with a
            `map` method.
        timeout: Seconds after which a host call is ended, with all that it has started.
        on_error: With "skip", a host call that raises, times out or crashes costs only its point.
        vectorized: The functions take all points (n, D) at once and return (n, M).
        noisy: `fn` takes a last argument: a JAX key, or on the host a NumPy `Generator`.
        differentiable: The default algorithm also takes gradient steps on the real variables. A
            reverse pass with its value is charged as three evaluations.
        precision: "float32" or "float64". By default a host problem gets float64, and a JAX one
            JAX's own precision unless that is too coarse for it.
        n_obj: Needed when `fn` is None. It lets a host problem be described before any call.
        name: In results and messages; by default the function's.
        objective_names, variable_names: The columns of frames and the labels of plots. Labelled
            objectives are matched to their names.
        reference_front: Points of the true front, or a function that gives them, for IGD+.

    >>> problem = ar.Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), lower=[-5], upper=[5])
    >>> problem.n_var, problem.n_obj
    (1, 2)
    """

    lower: np.ndarray
    upper: np.ndarray
    integer: tuple[bool, ...]
    variable_names: tuple[str, ...]
    args: PyTree
    executor: Executor | None
    workers: int | None = None
    timeout: float | None = None
    on_error: str = "raise"
    name: str
    evaluations: int | None  # the default budget of a benchmark
    model: Model
    _maximize: bool | tuple[bool, ...]
    _precision: str | None  # as the user has decided
    _float64_for: str | None  # why the library has chosen it
    _front: Callable[[], ArrayLike] | None
    _n_obj: int | None
    _skeleton: Skeleton | None  # of `args`, if it holds more than arrays
    _operations: str | None  # so that a `jit` that takes problems tells an edited function apart

    def __init__(
        self,
        fn: Function | None,
        lower: PyTree = None,
        upper: PyTree = None,
        *,
        variables: PyTree = None,
        repair: Function | None = None,
        constraints: Function | None = None,
        equalities: Function | None = None,
        tolerance: float = 1e-4,
        skip_infeasible: bool = False,
        maximize: bool | Sequence[bool] | Mapping[str, bool] = False,
        integer: PyTree = False,
        args: PyTree = None,
        host: bool = False,
        workers: int | None = None,
        executor: Executor | None = None,
        timeout: float | None = None,
        on_error: Literal["raise", "skip"] = "raise",
        vectorized: bool = False,
        noisy: bool = False,
        differentiable: bool = False,
        precision: Literal["float32", "float64"] | None = None,
        n_obj: int | None = None,
        name: str | None = None,
        objective_names: Iterable[str] | None = None,
        variable_names: Iterable[str] | None = None,
        reference_front: ArrayLike | Callable[[], ArrayLike] | None = None,
    ) -> None:
        roles = {"fn": fn, "constraints": constraints, "equalities": equalities, "repair": repair}
        for role, given in roles.items():
            if given is not None and not callable(given):
                raise InputError(f"{role} must be one function, not {type(given).__name__}")
        if not tolerance >= 0:
            raise InputError(f"tolerance must not be negative, but is {tolerance}")
        hosting = checked_hosting(host, executor, workers, timeout, on_error)
        if skip_infeasible and constraints is None and equalities is None:
            raise InputError(
                "skip_infeasible needs constraints= or equalities=, which are called before fn"
            )
        name = name or getattr(fn, "__name__", "problem").strip("<>")
        given_names = (
            None if objective_names is None else checked_names("objective", objective_names)
        )
        if isinstance(variable_names, Iterator):  # it may be read twice
            variable_names = list(variable_names)

        def build() -> Built:
            domain = Variables.of(lower, upper, integer, variables, variable_names, host)
            if differentiable:
                require_slopes(fn, host, domain)
            model = Model(
                fn,
                constraints,
                equalities,
                tolerance,
                domain.with_bounds(None, None),
                args is not None,
                noisy,
                vectorized,
                host,
                repair=repair,
                repair_takes_args=repairing.takes_args(repair, args is not None),
                skips_infeasible=bool(skip_infeasible),
                differentiable=bool(differentiable),
                objective_names=given_names,
            )
            if host or (fn is None and repair is None):
                return Built(domain, model, None)
            return Built(domain, *first_trace(model, args, domain.names, name))

        chosen = checked_precision(precision)
        (domain, model, traced), float64_for = in_enough_precision(build, args, chosen, host)
        objectives = model.objective_names
        if objectives and not given_names and isinstance(maximize, list | tuple | np.ndarray):
            require_one_direction(maximize, objectives)
        maximized = directions(maximize, objectives)
        is_table = reference_front is not None and not callable(reference_front)
        vars(self).update(
            hosting,
            lower=_read_only(domain.lower),
            upper=_read_only(domain.upper),
            integer=domain.integer,
            variable_names=domain.names,
            args=args,
            name=name,
            evaluations=None,
            model=model,
            _maximize=maximized,
            _precision=chosen,
            _float64_for=float64_for,
            _front=Front.of(reference_front, objectives) if is_table else reference_front,
            _n_obj=count_objectives(None if fn is None else traced, n_obj, maximized, objectives),
            _skeleton=_skeleton(model, args),
            _operations=traced and traced.with_data,
        )
        if fn is None and self._n_obj is None:
            raise InputError("a problem without a function needs n_obj")
        if skip_infeasible and self._n_obj is None:
            raise InputError("skip_infeasible needs n_obj, since fn may not be called for long")
        if repair is not None:
            self.repaired(self.variables.sample(_TRIED_REPAIRS))

    def __setattr__(self, name: str, value: object) -> None:
        self._refuse_change(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        self._refuse_change(name)
        super().__delattr__(name)

    def __setstate__(self, state: dict[str, object]) -> None:
        vars(self).update(state, lower=_read_only(state["lower"]), upper=_read_only(state["upper"]))

    def _refuse_change(self, name: str) -> None:
        # A subclass is free to keep attributes of its own.
        if "model" in vars(self) and (type(self) is Problem or name in Problem.__annotations__):
            cure = "call with_args(args)" if name == "args" else "build a new one"
            raise dataclasses.FrozenInstanceError(
                f"a Problem is immutable; to change {name}, {cure}"
            )

    @property
    def n_var(self) -> int:
        return len(self.integer)

    @property
    def knows_n_obj(self) -> bool:
        """False for a host function that has not been called yet, unless `n_obj` was given."""
        return self._n_obj is not None or self in _last_n_obj

    @property
    def n_obj(self) -> int:
        if not self.knows_n_obj:
            raise InputError(
                f"the host function of {self.name!r} has not been called, so its number of "
                "objectives is not known; give Problem n_obj=, or evaluate a point first"
            )
        return self._n_obj or _last_n_obj[self]

    @property
    def fixed_n_obj(self) -> int | None:
        """`n_obj`, unless only a call of a host function can tell it."""
        return self._n_obj

    @property
    def maximize(self) -> tuple[bool, ...]:
        given = self._maximize
        return given if isinstance(given, tuple) else (given,) * self.n_obj

    @property
    def objective_names(self) -> tuple[str, ...]:
        return self.model.objective_names or default_names(self.n_obj)

    @property
    def variables(self) -> Variables:
        return self.model.variables.with_bounds(self.lower, self.upper)

    domain = variables  # to be deleted

    @property
    def precision(self) -> str:
        """That of its points and values. A run can still find float32 too coarse, and leave it."""
        return self._precision or (
            "float64" if self._float64_for or caller_has_x64() else "float32"
        )

    @property
    def space(self) -> Space:
        """What algorithms search, in the problem's precision."""
        sign: Any = None
        if np.any(self._maximize):
            sign = np.where(np.atleast_1d(self._maximize), -1, 1).astype(self.precision)
        skipping = Skipping() if self.model.skips_infeasible else None
        with working_in(self.precision):
            space = self.variables.space(self.model.repair is not None)
        return space._replace(sign=sign, skipping=skipping)

    @property
    def differentiable(self) -> bool:
        return self.model.differentiable

    @property
    def hosting(self) -> Hosting:
        return Hosting(self.executor, self.workers, self.timeout, self.on_error == "skip")

    @property
    def has_reference_front(self) -> bool:
        return self._front is not None

    def reference_front(self) -> np.ndarray:
        """The true front, or an `InputError` if the problem has none.

        Returns:
            Its points (n, M).
        """
        if self._front is None:
            raise InputError(
                f"{self.name!r} has no reference front; pass reference_front= to Problem"
            )
        return front_table(self._front(), self.model.objective_names)

    def unflatten(self, x: Array | np.ndarray) -> PyTree:
        """Points as the functions get them.

        Args:
            x: Flat points (..., D), such as a result's.

        Returns:
            The same in the structure of the variables.
        """
        x = np.array(x) if isinstance(x, tuple | list) else x
        with working_in(self.precision):
            if self.variables.is_declared and not holds_tracers(x):
                x = self._checked(np.asarray(x, float if self.model.host else None))
            return self.variables.natural(x)

    def _checked(self, x: Points) -> Points:
        """The points, unless they are of another width, or have a value that no type can hold."""
        if x.shape[-1:] != (self.n_var,):
            raise InputError(f"points must have shape (..., {self.n_var}), not {x.shape}")
        if not holds_tracers((x, self.lower, self.upper)):
            self.variables.refuse_untyped(np.asarray(x).reshape(-1, self.n_var))
        return x

    def repaired(self, x: ArrayLike) -> Array:
        """Apply the problem's `repair`, if it has one.

        Args:
            x: Points (..., D).

        Returns:
            The points that a run would evaluate in their place.
        """
        with working_in(self.precision):
            given = self._points(x)
            points: Any = given.reshape(-1, self.n_var)
            if self.model.repair is not None:
                points = repairing.Repair.of(self.model, self.variables, self.args)(points)
            points = points.reshape(given.shape)
        return for_the_caller(points)

    def _points(self, x: ArrayLike) -> Array | np.ndarray:
        x = self.variables.array(x)
        if self.model.host:
            return self._checked(np.array(x, float))
        return self._checked(jnp.asarray(x, float_type()))

    def with_args(self, args: PyTree) -> "Problem":
        """The same problem with other data.

        Args:
            args: The new data. Arrays of the same shapes compile nothing.

        Returns:
            A new problem.
        """
        if not self.model.takes_args:
            raise InputError("this problem takes no data; give Problem an example as args=")
        return altered(self, args=args)

    def evaluate(self, x: ArrayLike, key: Array | None = None) -> Array:
        """Call the function.

        Args:
            x: Points (..., D).
            key: For a noisy problem; by default key 0.

        Returns:
            Their objectives (..., M).
        """
        return self.values(x, key)[0]

    def constraint_values(self, x: ArrayLike) -> Array:
        """Call the constraints.

        Args:
            x: Points (..., D).

        Returns:
            Values (..., C) that are all <= 0 where feasible. Equalities give |h| - tolerance.
        """
        return self.values(x)[1]

    def violation(self, x: ArrayLike) -> Array:
        """How far points are from feasible.

        Args:
            x: Points (..., D).

        Returns:
            The total violation (...) of each; 0 is feasible.
        """
        with working_in(self.precision):
            total = violation(self.constraint_values(x))
        return for_the_caller(total)

    def values(
        self, x: ArrayLike, key: Array | None = None, *, two_sided: bool = False
    ) -> tuple[Array, Array]:
        """Objectives and constraint values together, as `tell` takes them.

        Args:
            x: Points (..., D).
            key: For a noisy problem; by default key 0.
            two_sided: The inequalities are followed by every h - tolerance and then every -h -
                tolerance, in place of |h| - tolerance. The violation is the same.

        Returns:
            Objectives (..., M) and constraint values (..., C).
        """
        with working_in(self.precision):
            found = self._values(x, key, two_sided)
        return for_the_caller(found)

    def _values(self, x: ArrayLike, key: Array | None, two_sided: bool) -> tuple[Array, Array]:
        given = self._points(x)
        if self.model.noisy and key is None:
            key = jax.random.key(0)
        points, model, lead = given.reshape(-1, self.n_var), self.model, given.shape[:-1]
        values: tuple[PyTree, ...]
        if isinstance(points, np.ndarray):
            simulator = plain_simulator(self, self._n_obj)
            parts = call_host(simulator, points, key if model.noisy else None)
            values = model.joined(parts, two_sided)
            if simulator.intake.has_worked and self._n_obj is None:
                _last_n_obj[self] = values[0].shape[1]
        else:
            values = evaluate_afresh(model, points, self.args, key, two_sided)
        return jax.tree.map(lambda a: a.reshape(*lead, a.shape[-1]), tuple(values))

    def tree_flatten(self) -> tuple[tuple[PyTree, ...], tuple[tuple[str, object], ...]]:
        rest = tuple(
            item for item in vars(self).items() if item[0] not in ("lower", "upper", "args")
        )
        args = self._skeleton.arrays(self.args) if self._skeleton else self.args
        return (self.lower, self.upper, args), rest

    @classmethod
    def tree_unflatten(
        cls, rest: tuple[tuple[str, object], ...], leaves: tuple[PyTree, ...]
    ) -> "Problem":
        problem, (lower, upper, args) = object.__new__(cls), leaves
        vars(problem).update(rest)
        args = problem._skeleton.filled(args) if problem._skeleton else args
        vars(problem).update(lower=lower, upper=upper, args=args)
        return problem

    def __repr__(self) -> str:
        n_obj = self.n_obj if self.knows_n_obj else None
        return f"Problem({self.name!r}, n_var={self.n_var}, n_obj={n_obj})"


def altered(problem: Problem, **attributes: object) -> Problem:
    """A copy with other attributes, which are not checked."""
    other = copy.copy(problem)
    vars(other).update(attributes)
    vars(other)["_skeleton"] = _skeleton(other.model, other.args)
    return other


def leaves_precision_open(problem: Problem) -> bool:
    """Whether the user has decided on none, for the problem or for all of JAX."""
    return problem._precision is None and not caller_has_x64()


def why_float64(problem: Problem) -> str | None:
    """The library's reason for it, if that has chosen it."""
    return problem._float64_for if leaves_precision_open(problem) else None


def in_float64(problem: Problem, reason: str) -> Problem:
    """A copy for which the library chooses it, or an error if its functions cannot follow."""
    require_float64(problem.model, problem.variables, problem.args, reason)
    return altered(problem, _float64_for=reason)


def as_stored(problem: Problem, precision: str | None) -> Problem:
    """In the precision of stored work, unless the user has decided on one."""
    if precision in (None, problem.precision) or not leaves_precision_open(problem):
        return problem
    return altered(problem, _float64_for="stored work has it" if precision == "float64" else None)


def with_names(problem: Problem, names: Sequence[str] | None) -> Problem:
    """With the names that a host function has given to objectives that had none."""
    if not names or problem.model.objective_names:
        return problem
    return altered(problem, model=dataclasses.replace(problem.model, objective_names=tuple(names)))


def plain_simulator(problem: Problem, n_obj: int | None) -> Simulator:
    """For calls of a host problem outside any run."""
    return simulator_of(problem.model, problem.hosting, [problem.args], n_obj)


def with_n_obj(problem: Problem, n_obj: int) -> Problem:
    """A copy of a host problem, for which a call has told the number of objectives."""
    _last_n_obj[problem] = n_obj
    return altered(problem, _n_obj=n_obj)


def counted(problem: Problem) -> Problem:
    """The problem with its `n_obj` fixed. A host function is called until it has answered once."""
    if problem.fixed_n_obj is not None:
        return problem
    if not problem.knows_n_obj:
        centre = problem.variables.at(np.full((1, problem.n_var), 0.5))
        seed = np.zeros(2, np.uint32) if problem.model.noisy else None
        with plain_simulator(problem, None) as simulator:
            for x in np.vstack([centre, problem.variables.sample(_TRIED_POINTS)]):
                simulator.records_of(Request(np.asarray(problem.repaired(x[None])), seed=seed))
                if simulator.intake.n_obj:
                    return with_n_obj(problem, simulator.intake.n_obj)
        raise simulator.intake.first_error()
    return with_n_obj(problem, problem.n_obj)


def _read_only(bounds: object) -> object:
    if isinstance(bounds, np.ndarray):
        bounds = bounds.view()
        bounds.flags.writeable = False
    return bounds


def _skeleton(model: Model, args: PyTree) -> Skeleton | None:
    skeleton = model.skeleton(args)
    return skeleton if skeleton.fixed else None
