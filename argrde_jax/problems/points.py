"""Points in any of the user's forms, as one table with a column per variable."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from argrde_jax._xla.tracing import holds_tracers
from argrde_jax.errors import InputError
from argrde_jax.problems import trees
from argrde_jax.problems.labels import fields_of, has_labels, labelled, matches
from argrde_jax.problems.variables import Layout, Leaf, numbers

Table = np.ndarray | jax.Array


def flatten_points(layout: Layout, names: Sequence[str], points: PyTree) -> Table:
    """Points (k, D), unless a plain table has another shape. Labels are matched to `names`."""
    is_plain = trees.is_block(points) and not has_labels(points)
    if is_plain and (table := _array(points)).ndim <= 2 and table.shape[-1:] == (len(names),):
        return table.reshape(-1, len(names))
    if trees.has_root(layout.tree, points):
        try:
            return _of_tree(layout, names, points)
        except InputError:
            if not (trees.is_sequence(points) and _holds_points(layout, points)):
                raise
    if is_plain:
        is_shaped = trees.is_leaf(layout.tree) and len(layout.shapes[0]) > 1
        return _of_tree(layout, names, points) if is_shaped else table
    if trees.is_sequence(points):
        return _joined([_one_of_many(layout, names, point) for point in points], 0)
    if has_labels(points):
        is_record = isinstance(points, np.ndarray | np.generic)
        if is_record and trees.has_root(layout.tree, fields_of(points)):
            return _of_tree(layout, names, fields_of(points))
        return np.atleast_2d(layout.by_name("initial", points, names, extra=True))
    return _of_tree(layout, names, points)


def in_order(layout: Layout, names: Sequence[str], points: PyTree) -> np.ndarray:
    """Labelled points to evaluate (..., D). Where nothing has a name, only the order is left."""
    table = labelled("x", points)
    has_no_names = layout.is_anonymous and tuple(names) == layout.names()
    if has_no_names and not any(matches(table.axes[-1] or (), names)):
        return numbers("x", table.values)
    return layout.by_name("x", points, names, extra=True)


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
