"""Between the columns of a table of points and the types that a user's function gets."""

import reprlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from argrde_jax._xla.tracing import holds_tracers
from argrde_jax.errors import InputError
from argrde_jax.problems.choices import Options

# The kinds, as a result's configuration names them
REAL, LOG, INTEGER, BINARY = "real", "log", "integer", "binary"
CHOICE, PERMUTATION, SIMPLEX = "choice", "permutation", "simplex"
WHOLE = (INTEGER, BINARY, CHOICE, PERMUTATION)  # their columns hold whole numbers

_TRUTHS = {"true": 1, "false": 0}


def numbers(name: str, value: object) -> np.ndarray:
    try:
        return np.asarray(value, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, not {reprlib.repr(value)}") from None


class Type(NamedTuple):
    """That of one declared variable. A choice's column holds the position of the option."""

    kind: str
    host: bool
    options: Options | None = None

    def n_values(self, size: int) -> float:
        """How many values each of its `size` columns has, if that does not depend on bounds."""
        own = {BINARY: 2, PERMUTATION: size}.get(self.kind, np.inf)
        return len(self.options.values) if self.options else own

    def natural(self, x: Any) -> Any:
        """What a function gets for these entries of a table."""
        if self.kind not in WHOLE:
            if self.host and self.kind == SIMPLEX:  # NumPy's samplers want a sum exact in float64
                x = np.asarray(x, float)
                return x / x.sum(-1, keepdims=True)
            return x[()] if self.host else x
        xp = np if self.host or isinstance(x, np.ndarray) else jnp
        values = xp.asarray(x).astype(bool if self.kind == BINARY else int)
        if self.options:
            return self.options.at(values, self.host)
        return values.item() if self.host and not values.ndim else values

    def entries(self, what: str, value: Any) -> Any:
        """The inverse of `natural`, which also takes labels."""
        if holds_tracers(value):
            value = jnp.asarray(value)
            return (self.options.traced_places(value) if self.options else value).astype(float)
        if self.options:
            return self.options.places(what, value, self.host)
        cells = np.asarray(value, object if isinstance(value, list | tuple) else None)
        if self.kind == BINARY and cells.dtype.kind in "OU":
            words = [_TRUTHS.get(str(cell).strip().lower(), cell) for cell in cells.flat]
            cells = np.array(words, object).reshape(cells.shape)
        return numbers(what, cells if cells.ndim else cells.item())


def holds_positions(table: np.ndarray, types: Sequence[Type]) -> bool:
    """Whether each choice's column of a table (..., D) has only positions among its options."""
    counts = np.array([len(type.options.values) if type.options else 0 for type in types])
    return bool(((table % 1 == 0) & (table >= 0) & (table < counts))[..., counts > 0].all())
