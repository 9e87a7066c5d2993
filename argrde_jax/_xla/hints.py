"""Hints that steer XLA's CPU compiler. None of them changes what is computed."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
import numpy as np
from jax import lax
from jax.custom_batching import sequential_vmap
from jax.experimental.xla_metadata import set_xla_metadata

from argrde_jax._xla.forms import sequential

T = TypeVar("T")

# The XLA in JAX 0.10 needs hints that later versions do not: they compile a small loop into one
# kernel unasked, and keep an optimisation barrier in place until fusion is over.
OLD_XLA = jax.__version_info__ < (0, 11)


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
