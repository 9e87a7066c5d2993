"""The arguments of `Problem` that describe its variables, checked and turned into blocks."""

import dataclasses
import itertools
import math
import reprlib
from collections.abc import Iterable
from typing import Any

import jax
import numpy as np
from jaxtyping import PyTree

from argrde_jax import labels, limits
from argrde_jax._xla.precision import float_type
from argrde_jax.errors import InputError, TooCoarseError
from argrde_jax.labels import Axes, Labels, has_labels, labelled
from argrde_jax.variables import trees
from argrde_jax.variables.blocks import Block, entry_names
from argrde_jax.variables.kinds import Bounded, Variable
from argrde_jax.variables.points import Reader, chained
from argrde_jax.variables.trees import Structure


def _next_columns(blocks: list[Block], size: int) -> slice:
    start = blocks[-1].columns.stop if blocks else 0
    limits.require_within(limits.VARIABLES, start + size, "variables")
    return slice(start, start + size)


def _checked(leaf: object, python_types: bool) -> Variable:
    if isinstance(leaf, Variable):
        return leaf.checked(python_types)
    if isinstance(leaf, type) and issubclass(leaf, Variable):
        raise InputError(f"it is the class {leaf.__name__}; write {leaf.__name__}(...)")
    raise InputError(
        f"it is {reprlib.repr(leaf)}, not one of this library's Real, Integer, Choice, Binary, "
        "Permutation and Simplex; fixed data go in args="
    )


def of_declarations(
    variables: PyTree, python_types: bool
) -> tuple[Structure, list[Block], np.ndarray, np.ndarray]:
    """The blocks of `variables=`, and the lower and upper bound of each column."""
    trees.refuse_oversized(variables)
    structure, leaves = Structure.of(variables)
    blocks: list[Block] = []
    bounds = []
    for path, leaf in leaves:
        try:
            variable = _checked(leaf, python_types)
            lower, upper = variable.bounds()
        except InputError as error:
            raise type(error)(f"variable {path or 'x'}: {error}") from None
        shape, at = lower.shape, _next_columns(blocks, lower.size)
        # As a header, a number would pass for a row.
        names = entry_names(f"x{int(path) + 1}" if path.isdecimal() else path, shape)
        blocks.append(Block(variable, shape, at, python_types, names, names, (None,) * len(shape)))
        bounds.append((lower.ravel(), upper.ravel()))
    if not any(block.size for block in blocks):
        raise InputError("variables is empty; a problem needs at least one variable")
    lower, upper = map(np.concatenate, zip(*bounds, strict=True))
    return structure, blocks, lower, upper


def _is_series(structure: Structure, value: PyTree) -> bool:
    """Whether a value for bounds that are a pytree is instead one series of numbers by name."""
    is_labelled = not structure.is_one_array and has_labels(value)
    return is_labelled and len(trees.block_shape(value) or ()) == 1


def _axes(low: Axes, high: Axes) -> Axes:
    """The labels that set the order of each axis. Shuffled positions set none."""

    def chosen(pair: tuple[Labels | None, ...]) -> Labels | None:
        given = [axis for axis in pair if axis]
        first = next((axis for axis in given if not all(map(str.isdecimal, axis))), None)
        first = first or next(iter(given), ())
        return None if set(first) == set(labels.texts(range(len(first)))) else first

    return tuple(map(chosen, itertools.zip_longest(low, high)))


def of_bounds(lower: PyTree, upper: PyTree, python_types: bool) -> tuple[Structure, list[Block]]:
    """A block for each array of the more detailed bound. `columns` then reads their numbers."""
    trees.refuse_oversized(lower)
    trees.refuse_oversized(upper)
    if any(isinstance(leaf, Variable) for leaf in jax.tree.leaves((lower, upper))):
        raise InputError("these are variables, not bounds; write Problem(fn, variables=...)")
    if lower is None or upper is None:
        raise InputError("a problem needs variables=, or both lower and upper")

    def detail(bound: PyTree) -> int:
        tree: Any = jax.tree.structure(bound, is_leaf=trees.is_block)
        return tree.num_nodes

    def parts(name: str, bound: PyTree) -> list[PyTree]:
        if _is_series(structure, bound):
            return [0] * len(leaves)
        return structure.parts(name, bound, are_bounds=True)

    structure, leaves = Structure.of(max(lower, upper, key=detail), trees.is_block)
    blocks: list[Block] = []
    for (path, _), *pair in zip(leaves, parts("lower", lower), parts("upper", upper), strict=True):
        low, high = map(labelled, ("lower", "upper"), pair)
        if low.axes and high.axes and low.values.shape != high.values.shape:
            raise InputError(
                f"lower has shape {low.values.shape} but upper has shape {high.values.shape}; "
                "give both the same length, or a single number for one of them"
            )
        shape, axes = low.values.shape or high.values.shape, _axes(low.axes, high.axes)
        if structure.is_one_array and not shape:
            shape, axes = (1,), (None,)
        at = _next_columns(blocks, math.prod(shape))
        names, stacking = entry_names(path, shape), max(map(trees.stacking, pair))
        blocks.append(Block(Bounded(), shape, at, python_types, names, names, axes, stacking))
    if not any(block.size for block in blocks):
        raise InputError("the bounds are empty; a problem needs at least one variable")
    return structure, blocks


def columns(reader: Reader, value: PyTree) -> np.ndarray:
    """One number per variable, from a value shaped like the bounds or from a single number."""

    def filled(values: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
        if values.ndim and values.shape != shape:
            raise InputError(f"{reader.what} has shape {values.shape}, but the bounds have {shape}")
        return np.full(shape, values).ravel()

    if _is_series(reader.structure, value):
        return filled(reader.by_name(value), (len(reader.names),))
    parts = reader.structure.parts(reader.what, value, are_bounds=True)
    pairs = zip(reader.blocks, parts, strict=True)
    return np.concatenate([filled(b.aligned(reader.what, part), b.shape) for b, part in pairs])


def renamed(structure: Structure, blocks: list[Block], given: Iterable[str] | None) -> list[Block]:
    """With `variable_names`, unless these could land on other variables than they are meant for."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return blocks
    own = chained(block.names for block in blocks)
    names = labels.checked_names("variable", given, len(own))
    if structure.is_one_array:  # the names set the order of a labelled vector
        axes = (None,) if len(blocks[0].shape) == 1 else blocks[0].axes
        return [dataclasses.replace(blocks[0], names=names, axes=axes)]
    for order in (own, chained(block.labels for block in blocks)):
        for place, at in enumerate(labels.matches(order, names)):
            if at and place not in at:
                raise InputError(
                    f"variable_names has {names[place]!r} in place {place + 1}, but the "
                    f"variables are in the order {labels.listed(order)}; list them so"
                )
    if structure.is_reordered and labels.matches(own, names).count([]) > 1:
        raise InputError(
            f"a dict's keys are sorted, so variable_names {labels.listed(names)} would stand "
            f"for {labels.listed(own)}; write the bounds and the names in that order"
        )
    return [dataclasses.replace(block, names=names[block.columns]) for block in blocks]


def check_box(lower: np.ndarray, upper: np.ndarray, integer: np.ndarray, names: Labels) -> None:
    def refuse(flags: np.ndarray, fault: str, kind: type[InputError] = InputError) -> None:
        for j in np.flatnonzero(flags)[:1]:
            raise kind(f"variable {names[j]} has bounds [{lower[j]:.10g}, {upper[j]:.10g}]{fault}")

    size, dtype = np.maximum(abs(lower), abs(upper)), float_type()
    refuse(~np.isfinite(size), "; give finite bounds")
    refuse(lower > upper, ": lower is above upper; swap them")
    refuse(integer & (np.ceil(lower) > np.floor(upper)), ", which hold no whole number; widen them")
    most = np.where(integer, 2.0 ** np.finfo(dtype).nmant, float(np.finfo(dtype).max) / 4)
    refuse(size > most, f", too large for {dtype}", TooCoarseError)
