"""A JAX function gets a choice as a position, which JAX would find unequal to every label."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import CodeType

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import PyTree

from argrde_jax import origins
from argrde_jax._xla.tracing import afresh
from argrde_jax.errors import InputError
from argrde_jax.evaluate.functions import Functions
from argrde_jax.variables.variables import Variables

_CURE = (
    "Under JAX a choice is its option's position, or the option itself if all are numbers. Compare "
    "it with that, as in options.index(label), use jax.lax.switch, or pass host=True"
)

_patching = threading.RLock()


@contextmanager
def refusing_labels(variables: Variables) -> Iterator[None]:
    """While this thread traces, `==` and `!=` between a traced value and a label are errors.

    Only the class of tracers sees every such test, inside a `jit` or a loop too.
    """
    choices, tracer = [b.options for b in variables.blocks if b.options], jax.core.Tracer
    if not choices:
        yield
        return
    thread = threading.get_ident()

    def is_label(other: object, caller: CodeType) -> bool:
        is_option = isinstance(other, str | bytes) or any(c.would_mistake(other) for c in choices)
        return is_option and origins.is_users(caller)

    def guarded(compare: Callable[[Array, object], Array]) -> Callable[[Array, object], Array]:
        def call(value: Array, other: object) -> Array:
            if threading.get_ident() == thread and is_label(other, sys._getframe(1).f_code):
                raise InputError(f"the functions compare a choice with {other!r}. {_CURE}")
            return compare(value, other)

        return call

    with _patching:
        own = {name: getattr(tracer, name) for name in ("__eq__", "__ne__")}
        try:
            for name, compare in own.items():
                setattr(tracer, name, guarded(compare))
            yield
        finally:
            for name, compare in own.items():
                setattr(tracer, name, compare)


def refuse_unread_choices(functions: Functions, args: PyTree) -> None:
    """A test such as `is None` or `isinstance` leaves no other sign."""
    variables = functions.variables
    by_position = [bool(b.options and b.options.table is None) for b in variables.blocks]
    if functions.objectives is None or functions.repair is not None or not any(by_position):
        return
    point = variables.natural(jnp.zeros((2,) * functions.vectorized + (len(variables.names),)))

    def call(arrays: list[Array]) -> list[PyTree]:
        given = (variables.structure.filled(arrays), *[args] * functions.takes_args)
        keys = {"fn": [jax.random.key(0)] * functions.noisy}
        return jax.tree.leaves(
            [fn(*given, *keys.get(k, ())) for k, fn in functions.by_role().items()]
        )

    with afresh():
        jaxpr = jax.make_jaxpr(call)(variables.structure.parts("x", point)).jaxpr
    read = {id(v) for v in (*jaxpr.outvars, *(v for eqn in jaxpr.eqns for v in eqn.invars))}
    for block, v, is_position in zip(variables.blocks, jaxpr.invars, by_position, strict=True):
        if is_position and block.variable.n_values() > 1 and block.size and id(v) not in read:
            raise InputError(
                f"the functions never use the choice {block.title}. If they have no need of it, "
                f"leave it out. {_CURE}"
            )
