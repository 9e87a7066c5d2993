"""Declaring and checking an algorithm's options.

A `number` is traced and may be an optax schedule. A `size` or a `choice` fixes the compiled
program.
"""

import dataclasses
import math
import numbers
from collections.abc import Callable
from typing import Any, Self, dataclass_transform

import jax
import numpy as np

from argrde_jax.errors import InputError, unknown, whole_number

Number = Any  # a float, a scalar array, or a schedule: a function of the generation


def _option(default: Any, check: Callable[[str, Any], Any], traced: bool, kw_only: bool) -> Any:
    metadata = {"check": check, "traced": traced}
    return dataclasses.field(default=default, metadata=metadata, kw_only=kw_only)


def number(default: float | None, low: float, high: float = math.inf, kw_only: bool = False) -> Any:
    def check(name: str, value: Any) -> Any:
        if callable(value) or isinstance(value, jax.core.Tracer):
            return value
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
            raise InputError(f"{name} must be one number or a schedule, not {value!r}")
        if not (low <= value <= high and math.isfinite(value)):
            allowed = f"between {low:g} and {high:g}" if high < math.inf else f"at least {low:g}"
            raise InputError(f"{name} must be {allowed}, not {float(value):g}")
        return float(value)

    return _option(default, check, True, kw_only)


def size(default: int | None, least: int) -> Any:
    return _option(default, lambda name, value: whole_number(name, value, least), False, False)


def share(default: float) -> Any:
    """A share of the population, which fixes a shape."""

    def check(name: str, value: Any) -> float:
        if not (isinstance(value, numbers.Real) and 0 < float(value) <= 1):
            raise InputError(f"{name} must be a number above 0 and at most 1, not {value!r}")
        return float(value)

    return _option(default, check, False, False)


def choice(default: Any, *others: Any) -> Any:
    allowed = (default, *others)

    def check(name: str, value: Any) -> Any:
        if np.ndim(value) or value not in allowed:
            raise unknown(f"value of {name}:", value, map(str, allowed))
        return allowed[allowed.index(value)]

    return _option(default, check, False, False)


@dataclass_transform(frozen_default=True)
class Options:
    """Makes each subclass a frozen dataclass, and a pytree whose leaves are its numbers."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True)(cls)
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __new__(cls, *args: Any, **options: Any) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
        for name in options.keys() - known:
            raise unknown(f"option of {cls.__name__}:", name, known)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in self._fields():
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                vars(self)[field.name] = field.metadata["check"](field.name, value)

    def _fields(self) -> tuple[dataclasses.Field[Any], ...]:
        return dataclasses.fields(self)  # type: ignore[arg-type]

    def _flatten(self) -> tuple[list[Any], tuple[Any, ...]]:
        options = self.options()
        traced = [f.name for f in self._fields() if f.metadata["traced"]]
        traced = [name for name in traced if not callable(options[name])]
        leaves = [options.pop(name) for name in traced]
        return leaves, (tuple(traced), tuple(options.items()))

    @classmethod
    def _unflatten(cls, static: tuple[Any, ...], leaves: Any) -> Self:
        algorithm = object.__new__(cls)
        vars(algorithm).update(static[1], **dict(zip(static[0], leaves, strict=True)))
        return algorithm

    def options(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in self._fields()}

    def replace(self, **options: Any) -> Self:
        """A copy with some options changed."""
        return type(self)(**self.options() | options)
