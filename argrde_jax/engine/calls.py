"""A `HostBatch` gets values from a host function, or from a JAX one in the caller's context."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla.precision import full_precision
from argrde_jax._xla.settings import own_settings
from argrde_jax._xla.tracing import afresh
from argrde_jax.engine.objective import noise_words, require_n_obj
from argrde_jax.engine.plan import Plan, read_tag
from argrde_jax.host import records
from argrde_jax.host.faults import NO_VALUE, Fault
from argrde_jax.host.records import Values
from argrde_jax.host.simulation import Request
from argrde_jax.host.simulator import Simulator, Ticket
from argrde_jax.host.values import Parts
from argrde_jax.problems.host import simulator_of
from argrde_jax.problems.model import Model
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.reversing import requests_in
from argrde_jax.problems.stepping import seeded

_THOROUGH_POINTS = 20_000

_noises = jax.jit(jax.vmap(noise_words))


class Step(NamedTuple):
    """The points (runs, k, D) that some runs have asked for, and the values of all in order."""

    runs: np.ndarray
    x: np.ndarray
    values: Values
    slopes: np.ndarray | None = None  # (runs, passes, D), in runs that take gradient steps
    with_passes: np.ndarray | None = None  # which of those had them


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


def scope_of(model: Model, run: int) -> int:
    return run if model.noisy else 0


def simulator_for(problem: Problem, data: Sequence[PyTree], is_stored: bool) -> Simulator:
    """For the runs of one call. `is_stored` tells that it will keep a journal."""
    model, has_copies = problem.model, problem.space.has_copies
    thorough: float | None
    if model.noisy and not is_stored:
        thorough = None
    elif is_stored or problem.hosting.is_spread:
        thorough = math.inf
    else:  # a quick call costs less than remembering it, and in a box of reals repeats are rare
        thorough = _THOROUGH_POINTS * has_copies
    return simulator_of(model, problem.hosting, data, problem.fixed_n_obj, thorough)


def is_worth_a_journal(problem: Problem) -> bool:
    """In a sweep or a study, where a vectorised function may be given billions of points."""
    model = problem.model
    return model.host and (model.is_pointwise or not model.vectorized or problem.hosting.is_spread)


class Calls:
    """Steps are begun for some runs, and come back in any order."""

    overlaps = False  # whether calls go on while the caller does something else

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self._steps: list[Step] = []

    def begin(
        self, runs: np.ndarray, spent: np.ndarray, x: np.ndarray, *request: np.ndarray
    ) -> None:
        """`request` is the leaves of each run's, if they take gradient steps."""
        raise NotImplementedError

    def finished(self) -> list[Step]:
        """Wait for at least one."""
        steps, self._steps = self._steps, []
        return steps

    def unfinished(self) -> Iterator[tuple[Step, np.ndarray]]:
        """Once the calls are given up: each run's step with any finished call, and its flags."""
        return iter(())


class HostCalls(Calls):
    """Calls of ordinary Python."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        assert plan.simulator is not None
        self._simulator, self._opening = plan.simulator, plan.opening
        self._simulator.intake.n_obj = plan.problem.n_obj
        self._clips, self.overlaps = _is_too_narrow(plan.problem), plan.problem.hosting.is_spread
        # One request for all runs, which a vectorised function then gets in one call.
        self._is_pooled = plan.members is None and not self.overlaps
        self._is_pooled &= not plan.problem.model.noisy
        self._tickets: dict[Ticket, tuple[np.ndarray, np.ndarray]] = {}

    def _known(self, x: np.ndarray) -> list[bytes]:
        """The records of the opening, as far as it was made at these first points."""
        opening, self._opening = self._opening, None
        if opening is None:
            return []
        n = min(len(x), len(opening.x))
        is_same = np.isclose(
            opening.x[:n], x[:n], rtol=8 * np.finfo(self._plan.problem.precision).eps, atol=0
        ).all(1)
        return opening.records[: np.cumprod(is_same).sum()]

    def begin(self, runs: np.ndarray, spent: np.ndarray, x: np.ndarray, *_: np.ndarray) -> None:
        plan, problem = self._plan, self._plan.problem
        points = x.clip(problem.lower, problem.upper) if self._clips else x
        noise = _noise(plan, runs, spent) if problem.model.noisy else [None] * len(runs)
        for at in range(1 if self._is_pooled else len(runs)):
            own = slice(None) if self._is_pooled else slice(at, at + 1)
            request = Request(
                points[own].reshape(-1, problem.n_var),
                0 if plan.members is None else int(plan.members[runs[at]]),
                noise[at],
                scope_of(problem.model, plan.number_of(runs[at])),
                self._known(points[at]),
            )
            if values := self._simulator.direct(request):
                self._steps.append(Step(runs[own], x[own], values))
            else:
                ticket = self._simulator.ticket(request)
                self._tickets[ticket] = runs[own], x[own]
                self._simulator.begin(ticket)

    def finished(self) -> list[Step]:
        n_obj, k = self._plan.problem.n_obj, self._plan.step
        for ticket in self._simulator.finished() if self._tickets else ():
            (runs, x), found = self._tickets.pop(ticket), ticket.records
            size = len(runs) if records.are_plain(found) else 1
            for at in range(0, len(runs), size):
                values = records.values(found[at * k : (at + size) * k], n_obj)
                self._steps.append(Step(runs[at : at + size], x[at : at + size], values))
        return super().finished()

    def unfinished(self) -> Iterator[tuple[Step, np.ndarray]]:
        n_obj, k = self._plan.problem.n_obj, self._plan.step
        blank = records.of_fault(Fault(NO_VALUE, "it was not called"))
        for ticket, (runs, x) in self._tickets.items():
            for at in range(len(runs)):
                if any(found := ticket.records[at * k : (at + 1) * k]):
                    values = records.values([record or blank for record in found], n_obj)
                    flags = np.array(list(map(bool, found)))
                    yield Step(runs[at : at + 1], x[at : at + 1], values), flags


class JaxCalls(Calls):
    """Calls of a JAX function that needs the caller's mesh, or is to run under `disable_jit`."""

    def __init__(self, plan: Plan) -> None:
        super().__init__(plan)
        fn = seeded(plan.problem.model, plan.skeleton, plan.two_sided, with_extra=True)

        def values(x: Array, arrays: list[Array], noise: Array, *request: Array) -> PyTree:
            with afresh(), full_precision():
                return fn(x, arrays, noise, *requests_in(request))

        self._values = jax.jit(values)

    def begin(
        self, runs: np.ndarray, spent: np.ndarray, x: np.ndarray, *request: np.ndarray
    ) -> None:
        plan, found = self._plan, []
        members, noises = read_tag(plan.tags(runs).T).member, _noise(plan, runs, spent)
        for member, points, *rest in zip(members, x, noises, *request, strict=True):
            given = jax.tree.map(jax.numpy.asarray, (points, plan.arrays_of(int(member)), *rest))
            found.append(jax.device_get(self._values(*given)))
        f, g, extra, *slopes = jax.tree.map(lambda *parts: np.concatenate(parts), *found)
        require_n_obj(plan, f.shape[1])
        # The equalities are among `g` already.
        step = Step(runs, x, Values(Parts(f, g, None, extra), {}))
        if slopes:
            each = slopes[0].reshape(len(runs), -1, x.shape[-1])
            step = step._replace(slopes=each, with_passes=request[0])
        self._steps.append(step)
