"""The kinds of variable that a user declares. `Problem` checks them, since it knows their names."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

Shape = int | tuple[int, ...]


class Variable:
    """One variable, or an array of them."""


@dataclass(frozen=True, eq=False)
class Real(Variable):
    """A number from `lower` to `upper`.

    Args:
        lower, upper: Numbers, or arrays that broadcast to `shape`.
        log: Search the logarithm, so that every decade gets the same attention.
        shape: That of an array of such numbers; by default that of the bounds.
    """

    lower: ArrayLike
    upper: ArrayLike
    log: bool = False
    shape: Shape | None = None


@dataclass(frozen=True, eq=False)
class Integer(Variable):
    """A whole number from `lower` to `upper`, both included. The arguments are as in `Real`."""

    lower: ArrayLike
    upper: ArrayLike
    shape: Shape | None = None


@dataclass(frozen=True, eq=False)
class Choice(Variable):
    """One of some options, which have no order.

    The function gets the option itself. A JAX function gets its position instead, unless all
    options are numbers or arrays.

    Args:
        options: A list of any objects, or a dict from the labels that frames show to the options.
        shape: That of an array of choices among the same options.
    """

    options: Iterable[Any] | Mapping[Any, Any]
    shape: Shape = ()


@dataclass(frozen=True, eq=False)
class Binary(Variable):
    """True or False, or an array of such bits."""

    shape: Shape = ()


@dataclass(frozen=True, eq=False)
class Permutation(Variable):
    """The numbers 0 to `size` - 1, in any order."""

    size: int


@dataclass(frozen=True, eq=False)
class Simplex(Variable):
    """`size` weights that are not negative and sum to one."""

    size: int
