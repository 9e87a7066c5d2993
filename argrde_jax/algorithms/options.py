"""Declaring and checking an algorithm's options.

A `number` is traced and may be an optax schedule. A `size` or a `choice` fixes the compiled
program. A plain field is a number if it is annotated `float`, and is otherwise fixed.
"""

import copy
import dataclasses
import inspect
import math
import numbers
from collections.abc import Callable, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import numpy as np
from jax import Array

from argrde_jax import limits
from argrde_jax.errors import InputError, unknown, whole_number

Number = Any  # a float, a scalar array, or a schedule: a function of the generation
_Static = tuple[tuple[str, ...], tuple[tuple[str, object], ...]]  # traced names, other options


def _option(
    default: object, check: Callable[[str, Any], object], traced: bool, kw_only: bool
) -> Any:
    metadata = {"check": check, "traced": traced}
    return dataclasses.field(default=default, metadata=metadata, kw_only=kw_only)


def number(default: float | None, low: float, high: float = math.inf, kw_only: bool = False) -> Any:
    """An option between `low` and `high` that is traced, so that a new value compiles nothing.

    Args:
        default: With None, the algorithm's `defaults` gives it.
        low, high: The allowed range, both included.
        kw_only: Whether it can be given only by name.

    Returns:
        A field for a subclass of `Algorithm`.

    >>> class Mine(ar.Algorithm):
    ...     step: float = ar.number(0.1, 0, 1)
    >>> Mine(step=0.3).step
    0.3
    """

    def check(name: str, value: Number) -> Number:
        if callable(value) or isinstance(value, jax.core.Tracer):
            return value
        if np.ndim(value) or np.asarray(value).dtype.kind not in "iuf":
            raise InputError(f"{name} must be one number or a schedule, not {value!r}")
        if not (low <= value <= high and math.isfinite(value)):
            allowed = f"between {low:g} and {high:g}" if high < math.inf else f"at least {low:g}"
            allowed = "finite" if (low, high) == (-math.inf, math.inf) else allowed
            raise InputError(f"{name} must be {allowed}, not {float(value):g}")
        return float(value)

    return _option(default, check, True, kw_only)


def size(default: int | None, least: int) -> Any:
    """A whole number that fixes a shape.

    Args:
        default: With None, the algorithm's `defaults` gives it.
        least: The smallest allowed.

    Returns:
        A field for a subclass of `Algorithm`. Each value compiles a program of its own.

    >>> class Mine(ar.Algorithm):
    ...     mates: int = ar.size(3, least=1)
    >>> Mine(mates=5).mates
    5
    """
    most = limits.POPULATION
    return _option(
        default, lambda name, value: whole_number(name, value, least, most), False, False
    )


def share(default: float) -> Any:
    """A share of the population, which fixes a shape."""

    def check(name: str, value: Any) -> float:
        if not (isinstance(value, numbers.Real) and 0 < float(value) <= 1):
            raise InputError(f"{name} must be a number above 0 and at most 1, not {value!r}")
        return float(value)

    return _option(default, check, False, False)


def choice(default: object, *others: object) -> Any:
    """One of a few values, the first being the default. Each compiles a program of its own.

    Args:
        default, others: The values.

    Returns:
        A field for a subclass of `Algorithm`.

    >>> class Mine(ar.Algorithm):
    ...     rule: str = ar.choice("best", "random")
    >>> Mine(rule="random").rule
    'random'
    """
    allowed = (default, *others)

    def check(name: str, value: Any) -> object:
        if np.ndim(value) or value not in allowed:
            raise unknown(f"value of {name}:", value, map(str, allowed))
        return allowed[allowed.index(value)]

    return _option(default, check, False, False)


def _hashable(name: str, value: object) -> object:
    value = tuple(value) if isinstance(value, list) else value
    try:
        hash(value)
    except TypeError:
        raise InputError(
            f"{name} fixes the compiled program, so it must be a whole number, string, tuple or "
            f"other hashable value, not {type(value).__name__}"
        ) from None
    return value


def _declared(annotation: object, default: Any) -> dataclasses.Field[object]:
    """A plain field of a subclass as an option."""
    field = (
        default if isinstance(default, dataclasses.Field) else dataclasses.field(default=default)
    )
    if "check" not in field.metadata:
        is_number = annotation in (float, float | None, "float", "float | None")
        plain = number(None, -math.inf) if is_number else _option(None, _hashable, False, False)
        field.metadata = MappingProxyType(field.metadata | plain.metadata)
        if field.default is field.default_factory is dataclasses.MISSING:
            field.kw_only = True  # it could not follow `pop_size` otherwise
    return field


@dataclass_transform(frozen_default=True)
class Options:
    """Makes each subclass a frozen dataclass, and a pytree whose leaves are its numbers."""

    def __init_subclass__(cls) -> None:
        if "revision" in inspect.get_annotations(cls):  # written like an option, but the class's
            cls.__annotations__ = {**cls.__annotations__, "revision": ClassVar[int]}
        inherited = {f.name: f for f in getattr(cls, "__dataclass_fields__", {}).values()}
        own = inspect.get_annotations(cls)
        for name in own.keys() | (inherited.keys() & vars(cls).keys()):
            annotation, default = own.get(name), vars(cls).get(name, dataclasses.MISSING)
            if (
                "ClassVar" in str(annotation)
                or name == "label"
                or annotation is dataclasses.KW_ONLY
            ):
                continue
            if name in inherited and not isinstance(default, dataclasses.Field):
                if "check" not in inherited[name].metadata:
                    continue
                field = copy.copy(inherited[name])  # a new default for a parent's option
                field.default = field.default if default is dataclasses.MISSING else default
                default, cls.__annotations__ = field, {**cls.__annotations__, name: field.type}
            setattr(cls, name, _declared(annotation, default))
        dataclasses.dataclass(frozen=True)(cls)
        jax.tree_util.register_pytree_node(cls, cls._flatten, cls._unflatten)

    def __new__(cls, *args: object, **options: object) -> Self:
        known = [field.name for field in dataclasses.fields(cls)]  # type: ignore[arg-type]
        for name in options.keys() - known:
            raise unknown(f"option of {cls.__name__}:", name, known)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in self._fields():
            value = getattr(self, field.name)
            if value is not None or field.default is not None:
                vars(self)[field.name] = field.metadata["check"](field.name, value)

    def _fields(self) -> tuple[dataclasses.Field[object], ...]:
        return tuple(f for f in dataclasses.fields(self) if f.name != "label")  # type: ignore[arg-type]

    def _flatten(self) -> tuple[list[Number], _Static]:
        options = self.options()
        traced = [f.name for f in self._fields() if f.metadata["traced"]]
        traced = [name for name in traced if not callable(options[name])]
        leaves = [options.pop(name) for name in traced]
        return leaves, (tuple(traced), tuple(options.items()))

    @classmethod
    def _unflatten(cls, static: _Static, leaves: Sequence[Number]) -> Self:
        algorithm = object.__new__(cls)
        vars(algorithm).update(static[1], **dict(zip(static[0], leaves, strict=True)))
        return algorithm

    def options(self) -> dict[str, Number]:
        return {field.name: getattr(self, field.name) for field in self._fields()}

    def schedules(self) -> dict[str, Callable[[Array], Array]]:
        """The numbers that are given as functions of the generation."""
        numbers = {f.name: getattr(self, f.name) for f in self._fields() if f.metadata["traced"]}
        return {name: value for name, value in numbers.items() if callable(value)}

    def fixed_options(self) -> dict[str, object]:
        """The options that fix the compiled program."""
        return {f.name: getattr(self, f.name) for f in self._fields() if not f.metadata["traced"]}

    def replace(self, **options: object) -> Self:
        """A copy with some options changed."""
        return type(self)(**self.options() | options)
