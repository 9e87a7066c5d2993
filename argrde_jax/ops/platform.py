"""The one place that chooses between the two forms of a stage.

A CPU is quickest with short sequential loops that skip settled work. An accelerator is quickest
with a few wide passes. Stages that have both forms ask `sequential()` which one to trace.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal, ParamSpec, TypeVar

import jax
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata

Form = Literal["sequential", "parallel"]
P = ParamSpec("P")
T = TypeVar("T")

# The XLA in JAX 0.10 needs hints that later versions do not: they compile a small loop into one
# kernel unasked, and keep an optimisation barrier in place until fusion is over.
OLD_XLA = jax.__version_info__ < (0, 11)

_chosen: ContextVar[Form | None] = ContextVar("form", default=None)


def current_form() -> Form:
    """The form chosen by `use_form`, or else the best one for JAX's default backend."""
    return _chosen.get() or ("sequential" if jax.default_backend() == "cpu" else "parallel")


def sequential() -> bool:
    return current_form() == "sequential"


@contextmanager
def use_form(form: Form) -> Iterator[None]:
    """Trace stages in the given form, for example to export for a GPU from a CPU machine."""
    if form not in ("sequential", "parallel"):
        raise ValueError(f"form must be 'sequential' or 'parallel', not {form!r}")
    token = _chosen.set(form)
    try:
        yield
    finally:
        _chosen.reset(token)


def stage(*static: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`jax.jit` with the named static arguments and one cache per form."""

    def decorate(fn: Callable[P, T]) -> Callable[P, T]:
        @functools.cache
        def jitted(form: Form) -> Any:
            # JAX caches traces by function identity, so each form needs a function of its own.
            return jax.jit(functools.wraps(fn)(lambda *a, **k: fn(*a, **k)), static_argnames=static)

        @functools.wraps(fn)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            return jitted(current_form())(*args, **kwargs)

        return call

    return decorate


def one_kernel(fn: Callable[..., T], *args: Any) -> T:
    """Call `fn` as a single CPU kernel. It must contain no scatter, sort, dot or custom call.

    XLA's CPU runtime launches each operation of a loop body separately, which costs more than a
    row of pairwise work. It compiles a call with these attributes into one native function
    instead. Other backends ignore them.
    """
    if not OLD_XLA:
        return fn(*args)

    def with_witness(*inner: Any) -> tuple[T, Any]:
        # The compiler aborts on such a call if an argument is unused, so each one is read.
        arrays = (a for a in jax.tree.leaves(inner) if a.size)
        return fn(*inner), sum(a.reshape(-1)[0].astype(np.float32) for a in arrays)

    result, witness = jax.jit(with_witness)(*args)
    witness = set_xla_metadata(witness, xla_cpu_small_call="true", inlineable="false")
    return lax.optimization_barrier((result, witness))[0]


@jax.jit
def _opaque(value: jax.Array) -> jax.Array:
    return lax.optimization_barrier(value)


def settle(value: T) -> T:
    """Compute `value` once, here. XLA would otherwise repeat it inside each consumer's loop."""
    if not sequential():
        return value
    if not OLD_XLA:
        return lax.optimization_barrier(value)
    return jax.tree.map(lambda a: set_xla_metadata(_opaque(a), inlineable="false"), value)


def kernel(fn: Callable[..., T]) -> Callable[..., T]:
    """Mark a sequential form: positional arguments are arrays, keyword arguments are static.

    Under `vmap` the batch becomes an outer loop, so each member keeps its own trip counts.
    """

    @functools.wraps(fn)
    def call(*args: Any, **static: Any) -> T:
        body = functools.partial(fn, **static)
        return sequential_vmap(lambda *a: one_kernel(body, *a))(*args)

    return call


def run_if(condition: jax.Array, fn: Callable[[T], T], value: T) -> T:
    """`fn(value)` if the condition holds. Unlike `cond`, it is skipped under `vmap` too."""
    return lax.while_loop(
        lambda carry: carry[0], lambda carry: (carry[0] & False, fn(carry[1])), (condition, value)
    )[1]
