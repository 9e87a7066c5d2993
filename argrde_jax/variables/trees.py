"""Pytrees in which nested lists of numbers count as one array."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import jax
import numpy as np
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from argrde_jax import limits
from argrde_jax.errors import InputError
from argrde_jax.labels import are_numbers, has_labels


def is_sequence(node: object) -> bool:
    return isinstance(node, list | tuple) and not hasattr(node, "_fields")


def _size(node: object) -> int:
    size = getattr(node, "size", 0)
    return size if isinstance(size, int) else 0


def refuse_oversized(tree: PyTree) -> None:
    """Before anything walks it by recursion. A list that holds itself is nested without end."""
    level = [tree]
    for _ in range(limits.NESTING + 1):
        sizes = (limits.length(n) if isinstance(n, Sequence) else _size(n) for n in level)
        limits.require_within(limits.VARIABLES, sum(sizes), "variables")
        inner = (node for node in level if isinstance(node, list | tuple | dict))
        level = [c for node in inner for c in (node.values() if isinstance(node, dict) else node)]
        if not (level := [node for node in level if not isinstance(node, int | float)]):
            return
    raise InputError(f"the variables are nested too deeply; the limit is {limits.NESTING} levels")


def block_shape(node: PyTree) -> tuple[int, ...] | None:
    """The shape of a node that is one array, even if written as nested lists."""
    if not is_sequence(node):
        return np.shape(node) if jax.tree_util.all_leaves([node]) and not callable(node) else None
    first, *others = {()} if are_numbers(node) else set(map(block_shape, node))
    return None if others or first is None else (len(node), *first)


def is_block(node: PyTree) -> bool:
    return block_shape(node) is not None


def stacking(node: PyTree) -> int:
    """How many levels of lists or tuples hold a block's arrays; 0 if they hold plain numbers."""
    depth = 0
    while is_sequence(node) and len(node):
        node, depth = node[0], depth + 1
    return depth if np.ndim(node) else 0


def _is_leaf(tree: PyTreeDef) -> bool:
    return tree.num_nodes == tree.num_leaves == 1


def _children(tree: PyTreeDef, value: PyTree) -> list[PyTree] | None:
    """What `value` has for each child of the tree's root, or None if it is another kind of node."""
    kind, keys = tree.node_data() or (object, None)
    if issubclass(kind, dict) and isinstance(value, Mapping):
        keys = [path[0].key for path, _ in _one_level(tree.unflatten(range(tree.num_leaves)))[0]]
        return [value[key] for key in keys] if set(keys) == set(value) else None
    children, found = _one_level(value)
    is_alike = found.node_data() == (kind, keys) or (kind in (list, tuple) and is_sequence(value))
    is_alike = is_alike and len(children) == len(tree.children())
    return [child for _, child in children] if is_alike else None


def _one_level(node: PyTree) -> tuple[list[tuple[PyTree, PyTree]], PyTreeDef]:
    return jax.tree.flatten_with_path(node, is_leaf=lambda other: other is not node)


def _is_reordered(node: PyTree) -> bool:
    """Whether JAX, which sorts a dict's keys, takes the leaves in another order than written."""
    if is_block(node) or jax.tree_util.all_leaves([node]):
        return False
    is_unsorted = type(node) is dict and list(node) != sorted(node)
    return is_unsorted or any(_is_reordered(child) for _, child in _one_level(node)[0])


def _parts(tree: PyTreeDef, name: str, value: PyTree, are_bounds: bool) -> list[PyTree]:
    if _is_leaf(tree):
        return [value]
    if not tree.num_leaves and (not are_bounds or callable(value)):
        return []
    is_number = block_shape(value) == () and not has_labels(value)
    if are_bounds and is_number and tree.num_leaves:
        return [value] * tree.num_leaves
    children = _children(tree, value)
    if children is None:
        found = jax.tree.structure(value, is_leaf=is_block)
        raise InputError(
            f"{name} must have the same structure as the bounds: it has {_sketch(found)} where "
            f"they have {_sketch(tree)}"
        )
    pairs = zip(tree.children(), children, strict=True)
    return [part for branch, child in pairs for part in _parts(branch, name, child, are_bounds)]


def _sketch(tree: PyTreeDef) -> str:
    text = "one array" if _is_leaf(tree) else str(tree).removeprefix("PyTreeDef(")[:-1]
    return text if len(text) < 200 else text[:200] + "..."


@dataclass(frozen=True)
class Structure:
    """The pytree of a problem's variables, without its arrays."""

    tree: PyTreeDef
    functions: tuple[tuple[int, Callable], ...]  # leaves that are no variables, by their place
    is_reordered: bool = field(compare=False)  # whether it has a dict that was written unsorted

    @classmethod
    def of(
        cls, tree: PyTree, is_array: Callable[[PyTree], bool] | None = None
    ) -> tuple["Structure", list[tuple[str, PyTree]]]:
        """Also each other leaf, with its path as in "layers.0.bias"."""
        leaves, definition = jax.tree.flatten_with_path(tree, is_array)
        functions, arrays = [], []
        for place, (path, leaf) in enumerate(leaves):
            if callable(leaf) and not isinstance(leaf, type):
                functions.append((place, leaf))
            else:
                arrays.append((jax.tree_util.keystr(path, simple=True, separator="."), leaf))
        return cls(definition, tuple(functions), _is_reordered(tree)), arrays

    @property
    def is_one_array(self) -> bool:
        return _is_leaf(self.tree)

    def shares_root(self, value: PyTree) -> bool:
        return not self.is_one_array and _children(self.tree, value) is not None

    def parts(self, name: str, value: PyTree, are_bounds: bool = False) -> list[PyTree]:
        """What `value` has for each array. In bounds, one number stands for a whole branch."""
        found, others = _parts(self.tree, name, value, are_bounds), dict(self.functions)
        return [part for place, part in enumerate(found) if place not in others]

    def filled(self, arrays: Sequence[object]) -> PyTree:
        leaves = list(arrays)
        for place, function in self.functions:
            leaves.insert(place, function)
        return self.tree.unflatten(leaves)
