"""The user's functions, and how a batch of points is put through them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla import branches
from argrde_jax.errors import InputError
from argrde_jax.host.values import Parts, Reader
from argrde_jax.problems.data import Skeleton, identity_of
from argrde_jax.problems.variables import Layout
from argrde_jax.variables.variables import Variables

Function = Callable[..., Any]
Points = TypeVar("Points", Array, np.ndarray)


def violation(g: Array) -> Array:
    """Total violation of the constraints g <= 0 on the last axis; infinite if any is not finite."""
    return jnp.where(jnp.isfinite(g), jnp.maximum(g, 0), jnp.inf).sum(-1)


@dataclass(frozen=True, eq=False)
class Model:
    """A problem's functions and how they are called. Functions are compared by identity."""

    objectives: Function | None
    constraints: Function | None
    equalities: Function | None
    tolerance: float
    variables: Variables  # without their bounds
    takes_args: bool
    noisy: bool
    vectorized: bool
    host: bool
    traces_whole_numbers: bool = True  # those of Python in `args`; False if tracing them fails
    repair: Function | None = None
    repair_takes_args: bool = False
    skips_infeasible: bool = False
    is_pointwise: bool = False  # whether a vectorised host function only loops over its points
    gives: frozenset[str] = frozenset()  # the fields of the `Evaluation` that a JAX one returns
    differentiable: bool = False
    objective_names: tuple[str, ...] | None = None  # by which labelled objectives are read

    def _identity(self) -> tuple[object, ...]:
        return tuple(identity_of(v) if callable(v) else v for v in vars(self).values())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    @property
    def layout(self) -> Layout:  # to be deleted
        return Layout(self.variables)

    def skeleton(self, args: PyTree) -> Skeleton:
        return Skeleton.of(args, self.traces_whole_numbers)

    @property
    def functions(self) -> tuple[Function | None, ...]:
        return self.objectives, self.constraints, self.equalities

    @property
    def has_inequalities(self) -> bool:
        """This and the next two can be False for a host function, until a call shows otherwise."""
        return self.constraints is not None or "constraints" in self.gives

    @property
    def has_equalities(self) -> bool:
        return self.equalities is not None or "equalities" in self.gives

    @property
    def is_constrained(self) -> bool:
        return self.has_inequalities or self.has_equalities

    def call(self, x: Array, args: PyTree, key: object) -> Parts[Array]:
        """The values of one point in JAX, or of a batch if `vectorized`."""
        if (fn := self.objectives) is None:
            raise InputError("this problem has no function; evaluate it yourself with ask and tell")
        reader = Reader(jnp, x.shape[:-1], x.dtype, self.objective_names)
        given = (self.variables.natural(x), *([args] if self.takes_args else []))

        def own() -> Parts[Array]:
            return reader.parts(fn(*given, *([key] if self.noisy else [])))

        def separate(role: str, fn: Function | None) -> Array | None:
            return None if fn is None else reader.rows(role, fn(*given))

        def unknown() -> Parts[Array]:
            blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(own))
            return blank._replace(f=blank.f + jnp.nan)

        parts = None if self.skips_infeasible else own()
        g, h = separate("constraint", self.constraints), separate("equality", self.equalities)
        if parts is None:
            is_feasible = (self.joined(Parts(x, g, h))[1] <= 0).all()
            parts = branches.either(is_feasible, own, unknown, share=1)
        return reader.after(g, h, parts)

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
        return self._mapped(lambda parts: self.joined(parts, two_sided), x, args, key)

    def batch_with_extra(
        self, x: Array, args: PyTree, key: Array | None, two_sided: bool = False
    ) -> tuple[Array, Array, dict[str, Array]]:
        """`batch`, and a column (n,) for each extra value."""
        return self._mapped(lambda p: (*self.joined(p, two_sided), p.extra or {}), x, args, key)

    def _mapped(
        self, then: Callable[[Parts[Array]], PyTree], x: Array, args: PyTree, key: Array | None
    ) -> PyTree:
        def values(x: Array, key: Array | None) -> PyTree:
            return then(self.call(x, args, key))

        if self.vectorized and not self.skips_infeasible:
            return values(x, key)
        keys = jax.random.split(key, len(x)) if self.noisy and key is not None else None
        if not self.skips_infeasible:
            return jax.vmap(values)(x, keys)
        found = branches.each_row(values, x[:, None] if self.vectorized else x, keys)
        return jax.tree.map(lambda a: a[:, 0], found) if self.vectorized else found
