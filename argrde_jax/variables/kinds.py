"""The kinds of variable. Each class says how its values are checked, held, drawn and shown."""

import math
import reprlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import jax.numpy as jnp
import numpy as np
from numpy.typing import ArrayLike

from argrde_jax import limits
from argrde_jax._xla.precision import float_type
from argrde_jax._xla.tracing import holds_tracers
from argrde_jax.errors import InputError, TooCoarseError, whole_number
from argrde_jax.files import Header
from argrde_jax.labels import cells_of, folded, is_blank, numbers
from argrde_jax.variables import space
from argrde_jax.variables.choices import Options

Shape = int | tuple[int, ...]
Bounds = tuple[np.ndarray, np.ndarray]


def _broadcast(lower: Any, upper: Any, shape: Any) -> Bounds:
    low, high = numbers("lower", lower), numbers("upper", upper)
    if shape is not None:
        sizes = shape if isinstance(shape, list | tuple) else [shape]
        shape = tuple(whole_number("each size in its shape", n, 0, limits.VARIABLES) for n in sizes)
    count = max(low.size, high.size) if shape is None else math.prod(shape)
    limits.require_within(limits.VARIABLES, count, "variables")
    try:
        shape = np.broadcast_shapes(low.shape, high.shape) if shape is None else shape
        return np.broadcast_to(low, shape), np.broadcast_to(high, shape)
    except ValueError:
        wanted = "each other" if shape is None else f"its shape {shape}"
        raise InputError(
            f"its bounds, of shapes {low.shape} and {high.shape}, do not fit {wanted}"
        ) from None


def _text(values: np.ndarray) -> str:
    return reprlib.repr([float(f"{v:g}") if v % 1 else int(v) for v in values.tolist()])


class Variable:
    """One variable, or an array of them, which a table of points holds as columns of floats.

    With `python_types` the function is ordinary Python, and gets such values as JAX cannot trace.
    `Problem` does the checking, since it knows the variable's name.
    """

    kind: ClassVar[str] = space.REAL  # how algorithms search it
    dtype: ClassVar[type] = float  # what functions get, and frames show
    _words: ClassVar[Mapping[str, int]] = {}  # that a cell may have for a number

    def checked(self, python_types: bool) -> Self:
        """The form that a problem keeps."""
        return self

    def bounds(self) -> Bounds:
        """The least and the greatest value of each entry, in the variable's shape."""
        raise NotImplementedError

    def n_values(self) -> float:
        """How many values an entry has, if that does not depend on bounds."""
        return np.inf

    def natural(self, x: Any, python_types: bool) -> Any:
        """What a function gets for these entries."""
        if self.dtype is float:
            return x[()] if python_types else x
        values = self._typed(x, python_types)
        return values.item() if python_types and not values.ndim else values

    def _typed(self, x: Any, python_types: bool) -> Any:
        xp = np if python_types or isinstance(x, np.ndarray) else jnp
        return xp.asarray(x).astype(self.dtype)

    def entries(self, what: str, value: Any, python_types: bool) -> Any:
        """The inverse of `natural`, which also takes the cells of a table. A blank gives NaN."""
        if holds_tracers(value):
            return jnp.asarray(value).astype(float)
        cells = cells_of(value)
        try:
            return cells.astype(float)
        except (TypeError, ValueError):
            read = [
                np.nan if is_blank(c) else self._words.get(folded(str(c)), c) for c in cells.flat
            ]
            return numbers(what, read if cells.ndim else read[0]).reshape(cells.shape)

    def at(self, u: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        """The entries (n, size) for numbers between 0 and 1, before any rounding."""
        return lower + u * (upper - lower)

    def fault(self, values: np.ndarray) -> str | None:
        """Why these entries are no value of it, unless its bounds say why."""
        return None

    def description(self) -> Header:
        """What a result stores of it."""
        return {"kind": self.kind}

    @classmethod
    def shown(cls, x: np.ndarray, description: Header) -> np.ndarray:
        """Entries as a frame has them."""
        return x if cls.dtype is float else x.astype(cls.dtype)


class Bounded(Variable):
    """An array of `lower` and `upper`. Its function gets floats, also where `integer` is set."""

    def natural(self, x: Any, python_types: bool) -> Any:
        return x


@dataclass(frozen=True, eq=False)
class Real(Variable):
    """A number from `lower` to `upper`.

    Args:
        lower, upper: Numbers, or arrays that broadcast to `shape`.
        log: Search the logarithm, so that every decade gets the same attention.
        shape: That of an array of such numbers; by default that of the bounds.

    >>> variables = {"rate": ar.Real(1e-5, 1e-1, log=True), "gains": ar.Real(0, 2, shape=3)}
    >>> ar.Problem(lambda v: (v["rate"], v["gains"].sum()), variables=variables).n_var
    4
    """

    lower: ArrayLike
    upper: ArrayLike
    log: bool = False
    shape: Shape | None = None

    @property
    def kind(self) -> str:  # type: ignore[override]
        return space.LOG if self.log else space.REAL

    def bounds(self) -> Bounds:
        if not isinstance(self.log, bool | np.bool_):
            raise InputError(f"log must be True or False, not {self.log!r}; write shape= by name")
        lower, upper = _broadcast(self.lower, self.upper, self.shape)
        least = np.minimum(lower, upper).min(initial=1)
        if self.log and least <= 0:
            raise InputError(
                f"a log scale cannot reach {least:g}; give bounds above zero, or leave out log=True"
            )
        if self.log and least < np.finfo(float_type()).tiny:
            raise TooCoarseError(f"{float_type()} cannot hold {least:g}")
        return lower, upper

    def at(self, u: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return lower * (upper / lower) ** u if self.log else super().at(u, lower, upper)


@dataclass(frozen=True, eq=False)
class Integer(Variable):
    """A whole number from `lower` to `upper`, both included.

    Args:
        lower, upper: Numbers, or arrays that broadcast to `shape`.
        shape: That of an array of such numbers; by default that of the bounds.

    >>> ar.Problem(lambda n: (n.sum(), 1 / n.prod()), variables=ar.Integer(1, 9, shape=3)).n_var
    3
    """

    lower: ArrayLike
    upper: ArrayLike
    shape: Shape | None = None

    kind = space.INTEGER
    dtype = int

    def bounds(self) -> Bounds:
        return _broadcast(self.lower, self.upper, self.shape)


@dataclass(frozen=True, eq=False)
class Choice(Variable):
    """One of some options, which have no order.

    The function gets the option itself. A JAX function gets its position instead, unless all
    options are numbers or arrays.

    Args:
        options: A list of any objects, or a dict from the labels that frames show to the options.
        shape: That of an array of choices among the same options.

    >>> thickness = ar.Choice({"thin": 1.5, "thick": 4.0})
    >>> ar.Problem(lambda t: (t, 1 / t), variables=thickness).evaluate([1]).tolist()
    [4.0, 0.25]
    """

    options: Iterable[Any] | Mapping[Any, Any] | Options
    shape: Shape = ()

    kind = space.CHOICE
    dtype = int  # a table holds the option's position

    @property
    def _options(self) -> Options:
        return self.options if isinstance(self.options, Options) else Options(self.options)

    def checked(self, python_types: bool) -> Self:
        options = self._options
        if not python_types:
            options.check_for_jax()
        return replace(self, options=options)

    def bounds(self) -> Bounds:
        return _broadcast(0, self.n_values() - 1, self.shape)

    def n_values(self) -> float:
        return len(self._options.values)

    def natural(self, x: Any, python_types: bool) -> Any:
        return self._options.at(self._typed(x, python_types), python_types)

    def entries(self, what: str, value: Any, python_types: bool) -> Any:
        if holds_tracers(value):
            return self._options.traced_places(jnp.asarray(value)).astype(float)
        return self._options.places(what, value, python_types)

    def fault(self, values: np.ndarray) -> str:
        return f"a value that is none of its options {reprlib.repr(list(self._options.labels))}"

    def description(self) -> Header:
        return super().description() | {"labels": list(self._options.labels)}

    @classmethod
    def shown(cls, x: np.ndarray, description: Header) -> np.ndarray:
        return np.array(description["labels"], object)[x.astype(int)]


@dataclass(frozen=True, eq=False)
class Binary(Variable):
    """True or False, or an array of such bits.

    Args:
        shape: That of the array; by default one bit.

    >>> ar.Problem(lambda x: (x.sum(), -x[0].astype(int)), variables=ar.Binary(8)).n_var
    8
    """

    shape: Shape = ()

    kind = space.BINARY
    dtype = bool
    _words: ClassVar = {"true": 1, "false": 0}

    def bounds(self) -> Bounds:
        return _broadcast(0, 1, self.shape)

    def n_values(self) -> float:
        return 2


@dataclass(frozen=True, eq=False)
class Permutation(Variable):
    """The numbers 0 to `size` - 1, in any order.

    Args:
        size: How many items there are.

    >>> problem = ar.Problem(lambda p: (p[0], abs(jnp.diff(p)).sum()), variables=ar.Permutation(3))
    >>> problem.evaluate([2, 0, 1]).tolist()
    [2.0, 3.0]
    """

    size: int

    kind = space.PERMUTATION
    dtype = int

    def bounds(self) -> Bounds:
        size = whole_number("its size", self.size, 1)
        return _broadcast(0, size - 1, size)

    def n_values(self) -> float:
        return int(self.size)

    def at(self, u: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return u.argsort(kind="stable")

    def fault(self, values: np.ndarray) -> str:
        lacking = min(set(range(len(values))) - set(values.tolist()))
        return (
            f"{_text(values)}, which is no permutation of 0 to {len(values) - 1}: "
            f"it lacks {lacking}"
        )


@dataclass(frozen=True, eq=False)
class Simplex(Variable):
    """`size` weights that are not negative and sum to one.

    Args:
        size: How many weights there are.

    >>> problem = ar.Problem(lambda w: (w[0], w @ w), variables=ar.Simplex(3))
    >>> problem.evaluate([0.5, 0.5, 0]).tolist()
    [0.5, 0.5]
    """

    size: int

    kind = space.SIMPLEX

    def bounds(self) -> Bounds:
        size = whole_number("its size", self.size, 1)
        return _broadcast(size == 1, 1, size)

    def natural(self, x: Any, python_types: bool) -> Any:
        if python_types:  # NumPy's samplers want a sum that is exact in float64
            x = np.asarray(x, float)
            return x / x.sum(-1, keepdims=True)
        return x

    def at(self, u: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
        return u / u.cumsum(-1)[:, -1:]

    def fault(self, values: np.ndarray) -> str:
        return (
            f"{_text(values)}, with sum {values.sum():g} and least weight {values.min():g}; "
            "the weights must sum to 1, and none may be negative"
        )


def class_of(kind: str) -> type[Variable]:
    """That of a stored description. Reals of either scale are shown as any variable is."""
    return next((own for own in Variable.__subclasses__() if own.kind == kind), Variable)
