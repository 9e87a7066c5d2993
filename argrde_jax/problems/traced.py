"""Calling functions written in JAX, each time as they are now."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from argrde_jax._xla.calling import call_afresh
from argrde_jax._xla.precision import float_type
from argrde_jax._xla.tracing import Traced, trace
from argrde_jax.errors import InputError, TooCoarseError
from argrde_jax.host.values import Evaluation, own_labels
from argrde_jax.problems import repairing
from argrde_jax.problems.data import Skeleton
from argrde_jax.problems.model import Model
from argrde_jax.problems.natural import BINARY
from argrde_jax.problems.positions import refuse_unread_choices, refusing_labels
from argrde_jax.problems.reversing import require_reversible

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


def _watching(model: Model, answers: list[object]) -> Model:
    """With a function that notes what it returns."""

    def watched(*given: PyTree) -> PyTree:
        answers.append(model.objectives(*given))  # type: ignore[misc]
        return answers[-1]

    return model if model.objectives is None else replace(model, objectives=watched)


def _traced(model: Model, args: PyTree, names: Sequence[str], name: str) -> tuple[Model, Traced]:
    # One more point than variables, so that a vectorised function cannot mix up the two axes.
    x = jax.ShapeDtypeStruct((len(names) + 1, len(names)), float_type())
    skeleton, answers = model.skeleton(args), list[object]()

    def values(model: Model, x: Array, arrays: Sequence[Array]) -> PyTree:
        if model.repair is not None:
            x = repairing.of_arrays(model, names, skeleton)(x, arrays)
        key = jax.random.key(0) if model.noisy else None
        return x if model.objectives is None else of_arrays(model, skeleton)(x, arrays, key)

    with refusing_labels(model.layout):
        traced = trace(partial(values, _watching(model, answers)), x, skeleton.arrays(args))
    if not traced.has_the_numbers_of(trace(partial(values, model), x, skeleton.arrays(args))):
        raise InputError(
            f"the functions of {name!r} hold other numbers each time that JAX traces them, as from "
            "NumPy's random numbers, and a run would use one draw for all points. Pass noisy=True "
            "and draw with jax.random from the key that fn then gets, or pass host=True"
        )
    if model.differentiable:
        key = jax.random.key(0) if model.noisy else None
        require_reversible(name, of_arrays(model, skeleton), x, skeleton.arrays(args), key)
    gives: frozenset[str] = frozenset()
    for answer in answers[:1]:
        if isinstance(answer, Evaluation):
            gives = frozenset(k for k, v in answer._asdict().items() if v is not None)
        labels = model.objective_names or own_labels(answer, model.vectorized)
        model = replace(model, objective_names=labels)
    return replace(model, gives=gives), traced


def first_trace(
    model: Model, args: PyTree, names: Sequence[str], name: str
) -> tuple[Model, Traced]:
    """Check that JAX can trace the functions, fixing the whole numbers in `args` if need be."""
    stricter = replace(model, traces_whole_numbers=False)
    try:
        try:
            found = _traced(model, args, names, name)
        except (*_UNTRACEABLE, OverflowError):
            if stricter.skeleton(args) == model.skeleton(args):
                raise
            found = _traced(stricter, args, names, name)
    except InputError:
        raise
    except OverflowError as error:
        raise TooCoarseError(f"a whole number is too large ({error})") from error
    except _UNTRACEABLE as error:
        cure = "Write them with jax.numpy, or pass host=True for ordinary Python or NumPy code"
        if "dtype bool" in str(error) and any(t.kind == BINARY for t in model.layout.types):
            cure = "A Binary gives booleans; for arithmetic, write x.astype(float)"
        raise InputError(
            f"JAX cannot trace the functions of {name!r} ({str(error).partition(chr(10))[0]}). "
            + cure
        ) from error
    refuse_unread_choices(model, args, names)
    return found
