"""An algorithm's step inside a user's own `jit` and `vmap`, as quick as the engine makes it."""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import custom_vmap
from jax.extend.core import Literal
from jaxtyping import PyTree

from argrde_jax._xla import kernels
from argrde_jax._xla.tracing import is_staging

T = TypeVar("T")
Flat = Callable[[Sequence[Array]], list[Array]]


def _looping_kernel(fn: Flat) -> Flat:
    """One kernel, which under `vmap` holds a loop over the batch."""

    @custom_vmap
    def call(values: list[Array]) -> list[Array]:
        return kernels.call_as_kernel(fn, values)

    @call.def_vmap
    def over_a_batch(size: int, flags: list[bool], values: list[Array]) -> PyTree:
        def in_turn(values: Sequence[Array]) -> list[Array]:
            def one(row: list[Array | None]) -> list[Array]:
                return fn([v if r is None else r for v, r in zip(values, row, strict=True)])

            mapped = zip(values, jax.tree.leaves(flags), strict=True)
            return lax.map(one, [v if is_mapped else None for v, is_mapped in mapped])

        outputs = _looping_kernel(in_turn)(values)
        return outputs, [True] * len(outputs)

    return lambda values: call(list(values))


def as_one_step(fn: Callable[..., T], *args: PyTree) -> T:
    """`fn(*args)`, as a kernel of its own unless it is already part of one."""
    if kernels.is_enclosed() or not kernels.makes_kernels() or not is_staging():
        return fn(*args)
    traced = kernels.traced_for_a_kernel(fn, *args)
    if not kernels.fits_in_a_kernel(traced.jaxpr):
        return traced(traced.consts, *args)

    jaxpr, values = traced.jaxpr, [*traced.consts, *jax.tree.leaves(args)]
    # What the step only hands on stays outside, where it is not copied.
    known = dict(zip([*jaxpr.constvars, *jaxpr.invars], values, strict=True))
    made = [v for v in jaxpr.outvars if not isinstance(v, Literal) and v not in known]
    read = {v for eqn in jaxpr.eqns for v in eqn.invars if not isinstance(v, Literal)}
    inputs = [v for v in known if v in read]
    if made:
        info = jaxpr.debug_info.with_unknown_names()
        core = jaxpr.replace(constvars=[], invars=inputs, outvars=made, debug_info=info)
        step = _looping_kernel(lambda values: jax.core.eval_jaxpr(core, [], *values))
        known |= zip(made, step([known[v] for v in inputs]), strict=True)
    leaves = [jnp.asarray(v.val) if isinstance(v, Literal) else known[v] for v in jaxpr.outvars]
    return jax.tree.unflatten(jax.tree.structure(traced.outputs), leaves)
