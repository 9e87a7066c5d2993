"""`solve`: one run as a pure function."""

import functools

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.custom_batching import sequential_vmap

from argrde_jax._xla import branches, kernels, sequential
from argrde_jax._xla.calling import call_afresh
from argrde_jax._xla.precision import for_the_caller, working_in
from argrde_jax._xla.tracing import holds_tracers, is_key, trace
from argrde_jax.algorithms.base import Algorithm, searched_space, wants_two_sides
from argrde_jax.algorithms.state import Population
from argrde_jax.engine import plan as plans
from argrde_jax.engine.program import loop, requests
from argrde_jax.errors import InputError
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.space import Space
from argrde_jax.problems.stepping import repairer, seeded


def _checked_key(key: Array) -> Array:
    dtype, shape = getattr(key, "dtype", None), getattr(key, "shape", None)
    if not (shape == () if is_key(key) else (shape == (2,) and dtype == np.uint32)):
        found = type(key).__name__ if shape is None else f"{dtype}{list(shape)}"
        raise InputError(
            f"key must be one JAX key such as jax.random.key(0), not {found}; "
            "for several, put solve under jax.vmap"
        )
    return key


def solve(
    problem: Problem,
    algorithm: Algorithm | str | None,
    key: Array,
    evaluations: int | Array | None = None,
) -> Population:
    """One run with no host work, for use under your own `jit` and `vmap`.

    Args:
        problem: Written in JAX. Its bounds and `args` may be traced.
        algorithm: An algorithm, whose numbers may be traced, or its name.
        key: `jax.random.key(seed)` makes the run of that seed in `minimize`, up to rounding.
        evaluations: The budget, as in `minimize`. It may be traced.

    Returns:
        `x` (N, D), `f` (N, M) and `violation` (N,) of every slot, like one run of a `Result`.

    >>> x, f, violation = ar.solve(ar.get_problem("zdt1"), "nsga2", jax.random.key(0), 2_000)
    >>> x.shape, f.shape, violation.shape
    ((100, 30), (100, 2), (100,))
    """
    problem, key = plans.checked_problem(problem), _checked_key(key)
    with working_in(problem.precision):
        answer = _solved(problem, algorithm, key, evaluations)
    return for_the_caller(answer)


def _solved(
    problem: Problem, algorithm: Algorithm | str | None, key: Array, evaluations: int | Array | None
) -> Population:
    model = problem.model
    if model.host:
        raise InputError("solve needs a problem written in JAX; run a host problem with minimize")
    plans.refuse_stacks(problem, algorithm := plans.checked_algorithm(algorithm))
    algorithm = algorithm.sized(problem.n_var, problem.n_obj)
    algorithm.check_problem(problem)
    skeleton = model.skeleton(problem.args)
    if not holds_tracers(evaluations):
        evaluations = plans.checked_budget(problem, algorithm, evaluations)
    fn = seeded(model, skeleton, wants_two_sides(algorithm))

    def run(
        algorithm: Algorithm, space: Space, arrays: list[Array], key: Array, budget: Array
    ) -> Population:
        budget = jnp.asarray(budget, np.int32)
        state = algorithm.start(key, space, problem.n_obj, budget, None)
        given = state.asked, state.key, *requests(state)
        with branches.by_rows(not sequential()):
            objective = trace(lambda x, *rest: fn(x, arrays, *rest), *given)
        parts = [objective]
        if model.repair is not None:
            parts.append(trace(lambda x: repairer(model, skeleton)(x, arrays), state.asked))
        evaluate, *repair = (functools.partial(part, part.consts) for part in parts)

        def advance() -> Population:
            return algorithm.result(loop(algorithm, state, evaluate, budget, *repair))

        fits = all(kernels.fits_in_a_kernel(part.jaxpr) for part in parts)
        is_one_kernel = algorithm.ask_size == 1 and fits
        return kernels.one_kernel(advance) if is_one_kernel else advance()

    space = searched_space(algorithm, problem)
    given = (algorithm, space, skeleton.arrays(problem.args), key, evaluations)
    whole = trace(run, *given)
    # Under `vmap` on a CPU, runs are quickest one after another.
    call = sequential_vmap(lambda *a: whole(*a)) if sequential() else whole
    return call_afresh(
        call, whole.consts, jax.tree.leaves(given), name="solve", owner=model.objectives
    )
