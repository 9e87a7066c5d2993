"""Reading a problem's variables, from `variables=` or from its bounds."""

import math
import reprlib
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from argrde_jax import limits
from argrde_jax._xla.precision import float_type
from argrde_jax.errors import InputError, TooCoarseError, whole_number
from argrde_jax.problems import natural, trees
from argrde_jax.problems.choices import Options
from argrde_jax.problems.domain import Domain
from argrde_jax.problems.kinds import Binary, Choice, Integer, Permutation, Real, Simplex, Variable
from argrde_jax.problems.natural import Type, numbers
from argrde_jax.problems.variables import Layout, check_box, flags


class Declared(NamedTuple):
    type: Type
    lower: np.ndarray
    upper: np.ndarray

    @classmethod
    def of(cls, type: Type, lower: Any, upper: Any, shape: Any) -> "Declared":
        low, high = numbers("lower", lower), numbers("upper", upper)
        if shape is not None:
            sizes = shape if isinstance(shape, list | tuple) else [shape]
            shape = tuple(
                whole_number("each size in its shape", size, 0, limits.VARIABLES) for size in sizes
            )
        count = max(low.size, high.size) if shape is None else math.prod(shape)
        limits.require_within(limits.VARIABLES, count, "variables")
        try:
            shape = np.broadcast_shapes(low.shape, high.shape) if shape is None else shape
            return cls(type, np.broadcast_to(low, shape), np.broadcast_to(high, shape))
        except ValueError:
            wanted = "each other" if shape is None else f"its shape {shape}"
            raise InputError(
                f"its bounds, of shapes {low.shape} and {high.shape}, do not fit {wanted}"
            ) from None


def _real(variable: Real, host: bool) -> Declared:
    if not isinstance(variable.log, bool | np.bool_):
        raise InputError(f"log must be True or False, not {variable.log!r}; write shape= by name")
    kind = natural.LOG if variable.log else natural.REAL
    found = Declared.of(Type(kind, host), variable.lower, variable.upper, variable.shape)
    least = np.minimum(found.lower, found.upper).min(initial=1)
    if variable.log and least <= 0:
        raise InputError(
            f"a log scale cannot reach {least:g}; give bounds above zero, or leave out log=True"
        )
    if variable.log and least < np.finfo(float_type()).tiny:
        raise TooCoarseError(f"{float_type()} cannot hold {least:g}")
    return found


def _declared(variable: object, host: bool) -> Declared:
    match variable:
        case Real():
            return _real(variable, host)
        case Integer(lower, upper, shape):
            return Declared.of(Type(natural.INTEGER, host), lower, upper, shape)
        case Binary(shape):
            return Declared.of(Type(natural.BINARY, host), 0, 1, shape)
        case Choice(given, shape):
            options = Options(given)
            if not host:
                options.check_for_jax()
            last = len(options.values) - 1
            return Declared.of(Type(natural.CHOICE, host, options), 0, last, shape)
        case Permutation(size):
            size = whole_number("its size", size, 1)
            return Declared.of(Type(natural.PERMUTATION, host), 0, size - 1, size)
        case Simplex(size):
            size = whole_number("its size", size, 1)
            return Declared.of(Type(natural.SIMPLEX, host), size == 1, 1, size)
    if isinstance(variable, type) and issubclass(variable, Variable):
        raise InputError(f"it is the class {variable.__name__}; write {variable.__name__}(...)")
    raise InputError(
        f"it is {reprlib.repr(variable)}, not one of this library's Real, Integer, Choice, Binary, "
        "Permutation and Simplex; fixed data go in args="
    )


def _declare(variables: PyTree, host: bool) -> tuple[Layout, np.ndarray, np.ndarray]:
    """The layout of the variables, and their bounds in the columns of a table."""
    trees.refuse_oversized(variables)
    leaves, tree = jax.tree.flatten_with_path(variables)
    found, functions = [], []
    for place, (path, leaf) in enumerate(leaves):
        if callable(leaf) and not isinstance(leaf, type):
            functions.append((place, leaf))
            continue
        try:
            found.append(_declared(leaf, host))
        except InputError as error:
            name = jax.tree_util.keystr(path, simple=True, separator=".") or "x"
            raise type(error)(f"variable {name}: {error}") from None
    shapes = tuple(each.lower.shape for each in found)
    if not sum(map(math.prod, shapes)):
        raise InputError("variables is empty; a problem needs at least one variable")
    limits.require_within(limits.VARIABLES, sum(map(math.prod, shapes)), "variables")
    layout = Layout(
        tree,
        shapes,
        tuple(functions),
        axes=tuple((None,) * len(shape) for shape in shapes),
        stackings=(0,) * len(shapes),
        is_reordered=trees.is_reordered(variables),
        types=tuple(each.type for each in found),
    )
    lower = np.concatenate([each.lower.ravel() for each in found])
    return layout, lower, np.concatenate([each.upper.ravel() for each in found])


def read_variables(
    variables: PyTree,
    lower: PyTree,
    upper: PyTree,
    integer: PyTree,
    variable_names: Iterable[str] | None,
    host: bool,
) -> Domain:
    """The checked arguments of `Problem`."""
    if variables is None:
        trees.refuse_oversized(lower)
        trees.refuse_oversized(upper)
        if any(isinstance(leaf, Variable) for leaf in jax.tree.leaves((lower, upper))):
            raise InputError("these are variables, not bounds; write Problem(fn, variables=...)")
        if lower is None or upper is None:
            raise InputError("a problem needs variables=, or both lower and upper")
        layout, names = Layout.of(lower, upper).named(variable_names)
        lower, upper = layout.flatten("lower", lower, names), layout.flatten("upper", upper, names)
        integer = flags("integer", layout.flatten("integer", integer, names))
    else:
        if lower is not None or upper is not None or integer is not False:
            raise InputError("variables= replaces lower, upper and integer; give one or the other")
        layout, lower, upper = _declare(variables, host)
        layout, names = layout.named(variable_names)
        are_whole = [type.kind in natural.WHOLE for type in layout.types]
        integer = tuple(np.repeat(are_whole, list(map(math.prod, layout.shapes))).tolist())
    check_box(lower, upper, np.array(integer), names)
    return Domain(layout, names, lower, upper, integer)
