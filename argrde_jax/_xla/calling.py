"""Calling a user's function once, compiled, and as it is now."""

from collections.abc import Callable

import jax
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla.precision import full_precision
from argrde_jax._xla.programs import Program
from argrde_jax._xla.settings import devices, is_debugging, setting
from argrde_jax._xla.tracing import holds_tracers, is_on_a_mesh, is_staging, trace


def call_afresh(fn: Callable[..., PyTree], *args: PyTree, name: str, owner: object) -> PyTree:
    """What `jax.jit(fn)(*args)` would give if `fn` had never been seen, without compiling twice."""
    if setting("disable_jit"):
        with full_precision():
            return fn(*args)
    traced = trace(fn, *args)
    values, n = [*traced.consts, *jax.tree.leaves(args)], len(traced.consts)
    if is_debugging():  # JAX then looks at the outputs, and finds the cause itself
        return jax.jit(lambda *a: traced(*a))(traced.consts, *args)
    here = {devices()[0]}
    if (
        holds_tracers(values)
        or is_staging()
        or traced.places_arrays
        or not jax.sharding.get_abstract_mesh().empty
        or any(isinstance(v, Array) and (is_on_a_mesh(v) or v.devices() != here) for v in values)
    ):
        return traced(traced.consts, *args)
    arrays = jax.device_put(values)

    def flat(*arrays: Array) -> tuple[Array, ...]:
        return tuple(jax.tree.leaves(traced(arrays[:n], *arrays[n:])))

    outputs = Program(name, flat, arrays, "call", [traced], owner).get()(*arrays)
    return jax.tree.unflatten(jax.tree.structure(traced.outputs), outputs)
