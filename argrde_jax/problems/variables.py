"""Decision variables: the user's bounds, flattened to one vector, and the box that is searched."""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from argrde_jax.errors import InputError


class Space(NamedTuple):
    """What an algorithm knows of a problem. Fields that a problem does not use are None.

    An integer variable is searched as a real one, in a range half a step wider on each side, and
    rounded on the way out. Small steps can then add up, and every value is equally likely.
    """

    lower: Array
    upper: Array
    integer: Array | None
    sign: Array | None  # -1 for a maximised objective

    def decode(self, x: Array) -> Array:
        if self.integer is None:
            return x
        whole = jnp.clip(jnp.round(x), jnp.ceil(self.lower)[None], jnp.floor(self.upper)[None])
        return jnp.where(self.integer[None], whole, x)

    def signed(self, f: Array) -> Array:
        return f if self.sign is None else f * self.sign[None]


def _is_block(node: PyTree) -> bool:
    """Whether a node is one array, even if written as nested lists."""
    if isinstance(node, list | tuple) and not hasattr(node, "_fields"):
        return len({np.shape(e) for e in node}) <= 1 and all(map(_is_block, node))
    return jax.tree_util.all_leaves([node])


def _numbers(name: str, value: PyTree) -> np.ndarray:
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, not {value!r}") from None


@dataclass(frozen=True)
class Layout:
    """How a flat vector maps to the user's variables: one array, or a pytree of them."""

    tree: PyTreeDef
    shapes: tuple[tuple[int, ...], ...]

    @classmethod
    def of(cls, lower: PyTree, upper: PyTree) -> "Layout":
        model = upper if _is_block(lower) else lower
        tree = jax.tree.structure(model, is_leaf=_is_block)
        shapes = []
        for low, high in zip(
            _parts(tree, "lower", lower), _parts(tree, "upper", upper), strict=True
        ):
            if low.ndim and high.ndim and low.shape != high.shape:
                raise InputError(
                    f"lower has shape {low.shape} but upper has shape {high.shape}; "
                    "give both the same length, or a single number for one of them"
                )
            shapes.append(low.shape or high.shape)
        if _is_block(model) and shapes == [()]:
            shapes = [(1,)]
        if not sum(int(np.prod(shape)) for shape in shapes):
            raise InputError("the bounds are empty; a problem needs at least one variable")
        return cls(tree, tuple(shapes))

    def flatten(self, name: str, value: PyTree) -> np.ndarray:
        """One number per variable, from a value shaped like the bounds or from a single number."""
        parts = _parts(self.tree, name, value)
        for part, shape in zip(parts, self.shapes, strict=True):
            if part.ndim and part.shape != shape:
                raise InputError(f"{name} has shape {part.shape}, but the bounds have {shape}")
        pairs = zip(parts, self.shapes, strict=True)
        return np.concatenate([np.broadcast_to(part, shape).ravel() for part, shape in pairs])

    def flatten_points(self, points: PyTree) -> np.ndarray:
        """Points as a table, from a table or from a pytree whose leaves have a leading axis."""
        if not isinstance(points, dict) and not hasattr(points, "_fields"):
            return np.asarray(points, float)
        parts = zip(_parts(self.tree, "initial", points), self.shapes, strict=True)
        return np.hstack([part.reshape(-1, int(np.prod(shape))) for part, shape in parts])

    def unflatten(self, x: Array | np.ndarray) -> PyTree:
        if self.shapes == (x.shape[-1:],):
            return self.tree.unflatten([x])
        leaves, start = [], 0
        for shape in self.shapes:
            stop = start + int(np.prod(shape))
            leaves.append(x[..., start:stop].reshape(x.shape[:-1] + shape))
            start = stop
        return self.tree.unflatten(leaves)

    def names(self) -> tuple[str, ...]:
        paths = jax.tree.leaves_with_path(self.tree.unflatten(range(len(self.shapes))))
        names = []
        for (path, _), shape in zip(paths, self.shapes, strict=True):
            stem = jax.tree_util.keystr(path, simple=True, separator=".")
            for place, index in enumerate(np.ndindex(shape)):
                suffix = f"[{','.join(map(str, index))}]" if index else ""
                names.append(stem + suffix if stem else f"x{place + 1}")
        return tuple(names)


def _parts(tree: PyTreeDef, name: str, value: PyTree) -> list[np.ndarray]:
    if _is_block(value) and (jax.tree_util.treedef_is_leaf(tree) or np.ndim(value) == 0):
        return [_numbers(name, value)] * tree.num_leaves
    try:
        return [_numbers(name, part) for part in tree.flatten_up_to(value)]
    except ValueError as error:
        raise InputError(f"{name} must have the same structure as the bounds: {error}") from None


def check_box(
    lower: np.ndarray, upper: np.ndarray, integer: np.ndarray, names: tuple[str, ...]
) -> None:
    limit = float(np.finfo(float_type()).max) / 4
    for name, low, high, whole in zip(names, lower, upper, integer, strict=True):
        where = f"variable {name} has bounds [{low:g}, {high:g}]"
        if not (abs(low) < limit and abs(high) < limit):
            raise InputError(f"{where}; give finite bounds that fit in {float_type()}")
        if low > high:
            raise InputError(f"{where}: lower is above upper; swap them")
        if whole and np.ceil(low) > np.floor(high):
            raise InputError(f"integer {where}, which hold no whole number; widen them")
        if whole and max(abs(low), abs(high)) > 2.0 ** np.finfo(float_type()).nmant:
            raise InputError(f"integer {where}, too large for {float_type()}; use float64")


def float_type() -> np.dtype:
    return np.dtype(jax.dtypes.canonicalize_dtype(float))


def inward(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds in the working precision, rounded so that the box does not grow."""
    near_low, near_high = lower.astype(float_type()), upper.astype(float_type())
    low = np.where(near_low < lower, np.nextafter(near_low, np.inf), near_low)
    high = np.where(near_high > upper, np.nextafter(near_high, -np.inf), near_high)
    return np.where(low > high, near_low, low), np.where(low > high, near_low, high)
