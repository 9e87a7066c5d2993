"""`Variables`: the one description of a problem's points."""

import contextlib
import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from argrde_jax import labels
from argrde_jax._xla.precision import float_type
from argrde_jax._xla.tracing import holds_tracers
from argrde_jax.errors import InputError
from argrde_jax.files import Header
from argrde_jax.labels import Labels
from argrde_jax.variables import declaring, trees
from argrde_jax.variables.blocks import Block
from argrde_jax.variables.kinds import Bounded, class_of
from argrde_jax.variables.points import Reader, chained
from argrde_jax.variables.space import INTEGER, LOG, REAL, SIMPLEX, WHOLE, Kinds, Space, Stretch

if TYPE_CHECKING:  # it is slow to import
    from pandas import DataFrame

_PLAIN = (type(None), bool, int, float, str, np.ndarray)


def _inward(lower: np.ndarray, upper: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The bounds in the working precision, rounded so that the box does not grow."""
    near_low, near_high = lower.astype(float_type()), upper.astype(float_type())
    low = np.where(near_low < lower, np.nextafter(near_low, np.inf), near_low)
    high = np.where(near_high > upper, np.nextafter(near_high, -np.inf), near_high)
    return np.where(low > high, near_low, low), np.where(low > high, near_low, high)


@dataclass(frozen=True, repr=False)
class Variables:
    """A problem's variables. Inside the library, points are a table with D columns of floats.

    `table` reads the user's points into such a table, `natural` gives a row to the user's function,
    and `frame` shows it. An algorithm sees only the `space`. Equality leaves the bounds aside.

    Attributes:
        structure: The pytree that holds the arrays.
        blocks: Each array, with its kind of variable.
        names, integer: For each column, its name and whether it holds whole numbers.
        lower, upper: Each column's bounds in the user's units. They may be traced.
    """

    structure: trees.Structure
    blocks: tuple[Block, ...]
    names: Labels = field(hash=False)
    integer: tuple[bool, ...] = field(hash=False)
    lower: Any = field(compare=False)
    upper: Any = field(compare=False)

    @classmethod
    def of(
        cls,
        lower: PyTree = None,
        upper: PyTree = None,
        integer: PyTree = False,
        variables: PyTree = None,
        names: Iterable[str] | None = None,
        python_types: bool = False,
    ) -> Self:
        """From the arguments of `Problem`. `python_types` is for a function that is not traced."""
        if variables is None:
            structure, blocks = declaring.of_bounds(lower, upper, python_types)
        elif lower is None and upper is None and integer is False:
            structure, blocks, lower, upper = declaring.of_declarations(variables, python_types)
        else:
            raise InputError("variables= replaces lower, upper and integer; give one or the other")
        blocks = declaring.renamed(structure, blocks, names)
        names = chained(block.names for block in blocks)
        if variables is None:
            lower, upper, integer = (
                declaring.columns(Reader(what, structure, blocks, names), value)
                for what, value in (("lower", lower), ("upper", upper), ("integer", integer))
            )
        else:
            integer = np.repeat([b.kind in WHOLE for b in blocks], [b.size for b in blocks])
        integer = labels.flags("integer", integer)
        declaring.check_box(lower, upper, np.array(integer), names)
        return cls(structure, tuple(blocks), names, integer, lower, upper)

    def with_bounds(self, lower: Any, upper: Any) -> Self:
        return replace(self, lower=lower, upper=upper)

    @property
    def is_declared(self) -> bool:
        """Whether they were given as `variables=`, and not by their bounds."""
        return not isinstance(self.blocks[0].variable, Bounded)

    @property
    def is_plain_data(self) -> bool:
        """Whether a point holds nothing of the user's own making, so that it can travel alone."""

        def is_plain(tree: Any) -> bool:
            kind, keys = tree.node_data() or (None, None)
            is_known = kind in (None, type(None), list, tuple, dict)
            are_names = kind is not dict or all(type(key) in _PLAIN for key in keys or ())
            return is_known and are_names and all(map(is_plain, tree.children()))

        options = (v for block in self.blocks if block.options for v in block.options.values)
        are_plain = all(type(option) in _PLAIN for option in options)
        return are_plain and not self.structure.functions and is_plain(self.structure.tree)

    def has(self, *kinds: str) -> bool:
        return any(block.kind in kinds for block in self.blocks)

    @property
    def column_blocks(self) -> list[Block]:
        return [block for block in self.blocks for _ in block.names]

    # From the user's points to a table

    def _reader(self, what: str) -> Reader:
        return Reader(what, self.structure, self.blocks, self.names)

    def table(self, points: PyTree) -> Any:
        """Points (k, D) from an array, a frame, dicts, or the variables' own structure.

        Labels are matched to the names, and an empty cell gives NaN.
        """
        x = self._reader("initial").points(points)
        x = x.reshape(1, -1) if x.ndim < 2 else x
        if x.ndim != 2 or x.shape[1] != len(self.names):
            raise InputError(
                f"starting points must have shape (k, {len(self.names)}), not {x.shape}"
            )
        return x

    def start(self, points: PyTree, pop_size: int) -> Any:
        """Any starting points as points (k, D) of the `space`, checked unless they are traced."""
        if points is None:
            return None
        x = self.table(points)
        if len(x) > pop_size:
            raise InputError(
                f"{len(x)} starting points exceed pop_size {pop_size}; raise it or give fewer"
            )
        if holds_tracers((x, self.lower, self.upper)):
            return self.space().encode(jnp.asarray(x)) if self.has(LOG) else x
        # A variable may be unused at some value of a choice, bit or integer, and so be left empty.
        is_unused = np.isnan(x) & (~np.isnan(x) & self.integer).any(1, keepdims=True)
        if is_unused.any():
            x = np.where(is_unused, self.at(np.full(x.shape, 0.5)), x)
        # The integers of `integer=` need not be whole here: they get rounded.
        checked = self if self.is_declared else replace(self, integer=(False,) * x.shape[1])
        checked.refuse_misfits(x, lambda row: f"starting point {row + 1} has")
        return self.space().encode(x.astype(float_type()))

    def array(self, points: PyTree) -> Any:
        """Points (..., D) to evaluate. Unlike `table`, it keeps their leading axes, or none."""
        reader = self._reader("x")
        if not labels.has_labels(points) and trees.is_block(points):
            self._refuse_unsorted_row(points)
            return reader.plain(points)
        if labels.has_labels(points) and self.structure.is_one_array:
            return reader.by_name(points, extra=True, or_in_order=True)
        if labels.has_labels(points) and not self.is_declared:
            with contextlib.suppress(InputError):  # a list of dicts is read quicker as one table
                return reader.by_name(points, extra=True)
        return reader.points(points)

    def _refuse_unsorted_row(self, points: PyTree) -> None:
        """An array is in the order of `result.x`, but a list may be in that of the user's dict."""
        if self.structure.is_reordered and trees.is_sequence(points) and not trees.stacking(points):
            raise InputError(
                "a dict's keys are sorted, so a list of values would stand for "
                f"{labels.listed(self.names)}; give a dict by name, or an array like result.x"
            )

    # From a table to the user

    def natural(self, x: Any) -> PyTree:
        """Points (..., D) as a function gets them."""
        blocks, first = self.blocks, self.blocks[0]
        if len(blocks) == 1 and first.shape == x.shape[-1:]:  # the usual case, made quick
            return self.structure.filled([first.variable.natural(x, first.python_types)])
        # All are cut out before any is converted: checkpoints hold a hash of these operations.
        arrays = [x[..., b.columns].reshape(x.shape[:-1] + b.shape) for b in blocks]
        pairs = zip(blocks, arrays, strict=True)
        return self.structure.filled([b.variable.natural(a, b.python_types) for b, a in pairs])

    def description(self) -> list[Header] | None:
        """Declared variables as plain data, which a result stores for `frame`."""
        if not self.is_declared:
            return None
        return [{"kind": b.kind, "size": b.size} | b.variable.description() for b in self.blocks]

    @staticmethod
    def frame(description: list[Header] | None, names: Sequence[str], x: np.ndarray) -> "DataFrame":
        """Points (n, D) with integers, booleans and the labels of choices."""
        import pandas as pd

        columns, start = [], 0
        for each in description or [{"kind": REAL, "size": len(names)}]:
            entries = x[:, start : (start := start + each["size"])]
            columns += list(class_of(each["kind"]).shown(entries, each).T)
        return pd.DataFrame(dict(enumerate(columns))).set_axis(names, axis=1).infer_objects()

    # The points that they allow

    def _stretches(self) -> Iterator[Stretch]:
        for block in self.blocks:
            if self.is_declared:
                yield Stretch(block.kind, block.size)
            else:
                for is_whole, run in itertools.groupby(self.integer[block.columns]):
                    yield Stretch(INTEGER if is_whole else REAL, len(list(run)))

    def _counts(self) -> np.ndarray:
        """How many values each column has. Traced bounds are taken to allow any number."""
        if holds_tracers((self.lower, self.upper)) or np.ndim(self.lower) != 1:
            return np.array([block.variable.n_values() for block in self.column_blocks])
        low, high = np.asarray(self.lower), np.asarray(self.upper)
        whole = np.floor(high) - np.ceil(low) + 1
        return np.where(self.integer, whole, np.where(low == high, 1, np.inf))

    def space(self, is_repaired: bool = False) -> Space:
        """All that an algorithm sees of them, in the working precision."""
        lower, upper, kinds = self.lower, self.upper, None
        xp = np if isinstance(lower, np.ndarray) else jnp
        integer: Any = np.array(self.integer) if any(self.integer) else None
        if is_repaired or integer is not None or any(b.kind != REAL for b in self.blocks):
            kinds = Kinds.of(list(self._stretches()), self._counts(), is_repaired)
        if integer is not None:
            lower = xp.where(integer, xp.ceil(lower) - 0.5, lower)
            upper = xp.where(integer, xp.floor(upper) + 0.5, upper)
        if xp is np:
            lower, upper = _inward(lower, upper)
        ends: Any = None
        if kinds and kinds.has(LOG):
            ends, is_log = xp.stack([lower, upper]), kinds.mask(LOG)[None]
            lower, upper = xp.where(is_log, xp.log(xp.where(is_log, ends, 1)), ends)
        return Space(lower, upper, integer, None, kinds, ends)

    def at(self, u: np.ndarray) -> np.ndarray:
        """The points for numbers (n, D) between 0 and 1, the same in every release."""
        low, high = self.lower, self.upper
        each = ((block.variable, block.columns) for block in self.blocks)
        x = np.hstack([variable.at(u[:, at], low[at], high[at]) for variable, at in each])
        return np.where(
            self.integer, x.round().clip(np.ceil(low), np.floor(high)), x.clip(low, high)
        )

    def sample(self, n: int) -> np.ndarray:
        return self.at(np.random.RandomState(0).random_sample((n, len(self.names))))

    def refuse_misfits(
        self, x: np.ndarray, subject: Callable[[int], str], columns: np.ndarray | bool = True
    ) -> None:
        """Raise if points (n, D) are not allowed in these columns. `subject(row)` names one."""
        with np.errstate(invalid="ignore"):
            for row, column in np.argwhere(np.asarray(self.space().misfits(x)) & columns)[:1]:
                raise InputError(f"{subject(row)} {self._fault(x[row], column)}")

    def refuse_untyped(self, x: np.ndarray) -> None:
        """Raise for a value that its kind cannot hold. Numbers may lie outside their bounds."""
        if self.has(*WHOLE, SIMPLEX):
            kinds = np.repeat([b.kind for b in self.blocks], [b.size for b in self.blocks])
            x = np.where((kinds == INTEGER) & (x == x.round()), np.ceil(self.lower), x)
            self.refuse_misfits(x, lambda row: f"point {row + 1} has", ~np.isin(kinds, (REAL, LOG)))

    def _fault(self, x: np.ndarray, column: int) -> str:
        """What is wrong with the variable to which this column of one point belongs."""
        block = self.column_blocks[column]
        if fault := block.variable.fault(x[block.columns]):
            return f"{block.title} = {fault}"
        name, low, high = self.names[column], self.lower[column], self.upper[column]
        if np.isnan(x[column]):
            return f"{name} = nan, or no value; fill it in"
        if low <= x[column] <= high:
            return f"{name} = {x[column]:.7g}, which is no whole number"
        return f"{name} = {x[column]:.7g}, outside its bounds [{low:g}, {high:g}]"
