"""Compiling a whole run into one CPU kernel, where its operations allow that.

A generation is hundreds of small operations. XLA's CPU runtime would launch each one separately
and pass them between threads, which costs a quarter of the time, and for MOEA/D nearly all of it.
"""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.extend.core import Jaxpr, jaxprs_in_params

from argrde_jax._xla.forms import sequential
from argrde_jax._xla.hints import OLD_XLA, one_kernel

T = TypeVar("T")

CPU_OPTIONS: dict[str, Any] = {
    "xla_backend_optimization_level": 2,  # level 3 only compiles longer
    "xla_cpu_prefer_vector_width": 512,  # where the processor has it; XLA's default is 256
}
if OLD_XLA:  # it would hand large reductions to a library that a kernel cannot call
    CPU_OPTIONS["xla_cpu_experimental_ynn_fusion_type"] = ""

# XLA aborts the process on an operation that it cannot put in a kernel, such as a sort, a scatter,
# a matrix product or a library call. So only those known to work are admitted.
_ADMITTED = frozenset(
    """abs add add_any and argmax argmin atan2 bitcast_convert_type broadcast_in_dim ceil clamp
    concatenate cond convert_element_type cos custom_jvp_call custom_vmap_call div dynamic_slice
    dynamic_update_slice eq erf erf_inv exp expm1 floor gather ge gt integer_pow iota is_finite jit
    le log log1p logistic lt max min mul ne neg not optimization_barrier or pad pow reduce
    reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum rem reshape rev round rsqrt
    scan select_n shift_left shift_right_arithmetic shift_right_logical sign sin slice split sqrt
    square squeeze stack sub tan tanh transpose unstack while xla_metadata_value xor
    """.split()  # noqa: SIM905
)


def _is_admitted(jaxpr: Jaxpr, seen: set[int]) -> bool:
    if id(jaxpr) in seen:
        return True
    seen.add(id(jaxpr))
    return all(
        eqn.primitive.name in _ADMITTED
        and all(_is_admitted(inner, seen) for inner in jaxprs_in_params(eqn.params))
        for eqn in jaxpr.eqns
    )


def fused_if_possible(fn: Callable[..., T], *args: Any) -> T:
    """`fn(*args)`, traced once."""
    if not (OLD_XLA and sequential()):
        return fn(*args)
    jitted = jax.jit(fn)
    if _is_admitted(jitted.trace(*args).jaxpr.jaxpr, set()):
        return one_kernel(jitted, *args)
    return jitted(*args)
