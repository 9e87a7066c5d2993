"""A JAX problem's functions as one step of a run calls them."""

from collections.abc import Callable, Sequence

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla.precision import float_type
from argrde_jax._xla.settings import own_settings
from argrde_jax._xla.tracing import Traced, trace
from argrde_jax.problems import repairing
from argrde_jax.problems.data import Skeleton
from argrde_jax.problems.model import Model
from argrde_jax.problems.reversing import Request, answered


def noise_key(words: Array) -> Array:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def seeded(
    model: Model, skeleton: Skeleton, two_sided: bool = False, with_extra: bool = False
) -> Callable[..., PyTree]:
    """The functions as (points, the arrays in `args`, two words of noise) -> their values.

    Given a `Request` too, they answer it, and the slopes follow the values.
    """
    batch = model.batch_with_extra if with_extra else model.batch

    def values(x: Array, arrays: Sequence[Array], noise: Array, *request: Request) -> PyTree:
        if request:
            skips = model.skips_infeasible
            return answered(lambda x, noise: values(x, arrays, noise), x, noise, request[0], skips)
        key = noise_key(noise) if model.noisy else None
        return batch(x, skeleton.filled(arrays), key, two_sided)

    return values


def _shape(leaf: Array, lead: int) -> jax.ShapeDtypeStruct:
    kind = jax.typeof(leaf)
    return jax.ShapeDtypeStruct(kind.shape[lead:], kind.dtype, weak_type=kind.weak_type)


def trace_step(
    model: Model,
    skeleton: Skeleton,
    arrays: Sequence[Array],
    shape: tuple[int, int],
    lead: int = 0,
    two_sided: bool = False,
    with_extra: bool = False,
    request: Sequence[Request] = (),
) -> Traced:
    """`seeded` after any repair, for points of this shape. `arrays` have `lead` axes too many."""
    x, noise = jax.ShapeDtypeStruct(shape, float_type()), jax.ShapeDtypeStruct((2,), np.uint32)
    values = seeded(model, skeleton, two_sided, with_extra)

    def step(x: Array, arrays: Sequence[Array], *rest: PyTree) -> PyTree:
        return values(repairer(model, skeleton)(x, arrays) if model.repair else x, arrays, *rest)

    with own_settings():
        return trace(step, x, [_shape(leaf, lead) for leaf in arrays], noise, *request)


def constraint_count(model: Model, args: PyTree, shape: tuple[int, int], two_sided: bool) -> int:
    """How many values each point has for the constraints, as the functions are now."""
    if not model.is_constrained:
        return 0
    skeleton = model.skeleton(args)
    x, noise = jax.ShapeDtypeStruct(shape, float_type()), jax.ShapeDtypeStruct((2,), np.uint32)
    values = trace(seeded(model, skeleton, two_sided), x, skeleton.arrays(args), noise)
    return values.outputs[1].shape[1]


def repairer(model: Model, skeleton: Skeleton) -> Callable[[Array, Sequence[Array]], Array]:
    return repairing.of_arrays(model, model.layout.names(), skeleton)


def trace_repair(
    model: Model, skeleton: Skeleton, arrays: Sequence[Array], shape: tuple[int, int], lead: int
) -> Traced:
    """The repair alone. The arguments are as in `trace_step`."""
    x = jax.ShapeDtypeStruct(shape, float_type())
    with own_settings():
        return trace(repairer(model, skeleton), x, [_shape(leaf, lead) for leaf in arrays])
