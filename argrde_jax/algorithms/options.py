"""Declaring and checking the options of an algorithm or a part.

A `number` is traced and may be an optax schedule. A `size` or a `choice` fixes the compiled
program. A plain field is a number if it is annotated `float`, and is otherwise fixed. The options
of a `part` go by dotted names, such as "variation.scale".
"""

import copy
import dataclasses
import inspect
import math
import numbers
from collections.abc import Callable, Iterator, Mapping, Sequence
from types import MappingProxyType
from typing import Any, ClassVar, Self, dataclass_transform

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from argrde_jax import limits
from argrde_jax.errors import InputError, unknown, whole_number

Number = Any  # a float, a scalar array, or a schedule: a function of the generation
_Static = tuple[tuple[str, ...], tuple[tuple[str, object], ...]]  # traced names, other options


def option(
    default: object, check: Callable[[str, Any], object], kind: str = "fixed", kw_only: bool = False
) -> Any:
    """A field whose value is `check(name, value)`. `kind` is "number", "part" or "fixed"."""
    metadata = {"check": check, "kind": kind}
    return dataclasses.field(default=default, metadata=metadata, kw_only=kw_only)


def number(default: float | None, low: float, high: float = math.inf, kw_only: bool = False) -> Any:
    """An option between `low` and `high` that is traced, so that a new value compiles nothing.

    Args:
        default: With None, the algorithm's `defaults` gives it.
        low, high: The allowed range, both included.
        kw_only: Whether it can be given only by name.

    Returns:
        A field for an algorithm or a part.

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

    return option(default, check, "number", kw_only)


def size(default: int | None, least: int) -> Any:
    """A whole number that fixes a shape.

    Args:
        default: With None, the algorithm's `defaults` gives it.
        least: The smallest allowed.

    Returns:
        A field for an algorithm or a part. Each value compiles a program of its own.

    >>> class Mine(ar.Algorithm):
    ...     mates: int = ar.size(3, least=1)
    >>> Mine(mates=5).mates
    5
    """
    return option(default, lambda name, value: whole_number(name, value, least, limits.POPULATION))


def share(default: float) -> Any:
    """A share of the population, which fixes a shape."""

    def check(name: str, value: Any) -> float:
        if not (isinstance(value, numbers.Real) and 0 < float(value) <= 1):
            raise InputError(f"{name} must be a number above 0 and at most 1, not {value!r}")
        return float(value)

    return option(default, check)


def choice(default: object, *others: object) -> Any:
    """One of a few values, the first being the default. Each compiles a program of its own.

    Args:
        default, others: The values.

    Returns:
        A field for an algorithm or a part.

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

    return option(default, check)


def part(default: "Part", kind: "type[Part]") -> Any:
    """A part of this kind, its class, the name of a built-in one, or a function in its place."""

    def check(name: str, value: Any) -> object:
        if isinstance(value, str):
            if value.lower() not in kind.built_in():
                raise unknown(f"value of {name}:", value, kind.built_in())
            value = kind.built_in()[value.lower()]
        value = value() if isinstance(value, type) else value
        if not callable(value) or (isinstance(value, Part) and not isinstance(value, kind)):
            raise InputError(
                f"{name} must be an ar.parts.{kind.__name__} with __call__, or a function, "
                f"not {value!r}"
            )
        remembers = kind.may_remember and hasattr(value, "remember")
        arguments = (*kind.arguments, "memory") if remembers else kind.arguments
        try:
            inspect.signature(value).bind(*arguments)
        except TypeError as error:
            raise InputError(
                f"{name} is called as {name}({', '.join(arguments)}): {error}"
            ) from None
        return value if isinstance(value, Part) else _hashable(name, value)

    return option(default, check, "part")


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
        plain = number(None, -math.inf) if is_number else option(None, _hashable)
        field.metadata = MappingProxyType(field.metadata | plain.metadata)
        if field.default is field.default_factory is dataclasses.MISSING:
            field.kw_only = True  # it could not follow `pop_size` otherwise
    return field


@dataclass_transform(frozen_default=True)
class Options:
    """Makes each subclass a frozen dataclass, and a pytree whose leaves are its numbers."""

    def __init_subclass__(cls) -> None:
        inherited, own = getattr(cls, "__dataclass_fields__", {}), inspect.get_annotations(cls)
        for name in own.keys() | (inherited.keys() & vars(cls).keys()):
            annotation, default = own.get(name), vars(cls).get(name, dataclasses.MISSING)
            if "ClassVar" in str(annotation) or annotation is dataclasses.KW_ONLY:
                continue
            if name in inherited and not isinstance(default, dataclasses.Field):
                # It stays what the parent declared, however it is annotated here.
                field = copy.copy(inherited[name])
                cls.__annotations__ = {**cls.__annotations__, name: field.type}
                if "check" not in field.metadata:  # a class variable, such as `label`
                    continue
                field.default = field.default if default is dataclasses.MISSING else default
                default = field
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
        return dataclasses.fields(self)  # type: ignore[arg-type]

    def _own(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in self._fields()}

    def _every(self, prefix: str = "") -> Iterator[tuple[str, Any, Mapping[str, Any]]]:
        """The name, value and declaration of each option. A part stands as its class."""
        for field in self._fields():
            name, value = prefix + field.name, getattr(self, field.name)
            if isinstance(value, Part):
                yield name, type(value), field.metadata | {"kind": "part"}
                yield from value._every(f"{name}.")
            else:
                yield name, value, field.metadata

    def _flatten(self) -> tuple[list[Number], _Static]:
        own = self._own()
        numbers = [field.name for field in self._fields() if field.metadata["kind"] == "number"]
        traced = [
            k for k, v in own.items() if isinstance(v, Part) or (k in numbers and not callable(v))
        ]
        return [own.pop(name) for name in traced], (tuple(traced), tuple(own.items()))

    @classmethod
    def _unflatten(cls, static: _Static, leaves: Sequence[Number]) -> Self:
        return cls.unchecked(**dict(static[1]), **dict(zip(static[0], leaves, strict=True)))

    @classmethod
    def unchecked(cls, /, **options: object) -> Self:
        """One whose options are taken as they are, as inside a traced step."""
        made = object.__new__(cls)
        vars(made).update(options)  # the class holds the defaults
        return made

    def _in_generation(
        self, generation: Array, dtype: DTypeLike, defaults: Mapping[str, Number], prefix: str = ""
    ) -> Self:
        """With `defaults` for its open options, and every number an array."""
        own = self._own()
        for field in self._fields():
            name, value = prefix + field.name, own[field.name]
            value = defaults.get(name) if value is None else value
            if isinstance(value, Part):
                value = value._in_generation(generation, dtype, defaults, f"{name}.")
            elif field.metadata["kind"] == "number" and value is not None:
                value = jnp.asarray(value(generation) if callable(value) else value, dtype)
            own[field.name] = value
        return self.unchecked(**own)

    def options(self) -> dict[str, Number]:
        """Every option by its name. A part stands as its class, followed by its own options."""
        return {name: value for name, value, _ in self._every()}

    def fixed_options(self) -> dict[str, object]:
        """The options that fix the compiled program."""
        return {name: value for name, value, how in self._every() if how["kind"] != "number"}

    def schedules(self) -> dict[str, Callable[[Array], Array]]:
        """The numbers that are given as functions of the generation."""
        return {k: v for k, v, how in self._every() if how["kind"] == "number" and callable(v)}

    def components(self) -> dict[str, Any]:
        """The classes and functions that it is made of, by the options that hold them."""
        parts = {name: value for name, value, how in self._every() if how["kind"] == "part"}
        return {"algorithm": type(self)} | parts

    def check_schedules(self, generations: int) -> None:
        """Check that each schedule stays within its option's range, at points along the run."""
        checks = {name: how["check"] for name, _, how in self._every()}
        for name, schedule in self.schedules().items():
            for step in np.unique(np.linspace(0, generations, 17, dtype=np.int32)):
                with jax.ensure_compile_time_eval():
                    checks[name](f"{name} in generation {step}", schedule(step))

    @classmethod
    def from_options(cls, /, **options: object) -> Self:
        """The constructor, for options of which some may have dotted names."""
        made = cls(**{name: value for name, value in options.items() if "." not in name})
        inner: dict[str, dict[str, object]] = {}
        for name in (name for name in options if "." in name):
            head, _, rest = name.partition(".")
            if not isinstance(made._own().get(head), Part):
                raise unknown(f"option of {cls.__name__}:", name, made.options())
            inner.setdefault(head, {})[rest] = options[name]
        parts = {head: getattr(made, head).replace(**own) for head, own in inner.items()}
        return made.replace(**parts) if parts else made

    def replace(self, **options: object) -> Self:
        """A copy with some options changed, as in `replace(**{"variation.scale": 0.3})`."""
        return self.from_options(**self._own() | options)


class Part(Options):
    """One step of an algorithm, with options of its own."""

    label: ClassVar[str]  # the name of a built-in one
    arguments: ClassVar[tuple[str, ...]]  # those that its kind is called with
    may_remember: ClassVar[bool] = False  # whether one with `remember` also gets its memory

    def __init_subclass__(cls) -> None:
        if "__init__" in vars(cls):
            raise InputError(
                f"{cls.__name__} cannot have an __init__; declare its options as fields, "
                "as in `scale: float = 0.5`"
            )
        super().__init_subclass__()

    @classmethod
    def built_in(cls) -> dict[str, type[Self]]:
        """The library's parts of this kind, by name."""
        ours = (kind for kind in cls.__subclasses__() if kind.__module__ == cls.__module__)
        return {kind.label: kind for kind in ours}
