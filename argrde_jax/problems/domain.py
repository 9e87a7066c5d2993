"""`Domain`: the points that a problem's variables allow, in the user's units."""

import math
import reprlib
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from argrde_jax._xla.tracing import holds_tracers
from argrde_jax.errors import InputError
from argrde_jax.files import Header
from argrde_jax.problems.natural import BINARY, INTEGER, LOG, PERMUTATION, REAL, SIMPLEX, WHOLE
from argrde_jax.problems.space import Kinds, Space, Stretch
from argrde_jax.problems.variables import Layout, inward


def shown(description: list[Header] | None, x: np.ndarray) -> list[np.ndarray]:
    """The columns of points (n, D) as a frame has them, by a `Domain.description`."""
    variables = [each for each in description or () for _ in range(each["size"])]
    columns = list(x.T)
    for place, variable in enumerate(variables):
        if variable["kind"] in WHOLE:
            values = columns[place].astype(bool if variable["kind"] == BINARY else int)
            labels = variable.get("labels")
            columns[place] = np.array(labels, object)[values] if labels else values
    return columns


class Domain(NamedTuple):
    """The variables' layout, and for each column of a table of points its name and range."""

    layout: Layout
    names: tuple[str, ...]
    lower: Any  # these two may be traced
    upper: Any
    integer: tuple[bool, ...]  # whether the column holds whole numbers

    def _stretches(self) -> list[Stretch]:
        if not self.layout.types:
            return [Stretch(INTEGER if is_whole else REAL, 1) for is_whole in self.integer]
        pairs = zip(self.layout.types, self.layout.shapes, strict=True)
        return [Stretch(type.kind, math.prod(shape)) for type, shape in pairs]

    def _counts(self) -> np.ndarray:
        """How many values each column has. Traced bounds are taken to allow any number."""
        if not holds_tracers((self.lower, self.upper)) and np.ndim(self.lower) == 1:
            low, high = np.asarray(self.lower), np.asarray(self.upper)
            whole = np.floor(high) - np.ceil(low) + 1
            return np.where(self.integer, whole, np.where(low == high, 1, np.inf))
        leaves = self.layout.leaves(self.names)
        counts = [leaf.type.n_values(len(leaf.names)) if leaf.type else np.inf for leaf in leaves]
        return np.repeat(counts, [len(leaf.names) for leaf in leaves])

    def space(self, is_repaired: bool = False) -> Space:
        lower, upper, kinds = self.lower, self.upper, None
        xp = np if isinstance(lower, np.ndarray) else jnp
        integer: Any = np.array(self.integer) if any(self.integer) else None
        if is_repaired or integer is not None or any(t.kind != REAL for t in self.layout.types):
            kinds = Kinds.of(self._stretches(), self._counts(), is_repaired)
        if integer is not None:
            lower = xp.where(integer, xp.ceil(lower) - 0.5, lower)
            upper = xp.where(integer, xp.floor(upper) + 0.5, upper)
        if xp is np:
            lower, upper = inward(lower, upper)
        ends: Any = None
        if kinds and kinds.has(LOG):
            ends, is_log = xp.stack([lower, upper]), kinds.mask(LOG)[None]
            lower, upper = xp.where(is_log, xp.log(xp.where(is_log, ends, 1)), ends)
        return Space(lower, upper, integer, None, kinds, ends)

    def at(self, u: np.ndarray) -> np.ndarray:
        """The points for numbers (n, D) between 0 and 1, the same in every release."""
        low, high, kinds = self.lower, self.upper, self.space().kinds
        x = low + u * (high - low)
        if kinds is None:
            return x
        is_log = kinds.mask(LOG)
        x[:, is_log] = low[is_log] * (high[is_log] / low[is_log]) ** u[:, is_log]
        x = np.where(self.integer, x.round().clip(np.ceil(low), np.floor(high)), x.clip(low, high))
        for columns in kinds.groups(PERMUTATION):
            x[:, columns] = u[:, columns].argsort(kind="stable")
        for columns in kinds.groups(SIMPLEX):
            x[:, columns] = u[:, columns] / u[:, columns].sum(-1, keepdims=True)
        return x

    def sample(self, n: int) -> np.ndarray:
        return self.at(np.random.RandomState(0).random_sample((n, len(self.names))))

    def description(self) -> list[Header] | None:
        """The declared variables as plain data, from which a result knows how to show them."""
        return [
            {"kind": type.kind, "size": math.prod(shape)}
            | ({"labels": list(type.options.labels)} if type.options else {})
            for type, shape in zip(self.layout.types, self.layout.shapes, strict=False)
        ] or None

    def refuse_misfits(
        self, x: np.ndarray, subject: Callable[[int], str], columns: np.ndarray | bool = True
    ) -> None:
        """Raise if points (n, D) leave the domain in these columns. `subject(row)` names one."""
        with np.errstate(invalid="ignore"):
            for row, column in np.argwhere(np.asarray(self.space().misfits(x)) & columns)[:1]:
                raise InputError(f"{subject(row)} {self._fault(x[row], column)}")

    def refuse_untyped(self, x: np.ndarray) -> None:
        """Raise for a value that its type cannot hold. Numbers may lie outside their bounds."""
        kinds = np.array([kind for kind, size in self._stretches() for _ in range(size)])
        x = np.where((kinds == INTEGER) & (x == x.round()), np.ceil(self.lower), x)
        self.refuse_misfits(x, lambda row: f"point {row + 1} has", ~np.isin(kinds, (REAL, LOG)))

    def _fault(self, x: np.ndarray, column: int) -> str:
        """What is wrong with the variable to which this column of one point belongs."""
        name, low, high = self.names[column], self.lower[column], self.upper[column]
        leaf = next(leaf for leaf in self.layout.leaves(self.names) if name in leaf.names)
        kind, start = leaf.type and leaf.type.kind, self.names.index(leaf.names[0])
        values = x[start : start + len(leaf.names)]
        text = reprlib.repr([float(f"{v:g}") if v % 1 else int(v) for v in values.tolist()])
        if kind == PERMUTATION:
            lacking = min(set(range(len(values))) - set(values.tolist()))
            return (
                f"{leaf.title} = {text}, which is no permutation of 0 to {len(values) - 1}: "
                f"it lacks {lacking}"
            )
        if kind == SIMPLEX:
            return (
                f"{leaf.title} = {text}, with sum {values.sum():g} and least weight "
                f"{values.min():g}; the weights must sum to 1, and none may be negative"
            )
        if leaf.type and leaf.type.options:
            labels = reprlib.repr(list(leaf.type.options.labels))
            return f"a value of {name} that is none of its options {labels}"
        if low <= x[column] <= high:
            return f"{name} = {x[column]:.7g}, which is no whole number"
        return f"{name} = {x[column]:.7g}, outside its bounds [{low:g}, {high:g}]"
