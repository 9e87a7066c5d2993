"""A problem's `args`: the arrays in them, which are traced, and the rest, which is fixed."""

import dataclasses
import hashlib
from collections.abc import Container, Sequence

import jax
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from argrde_jax._xla.tracing import holds_tracers, is_key, is_staging
from argrde_jax.errors import InputError


def digest(tree: PyTree) -> str:
    """A hash of the numbers and strings in a pytree. Other objects count by their type."""
    sha = hashlib.sha256()
    for path, leaf in jax.tree.leaves_with_path(tree):
        value = np.asarray(jax.random.key_data(leaf) if is_key(leaf) else leaf)
        if value.dtype == object:
            value = np.asarray(type(leaf).__qualname__)
        elif value.dtype.kind in "biuf":
            value = value.astype(float)
        sha.update(f"{jax.tree_util.keystr(path)}{value.shape}".encode() + value.tobytes())
    return sha.hexdigest()[:16]


def refuse_tracing(inputs: PyTree) -> None:
    if holds_tracers(inputs) or is_staging():
        raise InputError(
            "minimize and sweep drive runs from Python, and cannot be under jit, vmap or grad; "
            "give minimize a family of problems as batch_args=, or use solve, which is pure"
        )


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


def family_size(args: PyTree, batch_args: PyTree, fixed: Container[int], varies_all: bool) -> int:
    """The length of the leading axis that `batch_args` adds to `args`.

    The leaves at the `fixed` places must stay as they are, unless it `varies_all`.
    """
    tree: PyTreeDef = jax.tree.structure(args)
    if tree != jax.tree.structure(batch_args):
        raise InputError(
            f"batch_args must have the structure of args, {tree}, with arrays as its leaves; "
            f"it has {jax.tree.structure(batch_args)}"
        )
    pairs = zip(jax.tree.leaves(args), jax.tree.leaves(batch_args), strict=True)
    sizes = set()
    for place, (one, many) in enumerate(pairs):
        if place in fixed and not (varies_all and np.ndim(many)):
            if identity_of(one) != identity_of(many):
                raise InputError(
                    f"batch_args can vary only arrays; it must keep {one!r:.60} of args"
                )
            continue
        if not np.ndim(many) or np.shape(many)[1:] != np.shape(one):
            raise InputError(
                f"batch_args needs a leading axis: args has shape {np.shape(one)}, "
                f"so it must have {('K', *np.shape(one))}, not {np.shape(many)}"
            )
        sizes.add(len(many))
    if len(sizes) != 1 or 0 in sizes:
        raise InputError(f"all of batch_args must have one leading length, not {sorted(sizes)}")
    return sizes.pop()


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
