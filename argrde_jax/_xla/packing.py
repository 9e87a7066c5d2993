"""A pytree of arrays as one row of words.

Launching a program costs about 10 microseconds for each array that goes in or out. A state has
dozens, and a generation takes little more than 100, so states travel packed.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from argrde_jax._xla.hints import settle
from argrde_jax._xla.tracing import is_key

_LONG = 1024  # words, from which a leaf is worth a copying loop of its own


def _raw(leaf: Array) -> Array:
    return jax.random.key_data(leaf) if is_key(leaf) else leaf


class Packing:
    """Where each leaf of a pytree lies in a row. On the NumPy side a key is its words."""

    def __init__(self, like: PyTree) -> None:
        self.like = jax.tree.leaves(like)
        self.tree: PyTreeDef = jax.tree.structure(like)
        self.word = np.dtype(jax.dtypes.canonicalize_dtype(np.uint64))
        self._raw = [jax.eval_shape(_raw, a) if is_key(a) else a for a in self.like]
        words = [a.size * math.ceil(a.dtype.itemsize / self.word.itemsize) for a in self._raw]
        self._edges = np.cumsum([0, *words]).tolist()
        self.width: int = self._edges[-1]

    def _unit(self, dtype: np.dtype) -> np.dtype:
        return np.dtype(f"u{min(dtype.itemsize, self.word.itemsize)}")

    def _words(self, leaves: Sequence[Array], lead: tuple[int, ...]) -> list[Array]:
        return [
            leaf.reshape(*lead, a.size).view(self._unit(a.dtype)).astype(self.word)
            for leaf, a in zip(leaves, self._raw, strict=True)
        ]

    def _leaves(self, rows: Array) -> list[Array]:
        return [
            rows[..., low:high].astype(self._unit(a.dtype)).view(a.dtype)
            for a, low, high in zip(self._raw, self._edges, self._edges[1:], strict=False)
        ]

    def _shaped(self, leaves: Sequence[Array]) -> list[Array]:
        return [v.reshape(v.shape[:-1] + a.shape) for v, a in zip(leaves, self._raw, strict=True)]

    def patches(self, tree: PyTree, earlier: PyTree = None) -> dict[int, Array]:
        """The words, by their offsets, that turn the row of `earlier` into that of `tree`."""
        leaves = self.tree.flatten_up_to(tree)
        kept = [None] * len(leaves) if earlier is None else jax.tree.leaves(earlier)
        words = self._words([_raw(jnp.asarray(leaf)) for leaf in leaves], ())
        stretches: dict[int, list[Array]] = {}
        start = None  # of the stretch of short leaves that the next one may join
        for leaf, old, offset, part in zip(leaves, kept, self._edges, words, strict=False):
            if leaf is old:
                start = None
            elif len(part) >= _LONG:
                stretches[offset], start = [part], None
            elif len(part):
                start = offset if start is None else start
                stretches.setdefault(start, []).append(part)
        return {
            offset: jnp.concatenate(settle(parts)) if parts[1:] else parts[0]
            for offset, parts in stretches.items()
        }

    def unpack(self, row: Array) -> PyTree:
        return self.tree.unflatten(
            jax.random.wrap_key_data(leaf, impl=jax.random.key_impl(jnp.zeros((), a.dtype)))
            if is_key(a)
            else leaf
            for leaf, a in zip(self._shaped(settle(self._leaves(row))), self.like, strict=True)
        )

    def pack_rows(self, trees: PyTree) -> np.ndarray:
        """In NumPy, for leaves with a leading axis."""
        leaves: list = [np.ascontiguousarray(leaf) for leaf in jax.tree.leaves(trees)]
        return np.concatenate(self._words(leaves, leaves[0].shape[:1]), 1)

    def unpack_rows(self, rows: np.ndarray) -> PyTree:
        return self.tree.unflatten(self._shaped(self._leaves(rows)))  # type: ignore[arg-type]
