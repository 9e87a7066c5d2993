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


def _read(live: Array) -> tuple[Array, Array, Array]:
    """A device's row of `Slots.live`: how many slots are live, which, and each slot's turn."""
    order, places = jnp.split(live[0, 1:], 2)
    return live[0, 0], order, places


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


def _rejoined(old: Array, row: Array | dict[int, Array], is_live: Array) -> Array:
    """A new row, which takes one kernel however many parts have changed."""
    if not isinstance(row, dict):
        return row
    parts, end = [], 0
    for offset, part in row.items():
        parts += [old[end:offset], jnp.where(is_live, part, old[offset : offset + len(part)])]
        end = offset + len(part)
    return jnp.concatenate([*parts, old[end:]])


def _at_once(fn: SlotFunction, live: Array, shared: PyTree, inputs: Rows, outputs: Rows) -> Rows:
    def visit(is_live: Array, inputs: Rows, outputs: Rows) -> Rows:
        rows = zip(outputs, fn(shared, inputs, outputs), strict=True)
        return tuple(_rejoined(old, new, is_live) for old, new in rows)

    number, _, places = _read(live)
    return jax.vmap(visit)(places < number, inputs, outputs)


def _live_at_once(
    fn: SlotFunction, slots: "Slots", live: Array, shared: PyTree, inputs: Rows, outputs: Rows
) -> Rows:
    """As wide as the runs of a device. The first live one stands in for any that has stopped."""
    number, order, places = _read(live)

    def rows_of(arrays: Rows, rows: Array) -> Rows:
        return tuple(a.at[rows].get(mode="clip", wrap_negative_indices=False) for a in arrays)

    def visit_all() -> Rows:
        given = (rows_of(arrays, order[: slots.filled]) for arrays in (inputs, outputs))
        return rows_of(jax.vmap(functools.partial(fn, shared))(*given), places)  # type: ignore[arg-type]

    # Of several devices, one may have no live run left.
    return lax.cond(number > 0, visit_all, lambda: outputs) if slots.devices[1:] else visit_all()


def _without_empty(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda a: a if a.size else None, tree)


def _with_empty(tree: PyTree, like: PyTree) -> PyTree:
    return jax.tree.map(lambda a, own: own if a.size else jnp.zeros(a.shape, a.dtype), like, tree)


@dataclasses.dataclass(frozen=True)
class Slots:
    """`depth` slots on each device.

    A CPU takes the live ones in turn: a run then stays in the cache, keeps its own trip counts and
    rounds the same way in any company, and an idle slot costs nothing. An accelerator needs all of
    them at once to be busy.

    Attributes:
        filled: The most runs that a device is given.
    """

    devices: tuple[jax.Device, ...]
    depth: int
    filled: int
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
        """What a program needs to know of the live slots, with a row for each device."""
        flags = is_live.reshape(len(self.devices), self.depth)
        number, order = flags.sum(1, keepdims=True), np.argsort(~flags, kind="stable")
        listed = np.where(np.arange(self.depth) < number, order, order[:, :1])
        return self.spread(np.hstack([number, listed, np.argsort(order)]).astype(np.int32))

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
        """`outputs` with the live slots' rows rewritten by `fn`.

        Where it gives parts of a row, an idle slot keeps its own. Otherwise that is undefined.
        """
        if self.in_turn:
            local = functools.partial(_in_turn, fn, as_kernel)
        else:
            local = functools.partial(_at_once, fn)
        return self._on_each_device(local)(live, shared, inputs, outputs)

    def only_live(
        self, fn: SlotFunction, as_kernel: bool, in_turn: bool
    ) -> Callable[[Array, PyTree, Rows, Rows], Rows]:
        """`each` for a user's function, which never sees an idle slot's rows.

        It gives whole rows. `in_turn` asks for one slot after another on an accelerator too.
        """
        if self.in_turn or in_turn:
            return self._on_each_device(functools.partial(_in_turn, fn, as_kernel))
        return self._on_each_device(functools.partial(_live_at_once, fn, self))

    def _on_each_device(self, local: Callable[..., Rows]) -> Callable[..., Rows]:
        if len(self.devices) == 1:
            return local
        specs = (_SPLIT, _WHOLE, _SPLIT, _SPLIT)

        def of_one_device(rows: Array) -> jax.ShapeDtypeStruct:
            return jax.ShapeDtypeStruct((self.depth, *rows.shape[1:]), rows.dtype)

        def sharded(live: Array, shared: PyTree, inputs: Rows, outputs: Rows) -> Rows:
            """Empty arrays stay outside, since they crash JAX 0.11's partitioner."""
            rows = jax.tree.map(of_one_device, (inputs, outputs))

            def inside(live: Array, *given: PyTree) -> Rows:
                return _without_empty(local(live, *_with_empty(given, (shared, *rows))))

            split = jax.shard_map(
                inside, mesh=self._mesh, in_specs=specs, out_specs=_SPLIT, check_vma=False
            )
            return _with_empty(split(live, *_without_empty((shared, inputs, outputs))), outputs)

        return sharded
