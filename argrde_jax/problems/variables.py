"""Decision variables: the user's bounds or declarations, laid out as one vector."""

import itertools
import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from argrde_jax import labels, limits
from argrde_jax._xla.precision import float_type
from argrde_jax.errors import InputError, TooCoarseError
from argrde_jax.labels import Axes, Labels, has_labels, labelled
from argrde_jax.problems import trees
from argrde_jax.problems.natural import Type, numbers


def flags(name: str, values: PyTree) -> tuple[bool, ...]:
    if np.ndim(values) != 1 or not np.isin(values, (0, 1)).all():
        raise InputError(f"{name} takes True or False for each entry, not indices or other values")
    return tuple(bool(v) for v in values)


class Leaf(NamedTuple):
    """One array among the variables."""

    shape: tuple[int, ...]
    axes: Axes  # the labels that its bounds came with
    stacking: int
    names: Sequence[str]
    type: Type | None  # if it was declared with `variables=`

    @property
    def title(self) -> str:
        """What messages call the whole array."""
        if len(self.names) == 1:
            return self.names[0]
        stem = self.names[0].rpartition("[")[0]
        return stem or f"{self.names[0]} to {self.names[-1]}"

    def aligned(self, name: str, value: PyTree) -> np.ndarray:
        """A value's numbers, with those of its last axes that have labels in this leaf's order."""
        table = labelled(name, value)
        for axis in range(-min(len(self.shape), len(table.axes)), 0):
            known = self.names if len(self.shape) == 1 else labels.texts(range(self.shape[axis]))
            wanted = labels.closest(table.axes[axis] or (), self.axes[axis], known)
            table = table.along(name, axis, wanted)
        return self.entries(name, table.values)

    def entries(self, name: str, value: PyTree) -> np.ndarray:
        if self.type is None:
            return numbers(name, value)
        return self.type.entries(f"{self.title} in {name}", value)


def _axes(low: Axes, high: Axes) -> Axes:
    """The labels that set the order of each axis. Shuffled positions set none."""

    def chosen(pair: tuple[Labels | None, ...]) -> Labels | None:
        given = [axis for axis in pair if axis]
        first = next((axis for axis in given if not all(map(str.isdecimal, axis))), None)
        first = first or next(iter(given), ())
        return None if set(first) == set(labels.texts(range(len(first)))) else first

    return tuple(map(chosen, itertools.zip_longest(low, high)))


@dataclass(frozen=True)
class Layout:
    """How a flat vector maps to the user's variables: one array, or a pytree of them."""

    tree: PyTreeDef
    shapes: tuple[tuple[int, ...], ...]
    functions: tuple[tuple[int, Callable], ...]  # leaves that are no variables, by their place
    # How the bounds were written, which matters only for reading other values like them.
    axes: tuple[Axes, ...] = field(compare=False)
    stackings: tuple[int, ...] = field(compare=False)
    is_reordered: bool = field(compare=False)
    types: tuple[Type, ...] = ()  # of each array, if they were declared with `variables=`

    @classmethod
    def of(cls, lower: PyTree, upper: PyTree) -> "Layout":
        def detail(bound: PyTree) -> int:
            tree: Any = jax.tree.structure(bound, is_leaf=trees.is_block)
            return tree.num_nodes

        model = max(lower, upper, key=detail)
        leaves, tree = jax.tree.flatten(model, is_leaf=trees.is_block)

        def parts(name: str, bound: PyTree) -> list[PyTree]:
            is_flat = _is_flat(tree, bound)  # `flatten` matches it by name
            return [0] * len(leaves) if is_flat else trees.parts(tree, name, bound)

        shapes, axes, stackings = [], [], []
        for leaf, *pair in zip(leaves, parts("lower", lower), parts("upper", upper), strict=True):
            if callable(leaf):
                continue
            low, high = map(labelled, ("lower", "upper"), pair)
            if low.axes and high.axes and low.values.shape != high.values.shape:
                raise InputError(
                    f"lower has shape {low.values.shape} but upper has shape {high.values.shape}; "
                    "give both the same length, or a single number for one of them"
                )
            shapes.append(low.values.shape or high.values.shape)
            axes.append(_axes(low.axes, high.axes))
            stackings.append(max(map(trees.stacking, pair)))
        if trees.is_leaf(tree) and shapes == [()]:
            shapes, axes = [(1,)], [(None,)]
        if not sum(map(math.prod, shapes)):
            raise InputError("the bounds are empty; a problem needs at least one variable")
        limits.require_within(limits.VARIABLES, sum(map(math.prod, shapes)), "variables")
        functions = tuple((place, leaf) for place, leaf in enumerate(leaves) if callable(leaf))
        written = tuple(axes), tuple(stackings), trees.is_reordered(model)
        return cls(tree, tuple(shapes), functions, *written)

    def named(self, given: Iterable[object] | None) -> tuple["Layout", Labels]:
        """The variables' names, and this layout with labelled bounds in the order of those."""
        own = self.names()
        if given is None or (isinstance(given, list | tuple) and not given):
            return self, own
        names = labels.checked_names("variable", given, len(own))
        if trees.is_leaf(self.tree):
            is_vector = len(self.shapes[0]) == 1
            return replace(self, axes=((None,),)) if is_vector else self, names
        for order in (own, self.names(by_label=True)):
            for place, at in enumerate(labels.matches(order, names)):
                if at and place not in at:
                    raise InputError(
                        f"variable_names has {names[place]!r} in place {place + 1}, but the "
                        f"variables are in the order {labels.listed(order)}; list them so"
                    )
        if self.is_reordered and labels.matches(own, names).count([]) > 1:
            raise InputError(
                f"a dict's keys are sorted, so variable_names {labels.listed(names)} would stand "
                f"for {labels.listed(own)}; write the bounds and the names in that order"
            )
        return self, names

    def leaves(self, names: Sequence[str]) -> list[Leaf]:
        ends = itertools.pairwise(itertools.accumulate(map(math.prod, self.shapes), initial=0))
        own = [names[start:stop] for start, stop in ends]
        types = self.types or [None] * len(own)
        return list(map(Leaf, self.shapes, self.axes, self.stackings, own, types))

    def parts(self, name: str, value: PyTree, are_bounds: bool = True) -> list[PyTree]:
        """What `value` has for each array."""
        return self._of_arrays(trees.parts(self.tree, name, value, are_bounds))

    def _of_arrays(self, entries: list[PyTree]) -> list[PyTree]:
        others = dict(self.functions)
        return [entry for place, entry in enumerate(entries) if place not in others]

    def by_name(
        self, name: str, value: PyTree, names: Sequence[str], extra: bool = False
    ) -> np.ndarray:
        """Numbers (..., D) from a value labelled with the names, or with the bounds' own labels."""
        given = [label for axis in labelled(name, value).axes for label in axis or ()]
        own = [] if self.is_anonymous else [self.names(by_label=True), self.names()]
        is_named = tuple(names) != self.names()
        wanted = labels.closest(given, *([names, *own] if is_named else [*own, names]))
        return self.of_cells(name, labels.by_name(name, value, wanted, extra), names)

    @property
    def column_types(self) -> list[Type]:
        """Empty unless the variables were declared."""
        pairs = zip(self.types, self.shapes, strict=False)
        return [type for type, shape in pairs for _ in range(math.prod(shape))]

    def of_cells(self, name: str, cells: np.ndarray, names: Sequence[str]) -> np.ndarray:
        """Numbers (..., D) from a table that shows choices by their labels."""
        if not self.types or cells.shape[-1:] != (len(names),):
            return numbers(name, cells)
        rows = cells.reshape(-1, len(names)).astype(object)
        columns = [
            type.entries(f"{title} in {name}", column)
            for type, title, column in zip(self.column_types, names, rows.T, strict=True)
        ]
        return np.stack(columns, -1).reshape(cells.shape)

    @property
    def is_anonymous(self) -> bool:
        """Whether the bounds are one array without labels."""
        return trees.is_leaf(self.tree) and not any(self.axes[0])

    def flatten(self, name: str, value: PyTree, names: Sequence[str]) -> np.ndarray:
        """One number per variable, from a value shaped like the bounds or from a single number."""
        if _is_flat(self.tree, value):
            shape = (len(names),)
            return _filled(name, self.by_name(name, value, names), shape)
        pairs = zip(self.leaves(names), self.parts(name, value), strict=True)
        return np.concatenate(
            [_filled(name, leaf.aligned(name, part), leaf.shape) for leaf, part in pairs]
        )

    def unflatten(self, x: Array | np.ndarray) -> PyTree:
        if self.shapes == (x.shape[-1:],) and not self.functions:
            return self.tree.unflatten([self.types[0].natural(x) if self.types else x])
        leaves: list[object] = []
        start = 0
        for shape in self.shapes:
            stop = start + math.prod(shape)
            leaves.append(x[..., start:stop].reshape(x.shape[:-1] + shape))
            start = stop
        if self.types:
            leaves = list(map(Type.natural, self.types, leaves))
        return self.assembled(leaves)

    def assembled(self, arrays: Sequence[object]) -> PyTree:
        """The variables' structure, with these in the places of its arrays."""
        leaves = list(arrays)
        for place, function in self.functions:
            leaves.insert(place, function)
        return self.tree.unflatten(leaves)

    def names(self, by_label: bool = False) -> Labels:
        """A name for each variable from its place in the bounds, or from its label there."""
        paths = jax.tree.leaves_with_path(self.tree.unflatten(range(self.tree.num_leaves)))
        names: list[str] = []
        for (path, _), shape, axes in zip(
            self._of_arrays(paths), self.shapes, self.axes, strict=True
        ):
            if by_label and len(axes) == 1 and axes[0]:
                names += axes[0]
                continue
            stem = jax.tree_util.keystr(path, simple=True, separator=".")
            if self.types and stem.isdecimal():  # as a header, a number would pass for a row
                stem = f"x{int(stem) + 1}"
            for place, index in enumerate(np.ndindex(shape)):
                suffix = f"[{','.join(map(str, index))}]" if index else ""
                names.append(stem + suffix if stem else f"x{place + 1}")
        return tuple(names)


def _is_flat(tree: PyTreeDef, value: PyTree) -> bool:
    """Whether a value for bounds that are a pytree is instead one series of numbers by name."""
    return (
        not trees.is_leaf(tree) and has_labels(value) and len(trees.block_shape(value) or ()) == 1
    )


def _filled(name: str, values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    if values.ndim and values.shape != shape:
        raise InputError(f"{name} has shape {values.shape}, but the bounds have {shape}")
    return np.broadcast_to(values, shape).ravel()


def check_box(
    lower: np.ndarray, upper: np.ndarray, integer: np.ndarray, names: tuple[str, ...]
) -> None:
    def refuse(flags: np.ndarray, fault: str, kind: type[InputError] = InputError) -> None:
        for j in np.flatnonzero(flags)[:1]:
            raise kind(f"variable {names[j]} has bounds [{lower[j]:.10g}, {upper[j]:.10g}]{fault}")

    size, dtype = np.maximum(abs(lower), abs(upper)), float_type()
    refuse(~np.isfinite(size), "; give finite bounds")
    refuse(lower > upper, ": lower is above upper; swap them")
    refuse(integer & (np.ceil(lower) > np.floor(upper)), ", which hold no whole number; widen them")
    most = np.where(integer, 2.0 ** np.finfo(dtype).nmant, float(np.finfo(dtype).max) / 4)
    refuse(size > most, f", too large for {dtype}", TooCoarseError)


def inward(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds in the working precision, rounded so that the box does not grow."""
    near_low, near_high = lower.astype(float_type()), upper.astype(float_type())
    low = np.where(near_low < lower, np.nextafter(near_low, np.inf), near_low)
    high = np.where(near_high > upper, np.nextafter(near_high, -np.inf), near_high)
    return np.where(low > high, near_low, low), np.where(low > high, near_low, high)
