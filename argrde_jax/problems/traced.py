"""Calling functions written in JAX, each time as they are now."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from argrde_jax._xla.calling import call_afresh
from argrde_jax._xla.tracing import Traced, afresh, trace
from argrde_jax.errors import InputError, ResultWarning
from argrde_jax.host.values import Evaluation
from argrde_jax.problems import repairing
from argrde_jax.problems.data import Skeleton
from argrde_jax.problems.model import Model
from argrde_jax.problems.natural import BINARY
from argrde_jax.problems.reversing import require_reversible
from argrde_jax.problems.variables import float_type

_UNTRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError, TypeError, ValueError)


def of_arrays(
    model: Model, skeleton: Skeleton, two_sided: bool = False
) -> Callable[..., tuple[Array, Array]]:
    """The functions as (points, the arrays in `args`, key) -> (objectives, constraint values)."""

    def values(x: Array, arrays: Sequence[Array], key: Array | None) -> tuple[Array, Array]:
        return model.batch(x, skeleton.filled(arrays), key, two_sided)

    return values


def evaluate_afresh(
    model: Model, x: Array, args: PyTree, key: Array | None, two_sided: bool
) -> tuple[Array, Array]:
    skeleton = model.skeleton(args)
    fn, arrays = of_arrays(model, skeleton, two_sided), skeleton.arrays(args)
    return call_afresh(fn, x, arrays, key, name="evaluate", owner=model.objectives)


def extra_at(model: Model, x: np.ndarray, args: PyTree) -> dict[str, np.ndarray]:
    """The extra values (runs, N) of a function without noise, at the points (runs, N, D)."""
    skeleton = model.skeleton(args)

    def extra(x: Array, arrays: Sequence[Array]) -> dict[str, Array]:
        return lax.map(lambda x: model.batch_with_extra(x, skeleton.filled(arrays), None)[2], x)

    found = call_afresh(extra, x, skeleton.arrays(args), name="extra", owner=model.objectives)
    return {name: np.asarray(column, float) for name, column in found.items()}


def first_trace(
    model: Model, args: PyTree, names: Sequence[str], name: str
) -> tuple[Model, Traced]:
    """Check that JAX can trace the functions, fixing the whole numbers in `args` if need be."""
    # One more point than variables, so that a vectorised function cannot mix up the two axes.
    x = jax.ShapeDtypeStruct((len(names) + 1, len(names)), float_type())

    def attempt(plain: Model) -> tuple[Model, Traced]:
        skeleton, gives = plain.skeleton(args), set[str]()

        def watched(*given: PyTree) -> PyTree:
            answer = plain.objectives(*given)  # type: ignore[misc]
            if isinstance(answer, Evaluation):
                gives.update(name for name, v in answer._asdict().items() if v is not None)
            return answer

        model = plain if plain.objectives is None else replace(plain, objectives=watched)

        def values(x: Array, arrays: Sequence[Array]) -> PyTree:
            if model.repair is not None:
                x = repairing.of_arrays(model, names, skeleton)(x, arrays)
            key = jax.random.key(0) if model.noisy else None
            return x if model.objectives is None else of_arrays(model, skeleton)(x, arrays, key)

        traced = trace(values, x, skeleton.arrays(args))
        if plain.differentiable:
            key = jax.random.key(0) if plain.noisy else None
            require_reversible(name, of_arrays(plain, skeleton), x, skeleton.arrays(args), key)
        return replace(plain, gives=frozenset(gives)), traced

    stricter = replace(model, traces_whole_numbers=False)
    try:
        try:
            return attempt(model)
        except (*_UNTRACEABLE, OverflowError):
            if stricter.skeleton(args) == model.skeleton(args):
                raise
            return attempt(stricter)
    except InputError:
        raise
    except _UNTRACEABLE as error:
        cure = "Write them with jax.numpy, or pass host=True for ordinary Python or NumPy code"
        if "dtype bool" in str(error) and any(t.kind == BINARY for t in model.layout.types):
            cure = "A Binary gives booleans; for arithmetic, write x.astype(float)"
        raise InputError(
            f"JAX cannot trace the functions of {name!r} ({str(error).partition(chr(10))[0]}). "
            + cure
        ) from error


def warn_of_unread_choices(model: Model, args: PyTree, names: Sequence[str]) -> None:
    """A position that is compared with a label is simply unequal, and JAX says nothing."""
    layout = model.layout
    by_position = [bool(t.options and t.options.table is None) for t in layout.types]
    if model.objectives is None or not any(by_position):
        return
    point = layout.unflatten(jnp.zeros((2,) * model.vectorized + (len(names),)))

    def call(arrays: list[Array]) -> list[PyTree]:
        given = (layout.assembled(arrays), *[args] * model.takes_args)
        keys: tuple[list[Array], ...] = ([jax.random.key(0)] * model.noisy, [], [])
        pairs = zip(model.functions, keys, strict=True)
        return jax.tree.leaves([fn(*given, *key) for fn, key in pairs if fn])

    with afresh():
        jaxpr = jax.make_jaxpr(call)(layout.parts("x", point, False)).jaxpr
    read = {id(v) for v in (*jaxpr.outvars, *(v for eqn in jaxpr.eqns for v in eqn.invars))}
    for leaf, v, is_position in zip(layout.leaves(names), jaxpr.invars, by_position, strict=True):
        if is_position and leaf.names and id(v) not in read:
            warnings.warn(
                f"the functions never use the choice {leaf.title}. Under JAX it is its option's "
                "position, and equals no label; use it with jax.lax.switch, or pass host=True",
                ResultWarning,
                stacklevel=3,
            )
