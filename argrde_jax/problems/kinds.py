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

    >>> variables = {"rate": ar.Real(1e-5, 1e-1, log=True), "gains": ar.Real(0, 2, shape=3)}
    >>> ar.Problem(lambda v: (v["rate"], v["gains"].sum()), variables=variables).n_var
    4
    """

    lower: ArrayLike
    upper: ArrayLike
    log: bool = False
    shape: Shape | None = None


@dataclass(frozen=True, eq=False)
class Integer(Variable):
    """A whole number from `lower` to `upper`, both included.

    Args:
        lower, upper: Numbers, or arrays that broadcast to `shape`.
        shape: That of an array of such numbers; by default that of the bounds.

    >>> ar.Problem(lambda n: (n.sum(), 1 / n.prod()), variables=ar.Integer(1, 9, shape=3)).n_var
    3
    """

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

    >>> thickness = ar.Choice({"thin": 1.5, "thick": 4.0})
    >>> ar.Problem(lambda t: (t, 1 / t), variables=thickness).evaluate([1]).tolist()
    [4.0, 0.25]
    """

    options: Iterable[Any] | Mapping[Any, Any]
    shape: Shape = ()


@dataclass(frozen=True, eq=False)
class Binary(Variable):
    """True or False, or an array of such bits.

    Args:
        shape: That of the array; by default one bit.

    >>> ar.Problem(lambda x: (x.sum(), -x[0].astype(int)), variables=ar.Binary(8)).n_var
    8
    """

    shape: Shape = ()


@dataclass(frozen=True, eq=False)
class Permutation(Variable):
    """The numbers 0 to `size` - 1, in any order.

    Args:
        size: How many items there are.

    >>> problem = ar.Problem(lambda p: (p[0], abs(jnp.diff(p)).sum()), variables=ar.Permutation(3))
    >>> problem.evaluate([2, 0, 1]).tolist()
    [2.0, 3.0]
    """

    size: int


@dataclass(frozen=True, eq=False)
class Simplex(Variable):
    """`size` weights that are not negative and sum to one.

    Args:
        size: How many weights there are.

    >>> problem = ar.Problem(lambda w: (w[0], w @ w), variables=ar.Simplex(3))
    >>> problem.evaluate([0.5, 0.5, 0]).tolist()
    [0.5, 0.5]
    """

    size: int
