"""Calling a problem's `repair`, from a table of points to a table of points."""

import dataclasses
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla.calling import call_afresh
from argrde_jax._xla.precision import as_the_caller
from argrde_jax._xla.tracing import holds_tracers
from argrde_jax.errors import InputError
from argrde_jax.problems.data import Skeleton, for_python
from argrde_jax.problems.model import Function, Model, Points
from argrde_jax.variables.blocks import Block
from argrde_jax.variables.kinds import Bounded
from argrde_jax.variables.variables import Variables


def takes_args(repair: Function | None, has_args: bool) -> bool:
    """Whether it is `repair(x, args)`, and not `repair(x)`."""
    try:
        inspect.signature(repair).bind(None)  # type: ignore[arg-type]
    except TypeError:
        return has_args and repair is not None
    except ValueError:  # a built-in function without a signature
        pass
    return False


def _entries(block: Block, value: Any, x: Points) -> Any:
    xp: Any = np if isinstance(x, np.ndarray) else jnp
    what, options = f"{block.title} in what repair returns", block.options
    if value is None and not options:
        raise InputError(f"repair gave None for {block.title}; return the corrected point")
    own_shape: tuple[int, ...] = (
        options.table.shape[1:] if options and options.table is not None else ()
    )
    lead: tuple[int, ...] = x.shape[:-1]
    wanted = (*lead, *block.shape, *own_shape)
    found = np.shape(jnp.asarray(value)) if xp is jnp and not isinstance(value, str) else wanted
    if found == wanted:
        is_ready = xp is jnp and isinstance(block.variable, Bounded)
        value = xp.asarray(value if is_ready else block.entries(what, value), x.dtype)
        found = (*value.shape, *own_shape)
    if found != wanted:
        raise InputError(
            f"repair changed the shape of {block.title} from {wanted} to {found}; "
            "return a point like the one that it gets"
        )
    return value.reshape(*lead, math.prod(block.shape))


def _call(model: Model, names: Sequence[str], x: Points, args: PyTree) -> Points:
    """For one point, or for a batch if the problem is `vectorized`."""
    assert model.repair is not None
    variables = model.variables
    answer = model.repair(variables.natural(x), *[args] * model.repair_takes_args)
    if answer is None and len(variables.blocks) > 1:
        raise InputError("repair returned None; return the corrected point")
    given = variables.structure.parts("what repair returns", answer)
    pairs = zip(variables.blocks, given, strict=True)
    parts = [_entries(block, part, x) for block, part in pairs if block.size]
    return (np if isinstance(x, np.ndarray) else jnp).concatenate(parts, -1)


def on_host(model: Model, names: Sequence[str], x: np.ndarray, args: PyTree) -> np.ndarray:
    """The points (n, D), repaired by ordinary Python."""
    x = np.array(x, float)  # the function may overwrite them
    if model.vectorized and len(x):
        return _call(model, names, x, args)
    return np.array([_call(model, names, point, args) for point in x]).reshape(x.shape)


def of_arrays(
    model: Model, names: Sequence[str], skeleton: Skeleton
) -> Callable[[Array, Sequence[Array]], Array]:
    """A JAX repair as (points, the arrays in `args`) -> points."""

    def repaired(x: Array, arrays: Sequence[Array]) -> Array:
        def call(x: Array) -> Array:
            return _call(model, names, x, skeleton.filled(arrays))

        return call(x) if model.vectorized else jax.vmap(call)(x)

    return repaired


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class Repair:
    """A problem's `repair` with its data, as a pytree that a state can hold."""

    arrays: list[Array]
    bounds: tuple[Any, Any]
    model: Model = dataclasses.field(metadata={"static": True}, repr=False)
    names: tuple[str, ...] = dataclasses.field(metadata={"static": True}, repr=False)
    integer: tuple[bool, ...] = dataclasses.field(metadata={"static": True}, repr=False)
    skeleton: Skeleton = dataclasses.field(metadata={"static": True}, repr=False)

    @classmethod
    def of(cls, model: Model, domain: Variables, args: PyTree) -> "Repair":
        skeleton = model.skeleton(args)
        if model.host:  # Python gets its data as they were given, and not in JAX's precision
            leaves = jax.tree.leaves(for_python(args))
            skeleton = Skeleton(skeleton.tree, dict(enumerate(leaves)))
        bounds = domain.lower, domain.upper
        return cls(skeleton.arrays(args), bounds, model, domain.names, domain.integer, skeleton)

    def __call__(self, x: Any, rows: Any = None) -> Any:
        """The points (n, D) repaired, of which only those that `rows` flags need be.

        Unless they are traced, a point that has left the space raises an error.
        """
        model, rows = self.model, np.ones(len(x), bool) if rows is None else rows
        if not model.host:
            fn = of_arrays(model, self.names, self.skeleton)
            repaired = call_afresh(fn, x, self.arrays, name="repair", owner=model.repair)
        elif holds_tracers((x, rows)):
            repaired = self._called_back(x, rows)
        else:
            repaired = self._on_host(x, rows)
        if not holds_tracers((repaired, rows, self.bounds)):
            lower, upper = (np.asarray(bound, float) for bound in self.bounds)
            refuse_strays(
                model.variables.with_bounds(lower, upper),
                np.asarray(repaired)[np.asarray(rows)],
            )
        return repaired

    def _called_back(self, x: Array, rows: Array) -> Array:
        """The points travel as words, since a callback rounds float64 unless 64 bits are on."""
        dtype, words = x.dtype, x.view(np.uint32)

        def repaired(words: Any, rows: Any) -> np.ndarray:
            return self._on_host(np.ascontiguousarray(words).view(dtype), rows).view(np.uint32)

        like = jax.ShapeDtypeStruct(words.shape, words.dtype)
        return jax.pure_callback(repaired, like, words, rows, vmap_method="sequential").view(dtype)

    def _on_host(self, x: Any, rows: Any) -> np.ndarray:
        x, rows = np.array(x), np.asarray(rows)
        with np.errstate(over="ignore"), as_the_caller():
            x[rows] = on_host(self.model, self.names, x[rows], self.skeleton.filled([]))
        return x


def refuse_strays(domain: Variables, repaired: np.ndarray) -> None:
    domain.refuse_misfits(repaired, lambda _: "repair gave a point with")
