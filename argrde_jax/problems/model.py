"""The user's functions, and how a batch of points is put through them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax.errors import InputError
from argrde_jax.problems.data import Skeleton, identity_of
from argrde_jax.problems.variables import Layout

Function = Callable[..., Any]
Points = TypeVar("Points", Array, np.ndarray)

_REALS = frozenset({float, np.float64, int})


class Parts(NamedTuple, Generic[Points]):
    """What a problem's three functions returned, with None for one that it does not have."""

    f: Points
    g: Points | None = None
    h: Points | None = None


def violation(g: Array) -> Array:
    """Total violation of the constraints g <= 0 on the last axis; infinite if any is not finite."""
    return jnp.where(jnp.isfinite(g), jnp.maximum(g, 0), jnp.inf).sum(-1)


def _holds_booleans(value: Any) -> bool:
    if type(value) in _REALS:
        return False
    if isinstance(value, list | tuple):
        return not _REALS.issuperset(map(type, value)) and any(map(_holds_booleans, value))
    dtype = getattr(value, "dtype", None)
    if dtype is None and not hasattr(value, "columns"):
        return isinstance(value, bool)
    if getattr(dtype, "kind", "O") == "O" and not isinstance(value, Array):
        entries = np.asarray(value, object).flat  # each keeps its own type
        return any(isinstance(v, bool) or getattr(v, "dtype", None) == np.bool_ for v in entries)
    return getattr(dtype, "kind", None) == "b" and 0 not in value.shape


def refuse_booleans(kind: str, value: object) -> None:
    """Refuse "constraint" or "equality" values with a boolean, as True would count as violated."""
    if _holds_booleans(value):
        cure = "a - b for a == b" if kind == "equality" else "a - b for a <= b"
        raise InputError(
            f"the {kind} values hold booleans, but must be numbers that say how far a point is "
            f"from feasible: return {cure}, or where(is_feasible, 0.0, 1.0) for a yes or no"
        )


def _plain_row(value: object, x: Points) -> np.ndarray | None:
    """One point's values in their commonest form, read at a tenth of the general cost."""
    if x.ndim > 1:
        return None
    try:
        row = np.array(value)
    except (TypeError, ValueError):
        return None
    return row if row.dtype == np.float64 and row.ndim == 1 and len(row) else None


@dataclass(frozen=True, eq=False)
class Model:
    """A problem's functions and how they are called. Functions are compared by identity."""

    objectives: Function | None
    constraints: Function | None
    equalities: Function | None
    tolerance: float
    layout: Layout
    takes_args: bool
    noisy: bool
    vectorized: bool
    host: bool
    traces_whole_numbers: bool = True  # those of Python in `args`; False if tracing them fails
    repair: Function | None = None
    repair_takes_args: bool = False

    def _identity(self) -> tuple[object, ...]:
        return tuple(identity_of(v) if callable(v) else v for v in vars(self).values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    def skeleton(self, args: PyTree) -> Skeleton:
        return Skeleton.of(args, self.traces_whole_numbers)

    @property
    def functions(self) -> tuple[Function | None, ...]:
        return self.objectives, self.constraints, self.equalities

    @property
    def is_constrained(self) -> bool:
        return self.constraints is not None or self.equalities is not None

    def call(self, x: Points, args: PyTree, key: object) -> Parts[Points]:
        """The values of one point, or of a batch if `vectorized`."""
        if self.objectives is None:
            raise InputError("this problem has no function; evaluate it yourself with ask and tell")
        given = (self.layout.unflatten(x), *([args] if self.takes_args else []))
        f = self._rows("objective", self.objectives(*given, *([key] if self.noisy else [])), x)
        g = h = None
        if self.constraints is not None:
            g = self._rows("constraint", self.constraints(*given), x)
        if self.equalities is not None:
            h = self._rows("equality", self.equalities(*given), x)
        return Parts(f, g, h)

    def joined(self, parts: Parts[Points], two_sided: bool = False) -> tuple[Points, Points]:
        """Objectives, and constraint values that are <= 0 where satisfied.

        These are g, then |h| - tolerance; or if `two_sided` g, h - tolerance and -h - tolerance.
        """
        f: Points = parts.f
        g, h = parts.g, parts.h
        xp = np if isinstance(f, np.ndarray) else jnp
        columns = [] if g is None else [g]
        if h is not None:
            columns += [side - self.tolerance for side in ((h, -h) if two_sided else (abs(h),))]
        if not columns:
            return f, xp.zeros((*f.shape[:-1], 0), f.dtype)
        return f, xp.concatenate(columns, -1) if len(columns) > 1 else columns[0]

    def batch(
        self, x: Array, args: PyTree, key: Array | None, two_sided: bool = False
    ) -> tuple[Array, Array]:
        """Objectives (n, M) and constraint values (n, C) of the points (n, D), in JAX."""

        def values(x: Array, key: Array | None) -> tuple[Array, Array]:
            return self.joined(self.call(x, args, key), two_sided)

        if self.vectorized:
            return values(x, key)
        keys = jax.random.split(key, len(x)) if self.noisy and key is not None else None
        return jax.vmap(values)(x, keys)

    def _rows(self, kind: str, value: Any, x: Points) -> Any:
        if kind != "objective":
            refuse_booleans(kind, value)
        if self.host and (row := _plain_row(value, x)) is not None:
            return row
        xp = np if self.host else jnp
        lead = x.shape[:-1]
        wanted = (
            f"shape ({lead[0]}, M) for {lead[0]} points" if lead else "shape (M,) for one point"
        )
        try:
            if isinstance(value, list | tuple):
                value = xp.stack([xp.asarray(v).reshape(lead) for v in value], -1)
            if value is None or xp.iscomplexobj(value):
                raise TypeError(f"got {'None' if value is None else 'complex numbers'}")
            # A host function may write its next values into the same array.
            value = np.array(value, x.dtype) if self.host else jnp.asarray(value, x.dtype)
        except (TypeError, ValueError) as error:
            raise InputError(
                f"the {kind} function must return real numbers: an array of {wanted}, "
                f"or a tuple with one entry per {kind} ({str(error).splitlines()[0]})"
            ) from None
        if value.shape == lead:
            value = value[..., None]
        if value.shape[:-1] != lead or (kind == "objective" and not value.shape[-1]):
            raise InputError(f"the {kind} function returned shape {value.shape}; return {wanted}")
        return value
