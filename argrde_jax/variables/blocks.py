"""`Block`: one array among a problem's variables, and its columns in a table of points."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import PyTree

from argrde_jax import labels
from argrde_jax.labels import Axes, Labels
from argrde_jax.variables.choices import Options
from argrde_jax.variables.kinds import Variable


def entry_names(path: str, shape: tuple[int, ...]) -> Labels:
    """Such as "w[0,1]" for the array at the path "w", or "x1" where there is no other array."""
    if not path:
        return tuple(f"x{place + 1}" for place in range(math.prod(shape)))
    if not shape:
        return (path,)
    return tuple(f"{path}[{','.join(map(str, index))}]" for index in np.ndindex(shape))


@dataclass(frozen=True, eq=False, slots=True)
class Block:
    """Two blocks are equal if a function gets the same from them, whatever their bounds."""

    variable: Variable
    shape: tuple[int, ...]
    columns: slice
    python_types: bool
    own_names: Labels = field(repr=False)  # by its place among the variables
    names: Labels = field(repr=False)  # the same, unless `variable_names` replace them
    # How its bounds were written, which matters for reading other values like them
    axes: Axes  # their labels
    stacking: int = 0  # how many levels of lists held their arrays

    def _identity(self) -> tuple[object, ...]:
        return type(self.variable), self.kind, self.options, self.shape, self.python_types

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Block) and self._identity() == other._identity()

    def __hash__(self) -> int:
        return hash(self._identity())

    @property
    def kind(self) -> str:
        return self.variable.kind

    @property
    def options(self) -> Options | None:
        return getattr(self.variable, "options", None)

    @property
    def size(self) -> int:
        return len(self.names)

    @property
    def title(self) -> str:
        """What messages call the whole array."""
        if self.size == 1:
            return self.names[0]
        stem = self.names[0].rpartition("[")[0]
        return stem or f"{self.names[0]} to {self.names[-1]}"

    @property
    def labels(self) -> Labels:
        """Those of its bounds, if they are a labelled vector; or else its own names."""
        return (len(self.axes) == 1 and self.axes[0]) or self.own_names

    def entries(self, what: str, value: PyTree) -> Any:
        """What a table holds for values of this variable, or for cells that show them."""
        return self.variable.entries(what, value, self.python_types)

    def aligned(self, what: str, value: PyTree) -> Any:
        """`entries`, with those of the value's last axes that have labels in this block's order."""
        if labels.has_labels(value) and not self.options:  # an option may itself be a dict
            table = labels.labelled(what, value)
            for axis in range(-min(len(self.shape), len(table.axes)), 0):
                is_vector = len(self.shape) == 1
                known = self.names if is_vector else labels.texts(range(self.shape[axis]))
                wanted = labels.closest(table.axes[axis] or (), self.axes[axis], known)
                table = table.along(what, axis, wanted)
            value = table.values
        return self.entries(f"{self.title} in {what}" if self.size else what, value)
