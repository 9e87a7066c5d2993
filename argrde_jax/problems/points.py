"""Points in any of the user's forms, as one table with a column per variable."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from argrde_jax._xla.tracing import holds_tracers
from argrde_jax.errors import InputError
from argrde_jax.labels import fields_of, has_labels, labelled, matches
from argrde_jax.problems import trees
from argrde_jax.problems.natural import holds_positions, numbers
from argrde_jax.problems.variables import Layout, Leaf

Table = np.ndarray | jax.Array


def flatten_points(layout: Layout, names: Sequence[str], points: PyTree) -> Table:
    """Points (k, D), unless a plain table has another shape. Labels are matched to `names`."""
    is_plain = trees.is_block(points) and not has_labels(points)
    shape = (is_plain and trees.block_shape(points)) or ()
    if len(shape) <= 2 and shape[-1:] == (len(names),):
        return _of_table(layout, names, points).reshape(-1, len(names))
    if layout.types and trees.is_leaf(layout.tree) and not has_labels(points):
        return _of_tree(layout, names, points)
    if trees.has_root(layout.tree, points):
        try:
            return _of_tree(layout, names, points)
        except InputError:
            if not (trees.is_sequence(points) and _holds_points(layout, points)):
                raise
    if is_plain:
        is_shaped = trees.is_leaf(layout.tree) and len(layout.shapes[0]) > 1
        return _of_tree(layout, names, points) if is_shaped else _array(points)
    if trees.is_sequence(points):
        return _joined([_one_of_many(layout, names, point) for point in points], 0)
    if has_labels(points):
        is_record = isinstance(points, np.ndarray | np.generic)
        if is_record and trees.has_root(layout.tree, fields_of(points)):
            return _of_tree(layout, names, fields_of(points))
        return np.atleast_2d(layout.by_name("initial", points, names, extra=True))
    return _of_tree(layout, names, points)


def to_evaluate(layout: Layout, names: Sequence[str], points: PyTree) -> PyTree:
    """Points (..., D) from a table, from labels, or from the structure of declared variables."""
    if layout.types and trees.has_root(layout.tree, points) and not trees.is_block(points):
        table = flatten_points(layout, names, points)
        first, part = layout.leaves(names)[0], layout.parts("x", points, False)[0]
        return (
            table[0] if len(table) == 1 and first.entries("x", part).shape == first.shape else table
        )
    if holds_tracers(points):
        return points
    if has_labels(points):
        is_many = layout.types and trees.is_sequence(points)
        return (flatten_points if is_many else _in_order)(layout, names, points)
    is_table = layout.types and (trees.block_shape(points) or ())[-1:] == (len(names),)
    return _of_table(layout, names, points) if is_table else points


def _in_order(layout: Layout, names: Sequence[str], points: PyTree) -> np.ndarray:
    """Where nothing has a name, only the order is left."""
    table = labelled("x", points)
    has_no_names = layout.is_anonymous and tuple(names) == layout.names()
    if has_no_names and not any(matches(table.axes[-1] or (), names)):
        return layout.of_cells("x", table.values, names)
    return layout.by_name("x", points, names, extra=True)


def _of_table(layout: Layout, names: Sequence[str], points: PyTree) -> Table:
    """An array of floats is like `result.x`, and has a choice's position. A list has its label.

    Where one reading gives no option, the other is taken.
    """
    if not layout.types or holds_tracers(points):
        return _array(points)
    cells = np.asarray(points, object if trees.is_sequence(points) else None)
    types = layout.column_types
    try:
        table = cells.astype(float)
        are_positions = holds_positions(table, types)
    except (TypeError, ValueError):
        are_positions = False
    if are_positions and (cells.dtype.kind == "f" or not any(t.options for t in types)):
        return table
    try:
        return layout.of_cells("initial", cells, names)
    except InputError:
        if are_positions:
            return table
        raise


def _holds_points(layout: Layout, points: Sequence[PyTree]) -> bool:
    return all(trees.has_root(layout.tree, point) or has_labels(point) for point in points)


def _array(value: PyTree) -> Table:
    return jnp.asarray(value, float) if holds_tracers(value) else numbers("initial", value)


def _joined(tables: Sequence[Table], axis: int) -> Table:
    return (jnp if holds_tracers(tables) else np).concatenate(tables, axis)


def _one_of_many(layout: Layout, names: Sequence[str], point: PyTree) -> Table:
    table = flatten_points(layout, names, point)
    if table.shape[1:] != (len(names),):
        raise InputError(
            f"each starting point must have {len(names)} values, but one has shape {table.shape}"
        )
    return table


def _of_tree(layout: Layout, names: Sequence[str], points: PyTree) -> Table:
    given = layout.parts("initial", points, are_bounds=False)
    pairs = [pair for pair in zip(layout.leaves(names), given, strict=True) if pair[0].names]
    columns = [_of_leaf(leaf, part) for leaf, part in pairs]
    if len(counts := {len(column) for column in columns}) > 1:
        raise InputError(
            f"the parts of initial hold {' and '.join(map(str, sorted(counts)))} points; "
            "give all of them the same leading axis, or none"
        )
    indexed = [(labelled("initial", part).axes, leaf) for leaf, part in pairs if has_labels(part)]
    if len({axes[0] for axes, leaf in indexed if len(axes) > len(leaf.shape)} - {None}) > 1:
        raise InputError("the parts of initial have different indexes; take them from one frame")
    return _joined(columns, 1)


def _of_leaf(leaf: Leaf, part: PyTree) -> Table:
    """One leaf's values (k, size), from one point or from any leading axes."""
    values: Table
    if leaf.type and (leaf.type.options or not has_labels(part)):
        values = leaf.entries("initial", part)
    else:
        values = leaf.aligned("initial", part) if has_labels(part) else _array(part)
    shape, size, depth = leaf.shape, math.prod(leaf.shape), leaf.stacking
    has_points_last = values.shape[values.ndim - len(shape) :] == shape
    # Bounds such as (w, b), of equal shapes, are one array; the points' axis is then inside it.
    is_inside = values.shape[:depth] + values.shape[depth + 1 :] == shape
    if depth and is_inside and values.ndim > len(shape) and trees.stacking(part) == depth:
        if has_points_last and size > math.prod(shape[depth:]):
            raise InputError(
                f"initial, of shape {values.shape}, may list points or the parts of each; "
                "give one array with the points on its first axis"
            )
        order = (depth, *range(depth), *range(depth + 1, values.ndim))
        return values.transpose(order).reshape(-1, size)
    if has_points_last or (values.ndim <= 2 and (size == 1 or values.shape[-1:] == (size,))):
        return values.reshape(-1, size)
    raise InputError(
        f"initial has shape {values.shape} for {leaf.names[0]}, where the bounds have {shape}; "
        "give that shape, with or without a leading axis of points"
    )
