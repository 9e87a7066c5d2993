"""Many runs in one program: each has a slot, and the slots are split evenly over the devices."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding, PartitionSpec
from jaxtyping import PyTree

from argrde_jax._xla.forms import sequential
from argrde_jax._xla.hints import after_all
from argrde_jax._xla.kernels import one_kernel

Rows = tuple[Array, ...]
Written = tuple[Array | dict[int, Array], ...]  # each a whole row, or parts of one by their offsets
SlotFunction = Callable[[PyTree, Rows, Rows], Written]  # of (shared, inputs, outputs)

_SPLIT, _WHOLE = PartitionSpec("slots"), PartitionSpec()


def _row(a: Array, i: Array) -> Array:
    return lax.dynamic_index_in_dim(a, i, keepdims=False, allow_negative_indices=False)


def _written(a: Array, row: Array | dict[int, Array], slot: Array | None = None) -> Array:
    """`a` with `row` written into it, or into one of its slots."""
    for offset, part in (row if isinstance(row, dict) else {0: row}).items():
        corner: list = [np.int32(0)] * (part.ndim - 1) + [np.int32(offset)] if part.ndim else []
        part, corner = (part, corner) if slot is None else (part[None], [slot, *corner])
        a = lax.dynamic_update_slice(a, part, corner, allow_negative_indices=False)
    return a


def _in_turn(
    fn: SlotFunction, as_kernel: bool, live: Array, shared: PyTree, inputs: Rows, outputs: Rows
) -> Rows:
    def visit(turn: Array, outputs: Rows) -> Rows:
        slot = _row(live[0], turn + 1)
        rows = after_all(fn(shared, *jax.tree.map(lambda a: _row(a, slot), (inputs, outputs))))
        return tuple(_written(a, row, slot) for a, row in zip(outputs, rows, strict=True))

    def visit_all(outputs: Rows) -> Rows:
        return lax.fori_loop(np.int32(0), live[0, 0], visit, outputs)

    if not as_kernel:
        return visit_all(outputs)
    return one_kernel(visit_all, outputs, with_options=True, rewritten=outputs)


def _at_once(fn: SlotFunction, live: Array, shared: PyTree, inputs: Rows, outputs: Rows) -> Rows:
    def visit(is_live: Array, inputs: Rows, outputs: Rows) -> Rows:
        rows = zip(outputs, fn(shared, inputs, outputs), strict=True)
        return tuple(jnp.where(is_live, _written(old, new), old) for old, new in rows)

    return jax.vmap(visit)(live[0, 1:] > 0, inputs, outputs)


@dataclasses.dataclass(frozen=True)
class Slots:
    """`depth` slots on each device.

    A CPU takes the live ones in turn: a run then stays in the cache, keeps its own trip counts and
    rounds the same way in any company, and an idle slot costs nothing. An accelerator needs all of
    them at once to be busy.
    """

    devices: tuple[jax.Device, ...]
    depth: int
    in_turn: bool = dataclasses.field(default_factory=sequential)

    def __len__(self) -> int:
        return len(self.devices) * self.depth

    @functools.cached_property
    def _mesh(self) -> Mesh:
        return Mesh(np.array(self.devices), ("slots",))

    def _sharding(self, spec: PartitionSpec) -> NamedSharding | None:
        return NamedSharding(self._mesh, spec) if len(self.devices) > 1 else None

    def places(self, runs: int) -> np.ndarray:
        """The slots of so many runs, dealt out to the devices."""
        order = np.arange(runs)
        return order % len(self.devices) * self.depth + order // len(self.devices)

    def shape(self, row: Sequence[int], dtype: np.dtype | type) -> jax.ShapeDtypeStruct:
        return jax.ShapeDtypeStruct((len(self), *row), dtype, sharding=self._sharding(_SPLIT))

    def spread(self, rows: np.ndarray | Array) -> Array:
        """An array with a row per slot, in memory of its own that a program may overwrite."""
        return jax.device_put(rows, self._sharding(_SPLIT) or self.devices[0], may_alias=False)

    def zeros(self, like: jax.ShapeDtypeStruct) -> Array:
        return self.spread(np.zeros(like.shape, like.dtype))

    def share(self, tree: PyTree) -> PyTree:
        """Data that every slot reads."""
        return jax.device_put(tree, self._sharding(_WHOLE) or self.devices[0])

    def live(self, is_live: np.ndarray) -> Array:
        """For each device, how many slots are live, and then their numbers or else all flags."""
        flags = is_live.reshape(len(self.devices), self.depth)
        rest = np.argsort(~flags, kind="stable") if self.in_turn else flags
        return self.spread(np.column_stack([flags.sum(1), rest]).astype(np.int32))

    @functools.cached_property
    def none_live(self) -> Array:
        return self.live(np.zeros(len(self), bool))

    def each(
        self,
        fn: SlotFunction,
        live: Array,
        shared: PyTree,
        inputs: Rows,
        outputs: Rows,
        as_kernel: bool = False,
    ) -> Rows:
        """`outputs` with the live slots' rows rewritten by `fn`."""
        local: Callable[..., Rows] = (
            functools.partial(_in_turn, fn, as_kernel)
            if self.in_turn
            else functools.partial(_at_once, fn)
        )
        if len(self.devices) > 1:
            specs = (_SPLIT, _WHOLE, _SPLIT, _SPLIT)
            local = jax.shard_map(
                local, mesh=self._mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False
            )
        return local(live, shared, inputs, outputs)
