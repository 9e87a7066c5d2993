"""The first trace of a problem's JAX functions, which checks them and shows what they return."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import jax
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla.precision import float_type
from argrde_jax._xla.tracing import Traced, trace
from argrde_jax.errors import InputError, TooCoarseError
from argrde_jax.evaluate import repair
from argrde_jax.evaluate.choices import refuse_unread_choices, refusing_labels
from argrde_jax.evaluate.functions import Functions
from argrde_jax.evaluate.gradients import require_reversible
from argrde_jax.evaluate.stepping import of_arrays
from argrde_jax.host.values import Evaluation, own_labels
from argrde_jax.variables.space import BINARY

_UNTRACEABLE = (jax.errors.JAXTypeError, jax.errors.JAXIndexError, TypeError, ValueError)


def _watching(functions: Functions, answers: list[object]) -> Functions:
    """With a function that notes what it returns."""

    def watched(*given: PyTree) -> PyTree:
        answers.append(functions.objectives(*given))  # type: ignore[misc]
        return answers[-1]

    return functions if functions.objectives is None else replace(functions, objectives=watched)


def _traced(functions: Functions, args: PyTree, name: str) -> tuple[Functions, Traced]:
    n_var = len(functions.variables.names)
    # One more point than variables, so that a vectorised function cannot mix up the two axes.
    x = jax.ShapeDtypeStruct((n_var + 1, n_var), float_type())
    skeleton, answers = functions.skeleton(args), list[object]()

    def values(functions: Functions, x: Array, arrays: Sequence[Array]) -> PyTree:
        if functions.repair is not None:
            x = repair.of_arrays(functions, args)(x, arrays)
        key = jax.random.key(0) if functions.noisy else None
        return x if functions.objectives is None else of_arrays(functions, args)(x, arrays, key)

    with refusing_labels(functions.variables):
        traced = trace(partial(values, _watching(functions, answers)), x, skeleton.arrays(args))
    if not traced.has_the_numbers_of(trace(partial(values, functions), x, skeleton.arrays(args))):
        raise InputError(
            f"the functions of {name!r} hold other numbers each time that JAX traces them, as from "
            "NumPy's random numbers, and a run would use one draw for all points. Pass noisy=True "
            "and draw with jax.random from the key that fn then gets, or pass host=True"
        )
    if functions.differentiable:
        key = jax.random.key(0) if functions.noisy else None
        require_reversible(name, of_arrays(functions, args), x, skeleton.arrays(args), key)
    gives: frozenset[str] = frozenset()
    for answer in answers[:1]:
        if isinstance(answer, Evaluation):
            gives = frozenset(k for k, v in answer._asdict().items() if v is not None)
        labels = functions.objective_names or own_labels(answer, functions.vectorized)
        functions = replace(functions, objective_names=labels)
    return replace(functions, gives=gives), traced


def first_trace(functions: Functions, args: PyTree, name: str) -> tuple[Functions, Traced]:
    """Check that JAX can trace the functions, fixing the whole numbers in `args` if need be."""
    stricter = replace(functions, traces_whole_numbers=False)
    try:
        try:
            found = _traced(functions, args, name)
        except (*_UNTRACEABLE, OverflowError):
            if stricter.skeleton(args) == functions.skeleton(args):
                raise
            found = _traced(stricter, args, name)
    except InputError:
        raise
    except OverflowError as error:
        raise TooCoarseError(f"a whole number is too large ({error})") from error
    except _UNTRACEABLE as error:
        cure = "Write them with jax.numpy, or pass host=True for ordinary Python or NumPy code"
        if "dtype bool" in str(error) and functions.variables.has(BINARY):
            cure = "A Binary gives booleans; for arithmetic, write x.astype(float)"
        raise InputError(
            f"JAX cannot trace the functions of {name!r} ({str(error).partition(chr(10))[0]}). "
            + cure
        ) from error
    refuse_unread_choices(functions, args)
    return found
