"""A `HostBatch` gets values from a host function, or from a JAX one in the caller's context."""

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla.calling import call_afresh
from argrde_jax._xla.settings import own_settings
from argrde_jax._xla.tracing import afresh
from argrde_jax.algorithms.start import first_points
from argrde_jax.algorithms.state import NO_BUDGET
from argrde_jax.engine.objective import noise_words, require_n_obj
from argrde_jax.engine.plan import FirstCall, Plan, key_words, read_tag
from argrde_jax.ops import random
from argrde_jax.problems.host import Request, Values, call_host
from argrde_jax.problems.model import Parts
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.repairing import Repair
from argrde_jax.problems.stepping import seeded
from argrde_jax.problems.variables import Space, float_type

_noises = jax.jit(jax.vmap(noise_words))


def _is_too_narrow(problem: Problem) -> bool:
    """A range that holds no number of the working precision cannot be rounded inwards."""
    lower, upper = problem.space.natural_bounds
    outside = (lower < problem.lower) | (upper > problem.upper)
    return bool((outside & ~np.array(problem.integer)).any())


def _noise(plan: Plan, runs: np.ndarray, spent: np.ndarray) -> np.ndarray:
    counts = np.zeros(len(plan), np.int32)  # for every run, so that one compilation serves
    counts[runs] = spent
    with own_settings():
        return np.asarray(_noises(plan.keys, counts))[runs]


def first_call(problem: Problem, seed: int, initial: PyTree) -> FirstCall:
    """Call a host function to count its objectives, at the point that the first run begins with."""

    def opening(key: Array, space: Space, initial: Array | None) -> tuple[Array, ...]:
        x = first_points(random.fold(key, NO_BUDGET), space, 1, initial)
        return x, space.decode(x), noise_words(key, np.int32(0))  # type: ignore[arg-type]

    def kept(space: Space, held: Array, repaired: Array) -> Array:
        return space.decode(space.recoded(held, repaired))

    given = key_words(np.array(seed)), problem.space, None if initial is None else initial[:1]
    with own_settings():
        held, x, noise = map(np.asarray, call_afresh(opening, *given, name="opening", owner=None))
    if problem.model.repair is not None:
        x = Repair.of(problem.model, problem.domain, problem.args)(x)
        with own_settings():
            x = np.asarray(call_afresh(kept, problem.space, held, x, name="kept", owner=None))
    request = Request(
        x.astype(float).clip(problem.lower, problem.upper),
        problem.args,
        noise if problem.model.noisy else None,
    )
    return FirstCall(request.x.copy(), call_host(problem.model, problem.executor, [request], None))


class HostCalls:
    """Calls of ordinary Python."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._first, problem = plan, plan.first_call, plan.problem
        members = [0] * len(plan) if plan.members is None else plan.members.tolist()
        args = {member: plan.problem_of(member).args for member in set(members)}
        self._args = [args[member] for member in members]
        self._clips = _is_too_narrow(problem)
        # One call for all runs, unless they differ in data or noise, or an executor can share them
        # out. NumPy may round a row by its place in the array, which only float32 does not see.
        self._is_pooled = (
            plan.members is None
            and not problem.model.noisy
            and not (problem.model.vectorized and (problem.executor or float_type() == np.float64))
        )

    def __call__(self, runs: np.ndarray, spent: np.ndarray, x: np.ndarray) -> Values:
        plan, problem = self._plan, self._plan.problem
        x = x.clip(problem.lower, problem.upper) if self._clips else x
        if self._is_pooled:
            requests = [Request(x.reshape(-1, problem.n_var), problem.args, None)]
        else:
            noise = _noise(plan, runs, spent) if problem.model.noisy else [None] * len(runs)
            requests = list(map(Request, x, (self._args[run] for run in runs), noise))
        first, self._first = self._first, None
        if first is None or not np.allclose(first.x, x[0, :1], rtol=1e-6, atol=0):
            return call_host(problem.model, problem.executor, requests, problem.n_obj)
        requests[0] = requests[0]._replace(x=requests[0].x[1:], first_row=1)
        return call_host(problem.model, problem.executor, requests, problem.n_obj, first.values)


class JaxCalls:
    """Calls of a JAX function that needs the caller's mesh, or is to run under `disable_jit`."""

    def __init__(self, plan: Plan) -> None:
        fn = seeded(plan.problem.model, plan.skeleton, plan.two_sided)

        def values(x: Array, arrays: list[Array], noise: Array) -> tuple[Array, Array]:
            with afresh():
                return fn(x, arrays, noise)

        self._plan, self._values = plan, jax.jit(values)

    def __call__(self, runs: np.ndarray, spent: np.ndarray, x: np.ndarray) -> Values:
        plan, found = self._plan, []
        members = read_tag(plan.tags(runs).T).member
        for member, points, noise in zip(members, x, _noise(plan, runs, spent), strict=True):
            given = jax.tree.map(jax.numpy.asarray, (points, plan.arrays_of(int(member)), noise))
            found.append(jax.device_get(self._values(*given)))
        f, g = (np.concatenate(parts) for parts in zip(*found, strict=True))
        require_n_obj(plan, f.shape[1])
        return Parts(f, g)  # the equalities are among `g` already
