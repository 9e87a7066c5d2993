"""Calling a problem's `repair`, from a table of points to a table of points."""

import dataclasses
import functools
import inspect
import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla.calling import call_afresh
from argrde_jax._xla.precision import as_the_caller
from argrde_jax._xla.tracing import holds_tracers
from argrde_jax.errors import InputError
from argrde_jax.evaluate.data import Skeleton, for_python
from argrde_jax.evaluate.functions import Function, Functions, Points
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


def _call(functions: Functions, x: Points, args: PyTree) -> Points:
    """For one point, or for a batch if the problem is `vectorized`."""
    assert functions.repair is not None
    variables = functions.variables
    answer = functions.repair(variables.natural(x), *[args] * functions.repair_takes_args)
    if answer is None and len(variables.blocks) > 1:
        raise InputError("repair returned None; return the corrected point")
    given = variables.structure.parts("what repair returns", answer)
    pairs = zip(variables.blocks, given, strict=True)
    parts = [_entries(block, part, x) for block, part in pairs if block.size]
    return (np if isinstance(x, np.ndarray) else jnp).concatenate(parts, -1)


def of_arrays(functions: Functions, args: PyTree) -> Callable[[Array, Sequence[Array]], Array]:
    """A JAX repair as (points, arrays like those in `args`) -> points."""
    skeleton = functions.skeleton(args)

    def repaired(x: Array, arrays: Sequence[Array]) -> Array:
        call = functools.partial(_call, functions, args=skeleton.filled(arrays))
        return call(x) if functions.vectorized else jax.vmap(call)(x)

    return repaired


@dataclasses.dataclass(frozen=True)
class Repair:
    """A problem's `repair` with its data, as a pytree that a state can hold."""

    arrays: list[Array]
    bounds: tuple[Any, Any]
    functions: Functions = dataclasses.field(metadata={"static": True}, repr=False)
    skeleton: Skeleton = dataclasses.field(metadata={"static": True}, repr=False)

    def __call__(self, x: Any, rows: Any = None) -> Any:
        """The points (n, D) repaired, of which only those that `rows` flags need be.

        Unless they are traced, a point that has left the space raises an error.
        """
        rows = np.ones(len(x), bool) if rows is None else rows
        repaired = self._repaired(x, rows)
        if not holds_tracers((repaired, rows, self.bounds)):
            variables = self.functions.variables.with_bounds(*np.asarray(self.bounds, float))
            refuse_outside(variables, np.asarray(repaired)[np.asarray(rows)])
        return repaired

    def _repaired(self, x: Any, rows: Any) -> Any:
        raise NotImplementedError


@jax.tree_util.register_dataclass
class JaxRepair(Repair):
    @classmethod
    def of(cls, functions: Functions, variables: Variables, args: PyTree) -> Self:
        skeleton = functions.skeleton(args)
        return cls(skeleton.arrays(args), (variables.lower, variables.upper), functions, skeleton)

    def _repaired(self, x: Any, rows: Any) -> Array:
        fn = of_arrays(self.functions, self.skeleton.filled(self.arrays))
        return call_afresh(fn, x, self.arrays, name="repair", owner=self.functions.repair)


@jax.tree_util.register_dataclass
class HostRepair(Repair):
    @classmethod
    def of(cls, functions: Functions, variables: Variables, args: PyTree) -> Self:
        """Python gets its data as they were given, and not in JAX's precision."""
        leaves, tree = jax.tree.flatten(for_python(args))
        skeleton = Skeleton(tree, dict(enumerate(leaves)))
        return cls([], (variables.lower, variables.upper), functions, skeleton)

    def _repaired(self, x: Any, rows: Any) -> Any:
        if not holds_tracers((x, rows)):
            return self._in_python(x, rows)
        # The points travel as words, since a callback rounds float64 unless 64 bits are on.
        dtype, words = x.dtype, x.view(np.uint32)

        def repaired(words: Any, rows: Any) -> np.ndarray:
            return self._in_python(np.ascontiguousarray(words).view(dtype), rows).view(np.uint32)

        like = jax.ShapeDtypeStruct(words.shape, words.dtype)
        return jax.pure_callback(repaired, like, words, rows, vmap_method="sequential").view(dtype)

    def _in_python(self, x: Any, rows: Any) -> np.ndarray:
        x, rows = np.array(x), np.asarray(rows)
        call = functools.partial(_call, self.functions, args=self.skeleton.filled([]))
        with np.errstate(over="ignore"), as_the_caller():
            if len(points := x[rows].astype(float)):
                x[rows] = call(points) if self.functions.vectorized else list(map(call, points))
        return x


def refuse_outside(variables: Variables, repaired: np.ndarray) -> None:
    variables.refuse_misfits(repaired, lambda _: "repair gave a point with")
