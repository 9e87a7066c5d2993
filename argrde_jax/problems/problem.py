"""`Problem`: functions, bounds and data."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax.errors import InputError, whole_number
from argrde_jax.problems.host import Request, call_host
from argrde_jax.problems.model import Model, violation
from argrde_jax.problems.variables import Layout, Space, check_box, float_type, inward

Function = Callable[..., Any]

_UNTRACEABLE = (
    jax.errors.ConcretizationTypeError,
    jax.errors.TracerArrayConversionError,
    jax.errors.TracerIntegerConversionError,
    jax.errors.NonConcreteBooleanIndexError,
)


@jax.tree_util.register_pytree_node_class
class Problem:
    """Objectives to optimise inside a box.

    >>> problem = Problem(lambda x: (x[0] ** 2, (x[0] - 2) ** 2), lower=[-5], upper=[5])
    >>> problem.n_var, problem.n_obj
    (1, 2)

    Args:
        fn: One point in, M objectives out, as an array, tuple or list. It is called as
            `fn(x)`, followed by `args` if there are any and by a key if `noisy`. None describes
            a problem that is evaluated elsewhere, through `ask` and `tell`.
        lower, upper: Arrays, or pytrees of arrays; `x` then has the same structure.
        constraints: `g(x)` or `g(x, args)`; a point is feasible where every value is <= 0.
        equalities: Like `constraints`, feasible where every |h(x)| <= `tolerance`.
        maximize: One flag, or one per objective. Results keep the user's sign.
        integer: One flag, or flags shaped like the bounds.
        args: Data for the functions, traced so that new values compile nothing.
        host: The functions are ordinary Python, called with float64 NumPy arrays.
        executor: With `host`, anything with a `map` method that spreads the calls.
        vectorized: The functions take all points (n, D) at once and return (n, M).
        noisy: `fn` takes a last argument: a JAX key, or on the host a NumPy `Generator`.
        n_obj: Needed only when `fn` is None.
        reference_front: Points of the true front, or a function that gives them, for IGD+.
    """

    def __init__(
        self,
        fn: Function | None,
        lower: Any,
        upper: Any,
        *,
        constraints: Function | None = None,
        equalities: Function | None = None,
        tolerance: float = 1e-4,
        maximize: bool | Sequence[bool] = False,
        integer: Any = False,
        args: Any = None,
        host: bool = False,
        executor: Any = None,
        vectorized: bool = False,
        noisy: bool = False,
        n_obj: int | None = None,
        name: str | None = None,
        objective_names: Sequence[str] | None = None,
        variable_names: Sequence[str] | None = None,
        reference_front: Any = None,
    ) -> None:
        for role, given in (("fn", fn), ("constraints", constraints), ("equalities", equalities)):
            if given is not None and not callable(given):
                raise InputError(f"{role} must be one function, not {type(given).__name__}")
        if not tolerance >= 0:
            raise InputError(f"tolerance must not be negative, but is {tolerance}")
        if executor is not None and not host:
            raise InputError("an executor calls Python functions; pass host=True with it")
        layout = Layout.of(lower, upper)
        self.lower, self.upper = layout.flatten("lower", lower), layout.flatten("upper", upper)
        self.integer = _flags("integer", layout.flatten("integer", integer))
        self.variable_names = _names("variable", variable_names or layout.names(), self.n_var)
        check_box(self.lower, self.upper, np.array(self.integer), self.variable_names)
        self.args, self.executor = args, executor
        self.name: str = name or getattr(fn, "__name__", "problem").strip("<>")
        self.evaluations: int | None = None  # the default budget of a benchmark
        self.first_call: Any = None  # the host call that told n_obj, until a run makes use of it
        self.model = Model(
            fn,
            constraints,
            equalities,
            tolerance,
            layout,
            args is not None,
            noisy,
            vectorized,
            host,
        )
        self._maximize = _flags("maximize", maximize) if np.ndim(maximize) else bool(maximize)
        self._objective_names = None if objective_names is None else tuple(objective_names)
        self._front = reference_front if callable(reference_front) else _constant(reference_front)
        self._n_obj = self._count_objectives(n_obj)

    def _count_objectives(self, stated: int | None) -> int | None:
        counts = {}
        if self.model.objectives is not None and not self.model.host:
            counts["the function returns"] = self._trace()
        if stated is not None:
            counts["n_obj says"] = whole_number("n_obj", stated, 1)
        if isinstance(self._maximize, tuple):
            counts["maximize lists"] = len(self._maximize)
        if self._objective_names is not None:
            names = self._objective_names
            counts["objective_names lists"] = len(_names("objective", names, len(names)))
        if len(set(counts.values())) > 1:
            claims = ", but ".join(f"{source} {n}" for source, n in counts.items())
            raise InputError(f"the number of objectives is unclear: {claims}")
        if not counts and self.model.objectives is None:
            raise InputError("a problem without a function needs n_obj")
        return next(iter(counts.values()), None)

    def _trace(self) -> int:
        # One more point than variables, so that a vectorised function cannot mix up the two axes.
        x = jax.ShapeDtypeStruct((self.n_var + 1, self.n_var), float_type())

        def trial(x: Array, args: Any) -> Array:
            return self.model.batch(x, args, jax.random.key(0) if self.model.noisy else None)[0]

        try:
            return jax.eval_shape(trial, x, self.args).shape[-1]
        except (*_UNTRACEABLE, TypeError, ValueError) as error:
            if isinstance(error, InputError):
                raise
            raise InputError(
                f"JAX cannot trace the functions of {self.name!r} ({str(error).splitlines()[0]}). "
                "Write them with jax.numpy, or pass host=True for ordinary Python or NumPy code"
            ) from error

    @property
    def n_var(self) -> int:
        return len(self.integer)

    @property
    def knows_n_obj(self) -> bool:
        """False for a host function that has not been called yet, unless `n_obj` was given."""
        return self._n_obj is not None

    @property
    def n_obj(self) -> int:
        if self._n_obj is None:
            self.evaluate(self.space.decode(jnp.asarray(self.lower + self.upper)[None] / 2))
        assert self._n_obj is not None
        return self._n_obj

    def note_objectives(self, n_obj: int) -> None:
        """Record how many objectives a host function returned."""
        if self._n_obj not in (None, n_obj):
            raise InputError(f"the function returned {n_obj} objectives, not {self._n_obj}")
        self._n_obj = n_obj

    @property
    def maximize(self) -> tuple[bool, ...]:
        flags = self._maximize
        return flags if isinstance(flags, tuple) else (flags,) * self.n_obj

    @property
    def objective_names(self) -> tuple[str, ...]:
        return self._objective_names or tuple(f"f{m + 1}" for m in range(self.n_obj))

    @property
    def space(self) -> Space:
        """The box that algorithms search, in the working precision."""
        lower: Any = self.lower
        upper: Any = self.upper
        xp = np if isinstance(lower, np.ndarray) else jnp
        integer: Any = np.array(self.integer) if any(self.integer) else None
        if integer is not None:
            lower = xp.where(integer, xp.ceil(lower) - 0.5, lower)
            upper = xp.where(integer, xp.floor(upper) + 0.5, upper)
        if xp is np:
            lower, upper = inward(lower, upper)
        sign: Any = None
        if np.any(self._maximize):
            sign = np.where(np.atleast_1d(self._maximize), -1, 1).astype(float_type())
        return Space(lower, upper, integer, sign)

    @property
    def has_reference_front(self) -> bool:
        return self._front is not None

    def reference_front(self) -> np.ndarray:
        """Points (n, M) of the true front."""
        if self._front is None:
            raise InputError(
                f"{self.name!r} has no reference front; pass reference_front= to Problem"
            )
        return np.array(self._front(), float)

    def unflatten(self, x: Any) -> Any:
        """Flat points (..., D) in the structure of the bounds."""
        return self.model.layout.unflatten(x)

    def with_args(self, args: Any) -> "Problem":
        """The same problem with other data."""
        if not self.model.takes_args:
            raise InputError("this problem takes no data; give Problem an example as args=")
        other = copy.copy(self)
        other.args = args
        return other

    def evaluate(self, x: Any, key: Array | None = None) -> Array:
        """Objectives (..., M) of the points (..., D). A noisy problem uses `key`, or key 0."""
        return self.values(x, key)[0]

    def constraint_values(self, x: Any) -> Array:
        """Values (..., C) that are all <= 0 where feasible. Equalities give |h| - tolerance."""
        return self.values(x)[1]

    def violation(self, x: Any) -> Array:
        """Total constraint violation (...) of the points (..., D); 0 is feasible."""
        return violation(self.constraint_values(x))

    def values(self, x: Any, key: Array | None = None) -> tuple[Array, Array]:
        """Objectives and constraint values together, as `tell` takes them."""
        x = np.asarray(x, float) if self.model.host else jnp.asarray(x, float_type())
        if x.shape[-1:] != (self.n_var,):
            raise InputError(f"points must have shape (..., {self.n_var}), not {x.shape}")
        if self.model.noisy and key is None:
            key = jax.random.key(0)
        points = x.reshape(-1, self.n_var)
        if self.model.host:
            seed = None if key is None else np.asarray(jax.random.key_data(key))
            f, g = call_host(self, [Request(points, self.args, seed)])[0]
        else:
            f, g = _batch(self.model, points, self.args, key)
        return f.reshape(*x.shape[:-1], f.shape[-1]), g.reshape(*x.shape[:-1], g.shape[-1])

    def tree_flatten(self) -> tuple[tuple[Any, ...], tuple[Any, ...]]:
        traced = ("lower", "upper", "args")
        rest = tuple(item for item in vars(self).items() if item[0] not in (*traced, "first_call"))
        return (self.lower, self.upper, self.args), rest

    @classmethod
    def tree_unflatten(cls, rest: tuple[Any, ...], leaves: tuple[Any, ...]) -> "Problem":
        problem = object.__new__(cls)
        vars(problem).update(rest, first_call=None)
        problem.lower, problem.upper, problem.args = leaves
        return problem

    def __repr__(self) -> str:
        return f"Problem({self.name!r}, n_var={self.n_var}, n_obj={self._n_obj})"


_batch = jax.jit(Model.batch, static_argnums=0)


def _constant(front: Any) -> Callable[[], np.ndarray] | None:
    return None if front is None else np.array(front, float).copy


def _flags(name: str, values: Any) -> tuple[bool, ...]:
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"{name} takes True or False for each entry, not indices or other values")
    return tuple(bool(v) for v in values)


def _names(kind: str, names: Sequence[str], n: int) -> tuple[str, ...]:
    if len(set(names)) != n or len(names) != n:
        raise InputError(f"{kind}_names must hold {n} different names, not {list(names)}")
    return tuple(map(str, names))
