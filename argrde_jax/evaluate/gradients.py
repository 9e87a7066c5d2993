"""Reverse passes through a problem's functions, and what they cost."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla import branches, use_form
from argrde_jax._xla.precision import float_type
from argrde_jax._xla.tracing import afresh
from argrde_jax.errors import InputError
from argrde_jax.ops._array import random
from argrde_jax.ops.aims import Aim, merit
from argrde_jax.variables.space import CONTINUOUS, WithGradients
from argrde_jax.variables.variables import Variables

COST = 3  # in evaluations, of a reverse pass with its value
_AT_ONCE = 1 / 4  # of an accelerator's runs, which do not all take gradient steps at one time

Values = Callable[[Array, Array], tuple[Any, ...]]  # (points, noise) -> (f, g, *extra)

_CURES = {
    "while_loop": "Give the loop a fixed number of turns, as in jax.lax.scan",
    "callback": "Give the callback a derivative, with jax.custom_vjp",
}


class Request(NamedTuple):
    """Whether a step's evaluations go to reverse passes, and of what.

    If they do, the leading points get one each, and as many after them as the cost leaves room for
    are only evaluated. The rest are idle.
    """

    is_due: Array
    aim: Aim

    @classmethod
    def like(cls, n: int, n_obj: int, with_gradients: WithGradients) -> "Request":
        """The shapes of one for a step of `n` evaluations."""
        widths = [n_obj] * 3 + [with_gradients.n_constraints] * 3
        aim: Any = [jax.ShapeDtypeStruct((passes(n), width), float_type()) for width in widths]
        return cls(jax.ShapeDtypeStruct((), bool), Aim(*aim))  # type: ignore[arg-type]


def passes(n: int) -> int:
    """How many reverse passes so many evaluations pay for."""
    return n // COST


def points_evaluated(n: int) -> int:
    """In a step of reverse passes that costs `n` evaluations."""
    return passes(n) + n % COST


@contextmanager
def reversing(name: str | None = None) -> Iterator[None]:
    """Around the tracing of a reverse pass through functions whose values JAX can trace."""
    try:
        with use_form("parallel"), branches.by_rows(False):  # the plain forms, which JAX reverses
            yield
    except InputError:
        raise
    except (ValueError, NotImplementedError, TypeError) as error:
        cause = str(error).strip().partition("\n")[0].rstrip(".")
        usual = "Give that part a derivative with jax.custom_vjp, or use jax.lax.stop_gradient"
        cure = next((cure for word, cure in _CURES.items() if word in cause), usual)
        whose = "the problem's functions" if name is None else repr(name)
        raise InputError(f"JAX cannot differentiate {whose}: {cause}. {cure}") from error


def require_gradients(fn: object, variables: Variables) -> None:
    """Refuse `differentiable=True` for a problem that can have none."""
    if fn is None:
        raise InputError("differentiable=True needs a function to differentiate, but fn is None")
    if not variables.space().has(*CONTINUOUS):
        raise InputError("differentiable=True needs a real variable, and all of these are discrete")


def require_reversible(name: str, values: Callable[..., PyTree], *example: PyTree) -> None:
    """`values` gives objectives and constraint values, and takes the points first."""

    def total(*given: PyTree) -> Array:
        f, g = values(*given)
        return f.sum() + g.sum()

    with reversing(name), afresh():
        jax.eval_shape(jax.grad(total), *example)


def answered(values: Values, x: Array, noise: Array, request: Request, skips: bool) -> PyTree:
    """The `values` of the points, and then the slopes (k, D) of the merit at the leading ones.

    Whatever the request does not pay for is not computed, and is 0. `skips` tells that the values
    hold a branch for each point, which a reverse pass keeps only for one run at a time.
    """
    n, k, used = len(x), passes(len(x)), points_evaluated(len(x))

    def total(x: Array) -> tuple[Array, PyTree]:
        found = values(x, noise)
        return merit(found[0], found[1], request.aim).sum(), found  # each row is on its own

    def with_passes() -> PyTree:
        with reversing():
            slopes, found = jax.grad(total, has_aux=True)(x[:k])
        rest = [values(x[k:used], random.fold(noise, 0))] if used > k else []
        idle = jax.tree.map(lambda a: jnp.zeros((n - used, *a.shape[1:]), a.dtype), found)
        return *jax.tree.map(lambda *parts: jnp.concatenate(parts), found, *rest, idle), slopes

    def plain() -> PyTree:
        return *values(x, noise), jnp.zeros_like(x[:k])

    return branches.either(request.is_due, with_passes, plain, 0 if skips else _AT_ONCE)
