"""What float32 has done to the answers of a JAX problem's runs: see docs/precision.md."""

import functools
from collections.abc import Iterator

import numpy as np
from jaxtyping import PyTree

from argrde_jax._xla.tracing import Traced
from argrde_jax.algorithms.state import Population
from argrde_jax.engine.plan import Plan
from argrde_jax.indicators.sets import front_rows
from argrde_jax.problems.natural import SIMPLEX
from argrde_jax.problems.precision import spread, wrap_in
from argrde_jax.problems.probing import ROWS, Probe, trace_alone
from argrde_jax.problems.problem import leaves_precision_open
from argrde_jax.problems.registry import is_benchmark
from argrde_jax.problems.space import CONTINUOUS
from argrde_jax.results.scorer import minimized, signs

_SINGLE = np.finfo(np.float32)
_LONGEST_MOVE = 64  # units in the last place
_LEVELS = 500  # that an objective must have within the range of a population
_OF_THE_BOX = 1e-6  # a share of an objective's spread over the box that no rounding should reach


def _violation(g: np.ndarray) -> np.ndarray:
    return np.where(np.isfinite(g), np.maximum(g, 0), np.inf).sum(-1)


def _tied_objectives(answer: Population) -> np.ndarray:
    """For each run and objective, whether its feasible values are few or very close."""
    f = np.sort(np.where(np.asarray(answer.violation)[..., None] == 0, answer.f, np.nan), 1)
    count, steps = np.isfinite(f).sum(1), (np.diff(f, axis=1) > 0).sum(1)
    low, high = f[:, 0], np.fmax.reduce(f, 1)
    is_close = high - low < 2 * _LEVELS * _last_place(np.maximum(-low, high))
    return (count > 3) & ((2 * steps < count - 1) | is_close)


def _last_place(values: np.ndarray) -> np.ndarray:
    return np.maximum(_SINGLE.eps * abs(values), _SINGLE.tiny)


class Rounding:
    """The same functions in float64, which are traced only once an answer gives cause."""

    def __init__(self, plan: Plan) -> None:
        self._plan, problem = plan, plan.first_problem
        self._given = problem.model, problem.args, problem.n_var
        self._is_checked = problem.precision == "float32" and not problem.model.host
        self._is_checked &= leaves_precision_open(problem)
        self._is_stuck = False  # whether a point could not be made feasible

    @functools.cached_property
    def _fine(self) -> Probe | None:
        is_constrained = self._plan.problem.model.is_constrained
        return (Probe.for_constraints if is_constrained else Probe.of)(*self._given, "float64")

    def _members(self, runs: np.ndarray) -> Iterator[tuple[np.ndarray, PyTree]]:
        """Which of these runs have the same data, and that data."""
        plan = self._plan
        members = np.zeros(len(runs), int) if plan.members is None else plan.members[runs]
        for member in np.unique(members):
            yield np.flatnonzero(members == member), plan.problem_of(member).args

    def _near(self, x: np.ndarray) -> np.ndarray:
        """Points that differ from this one in the last digits of its reals, the nearest first."""
        space = self._plan.problem.space
        moves = np.random.RandomState(0).uniform(-1, 1, (ROWS, len(x))) * space.mask(*CONTINUOUS)
        near = x * (1 + _SINGLE.eps * moves * np.geomspace(1, _LONGEST_MOVE, ROWS)[:, None])
        for columns in space.kinds.groups(SIMPLEX) if space.kinds else ():
            near[:, columns] /= near[:, columns].sum(-1, keepdims=True)
        return near.astype(x.dtype).clip(*(bound[None] for bound in space.natural_bounds))

    def made_feasible(self, answer: Population, fronts_only: bool = False) -> Population:
        """With each point that float32 alone finds feasible moved inside, or else marked."""
        problem = self._plan.problem
        if not (self._is_checked and problem.model.is_constrained and (fine := self._fine)):
            return answer
        x, f, violation = map(np.array, answer)
        is_checked = violation == 0
        for run in range(len(f)) if fronts_only else ():
            front = front_rows(minimized(f[run], violation[run], signs(problem.maximize)))
            is_checked[run] = np.isin(np.arange(f.shape[1]), front)
        places = np.argwhere(is_checked)
        for own, args in self._members(places[:, 0]):
            excess = _violation(fine(x[tuple(places[own].T)], args)[1])
            for at, by in zip(map(tuple, places[own][excess > 0]), excess[excess > 0], strict=True):
                near = self._near(x[at]) if problem.model.repair is None else x[at][None]
                values, g = fine(near, args)
                if len(inside := np.flatnonzero((_violation(g) == 0) & np.isfinite(values).all(1))):
                    x[at] = near[inside[0]]
                    f[at] = values[inside[0]] if fine.has_objectives else f[at]
                else:
                    violation[at], self._is_stuck = np.clip(by, _SINGLE.tiny, _SINGLE.max), True
        return Population(x, f, violation)  # type: ignore[arg-type]

    def shortfall_ahead(self, traced: Traced | None) -> str | None:
        """Why float32 will not be enough for the functions and the data as they now are."""
        if not self._may_widen:
            return None
        plan, domain = self._plan, self._plan.problem.domain
        if traced and plan.problem.model.repair and wrap_in(traced, domain, plan.arrays):
            traced = trace_alone(*self._given)
        return wrap_in(traced, domain, plan.arrays) if traced else None

    @property
    def _may_widen(self) -> bool:
        return self._is_checked and not is_benchmark(self._plan.problem)

    def shortfall(self, answer: Population, nonfinite: np.ndarray) -> str | None:
        """Why float32 was not enough, for an answer that `made_feasible` gave."""
        if not self._may_widen:
            return None
        if self._is_stuck:
            return "float32 cannot resolve the constraints on the front"
        x, f, violation = map(np.asarray, answer)
        is_tied = _tied_objectives(answer)
        runs = np.flatnonzero(is_tied.any(1) | (nonfinite > 0))
        for own, args in self._members(runs):
            run = runs[own[np.argmax(is_tied[runs[own]].sum(1))]]
            points = x[run, violation[run] == 0], f[run, violation[run] == 0]
            for m in np.flatnonzero(self._unresolved(*points, is_tied[run], args))[:1]:
                return f"float32 cannot resolve objective {self._plan.problem.objective_names[m]}"
            if nonfinite[runs[own]].any() and self._has_overflowed(points[1], args):
                return "its values overflow in float32"
        return None

    @functools.cached_property
    def _box(self) -> np.ndarray:
        return self._plan.problem.domain.sample(ROWS).astype(np.float32)

    @functools.cached_property
    def _rough(self) -> Probe | None:
        return Probe.of(*self._given, "float32")

    def _unresolved(
        self, x: np.ndarray, f: np.ndarray, is_tied: np.ndarray, args: PyTree
    ) -> np.ndarray:
        """The objectives whose rounding is large beside a population's range, and does harm."""
        fine = self._fine if self._fine and self._fine.has_objectives else None
        if not is_tied.any() or not (probe := fine or self._rough):
            return np.zeros_like(is_tied)
        error, exact = _last_place(abs(f).max(0)) / 2, f
        if fine:
            moves = np.random.RandomState(0).choice([-0.5, 0.5], x.shape) * _SINGLE.eps
            moved = x * (1 + moves * self._plan.space.mask(*CONTINUOUS))
            exact, beside = np.split(fine(np.vstack([x, moved]), args)[0], 2)
            with np.errstate(invalid="ignore"):
                measured = np.fmax(spread(f - exact), np.median(abs(beside - exact), 0))
            error = np.fmax(measured, error * (("float64", "float32") in fine.traced.conversions()))
        front = front_rows(f * signs(self._plan.problem.maximize))
        has_shrunk = f.shape[1] > 1 and 2 * len(front) < len(f)
        overall = spread(probe(self._box, args)[0])
        does_harm = (overall > 0) & (has_shrunk | (error > _OF_THE_BOX * overall))
        return is_tied & does_harm & (_LEVELS * error > np.ptp(exact, axis=0))

    def _has_overflowed(self, f: np.ndarray, args: PyTree) -> bool:
        """Whether a point that only float64 can evaluate would belong on the front."""
        if not (self._fine and self._fine.has_objectives and self._rough):
            return False
        (exact, g), rough = self._fine(self._box, args), np.hstack(self._rough(self._box, args))
        missed = exact[~np.isfinite(rough).all(1) & (_violation(g) == 0)]
        both = np.vstack([f, missed]) * signs(self._plan.problem.maximize)
        return bool((front_rows(both) >= len(f)).any())
