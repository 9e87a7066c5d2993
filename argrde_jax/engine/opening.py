"""Counting a host function's objectives, at the points that the first run begins with."""

import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla.calling import call_afresh
from argrde_jax._xla.settings import own_settings
from argrde_jax.algorithms.start import default_pop_size, first_points
from argrde_jax.algorithms.state import NO_BUDGET
from argrde_jax.engine.calls import scope_of
from argrde_jax.engine.objective import noise_words
from argrde_jax.engine.plan import Opening, key_words
from argrde_jax.host import records
from argrde_jax.host.faults import NO_VALUE
from argrde_jax.host.simulation import Request
from argrde_jax.host.simulator import Simulator
from argrde_jax.ops import random
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.repairing import Repair
from argrde_jax.problems.space import Space


def _first_points(problem: Problem, seed: int, initial: PyTree, n: int) -> Request:
    def opening(key: Array, space: Space, initial: Array | None) -> tuple[Array, ...]:
        x = first_points(random.fold(key, NO_BUDGET), space, n, initial)
        return x, space.decode(x), noise_words(key, np.int32(0))  # type: ignore[arg-type]

    def kept(space: Space, held: Array, repaired: Array) -> Array:
        return space.decode(space.recoded(held, repaired))

    given = key_words(np.array(seed)), problem.space, None if initial is None else initial[:n]
    with own_settings():
        held, x, noise = map(np.asarray, call_afresh(opening, *given, name="opening", owner=None))
    if problem.model.repair is not None:
        x = Repair.of(problem.model, problem.domain, problem.args)(x)
        with own_settings():
            x = np.asarray(call_afresh(kept, problem.space, held, x, name="kept", owner=None))
    x = x.astype(float).clip(problem.lower, problem.upper)
    return Request(x, 0, noise if problem.model.noisy else None, scope_of(problem.model, 0))


def _n_obj(record: bytes) -> int:
    fault = records.fault_of(record)
    return 0 if fault and fault.kind == NO_VALUE else records.widths(record)[0]


def open_with(
    simulator: Simulator, problem: Problem, seed: int, initial: PyTree, pop_size: int | None
) -> Opening:
    """Call at one point, and while all fail at twice as many, up to the first population."""
    simulator.prepare()
    most = pop_size or default_pop_size(2)  # which is the least
    request, found = _first_points(problem, seed, initial, 1), list[bytes]()
    while len(found) < most:
        request = _first_points(problem, seed, initial, most) if len(found) == 1 else request
        x = request.x[: 2 * len(found) or 1]
        found = simulator.records_of(request._replace(x=x, known=found))
        for n_obj in filter(None, map(_n_obj, found)):
            return Opening(x, found, n_obj)
    raise simulator.intake.first_error()
