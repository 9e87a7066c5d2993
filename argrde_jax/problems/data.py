"""A problem's `args`: the arrays in them, which are traced, and the rest, which is fixed."""

import dataclasses
from collections.abc import Sequence

import jax
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from argrde_jax._xla.tracing import holds_tracers, is_key


def identity_of(value: object) -> object:
    """Something hashable that is equal only for the same object, or for the same plain value."""
    if isinstance(value, str | bytes | int):
        return type(value), value
    if hasattr(value, "__self__") and hasattr(value, "__func__"):  # made anew at each mention
        return id(value.__self__), id(value.__func__)
    return id(value)


def for_python(args: PyTree) -> PyTree:
    """With NumPy's arrays for JAX's, which would tie a host function and its workers to a device.

    Parts that hold none stay the same objects.
    """

    def is_numeric(leaf: object) -> bool:
        return isinstance(leaf, Array) and not (is_key(leaf) or holds_tracers(leaf))

    def holds_none(part: PyTree) -> bool:
        return not any(map(is_numeric, jax.tree.leaves(part)))

    return jax.tree.map(lambda a: np.asarray(a) if is_numeric(a) else a, args, is_leaf=holds_none)


def _is_traced(leaf: object, whole_numbers: bool) -> bool:
    if isinstance(leaf, np.ndarray | np.generic):
        return leaf.dtype.kind not in "OSUMm"
    return isinstance(leaf, Array | float | complex) or (whole_numbers and isinstance(leaf, int))


@dataclasses.dataclass(frozen=True, eq=False)
class Skeleton:
    """A pytree without its arrays. Strings and an Equinox module's functions stay in it."""

    tree: PyTreeDef
    fixed: dict[int, object]  # by place among the leaves

    @classmethod
    def of(cls, args: PyTree, whole_numbers: bool = True) -> "Skeleton":
        """Python's integers and booleans count as arrays if `whole_numbers`."""
        leaves, tree = jax.tree.flatten(args)
        return cls(tree, {i: v for i, v in enumerate(leaves) if not _is_traced(v, whole_numbers)})

    def arrays(self, args: PyTree) -> list[Array]:
        leaves = (v for i, v in enumerate(self.tree.flatten_up_to(args)) if i not in self.fixed)
        # A new view each time: JAX may hold an old copy of a NumPy array that it has seen.
        return [v.view() if isinstance(v, np.ndarray) else v for v in leaves]  # type: ignore[misc]

    def filled(self, arrays: Sequence[Array]) -> PyTree:
        rest = iter(arrays)
        places = range(self.tree.num_leaves)
        return self.tree.unflatten(
            [self.fixed[i] if i in self.fixed else next(rest) for i in places]
        )

    def _identity(self) -> tuple[object, ...]:
        return self.tree, *((i, identity_of(v)) for i, v in self.fixed.items())

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Skeleton) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())
