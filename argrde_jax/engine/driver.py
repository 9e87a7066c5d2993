"""The host's loop: advance all runs in short rounds, and between rounds watch, record and save."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from argrde_jax import origins
from argrde_jax.algorithms.state import Population
from argrde_jax.engine.fitting import DEVICE_ERRORS, halved_depth
from argrde_jax.engine.forms import begin_batch
from argrde_jax.engine.history import History
from argrde_jax.engine.logbook import extra_of
from argrde_jax.engine.outcome import Outcome
from argrde_jax.engine.plan import Plan
from argrde_jax.engine.rounding import Rounding
from argrde_jax.engine.stagnation import Stagnation
from argrde_jax.errors import TooCoarseError
from argrde_jax.files import Header
from argrde_jax.problems.registry import is_benchmark
from argrde_jax.problems.repairing import refuse_strays
from argrde_jax.problems.traced import extra_at
from argrde_jax.results import columns
from argrde_jax.results.scorer import minimized, signs
from argrde_jax.store.checkpoint import Record, Resumed, Watch
from argrde_jax.store.samples import of_calls
from argrde_jax.store.witness import operations
from argrde_jax.threads import raise_if_interrupted

_ROUND_SECONDS = 0.3
_PIECE_SECONDS = 0.1  # a round of many pieces lasts longer, so that launching them stays cheap


class Driver:
    """Runs in progress. It can be saved at any moment, even from within an interrupted round."""

    def __init__(
        self,
        plan: Plan,
        history: History | None = None,
        stagnation: Stagnation | None = None,
        resumed: Resumed | None = None,
    ) -> None:
        self.plan, self.history, self.stagnation = plan, history, stagnation
        began = time.perf_counter()
        self.batch = begin_batch(plan, resumed.states if resumed else None)
        self.compile_seconds = time.perf_counter() - began
        self.rounding = Rounding(plan)
        self.records: list[Record] = []
        self.watch = Watch(np.array(0), np.zeros(len(plan), bool), np.zeros(0))
        self.run_seconds = 0.0
        if resumed:
            _, self.records, self.watch, self.run_seconds = resumed[:4]
            self.batch.logbook.restore(resumed.failures, resumed.log)

    def _due(self, done: int, every: int) -> int:
        """The evaluations at which the next of a series of observations is made."""
        step = self.plan.step
        return -(-self.plan.pop_size * (1 + done * every) // step) * step

    def _next_stops(self) -> tuple[float, float]:
        history, stagnation = self.history, self.stagnation
        return (
            self._due(len(self.records), history.every) if history else math.inf,
            self._due(int(self.watch.checks), stagnation.generations) if stagnation else math.inf,
        )

    def _reached(self) -> int:
        return int(self.batch.spent[~self.watch.stopped].min(initial=self.plan.end))

    def _snapshot(self) -> Record:
        assert self.history is not None
        values = self.history.snapshot(self.plan.problem, self.batch.answers())
        return values | {"evaluations": self.batch.spent.copy()}

    def _check_stagnation(self) -> None:
        assert self.stagnation is not None
        _, f, violation = map(np.asarray, self.batch.answers())
        f = minimized(f, violation, signs(self.plan.problem.maximize))
        fronts, stopped = np.concatenate([f, violation[..., None]], -1), self.watch.stopped.copy()
        for run in np.flatnonzero(~stopped) if self.watch.checks else ():
            stopped[run] = self.stagnation.has_stalled(self.watch.fronts[run], fronts[run])
        self.watch = Watch(self.watch.checks + 1, stopped, fronts)

    def _advance(self, goal: int, limit: int) -> None:
        while True:
            try:
                return self.batch.advance(goal, ~self.watch.stopped, limit)
            except DEVICE_ERRORS as error:
                if self.plan.problem.hosting.is_spread:  # the calls under way would be lost
                    raise
                depth = halved_depth(self.batch.slots, error)
            self._start_again(depth)

    def _start_again(self, depth: int) -> None:
        """From where the runs are, in smaller pieces."""
        states, logbook = self.batch.states(), self.batch.logbook
        self.batch = begin_batch(self.plan, lambda _: states, depth)
        self.batch.logbook = logbook

    def run(self, deadline: float = math.inf, *listeners: Callable[[int], object]) -> None:
        """Go on to the budget, or past the first population to a `time.monotonic()` deadline.

        After each round the listeners are told the evaluations that all live runs have reached.
        Integers that would wrap round raise a `TooCoarseError`.
        """
        plan, step = self.plan, self.plan.step
        if reason := self.rounding.shortfall_ahead(self.batch.traced):
            raise TooCoarseError(reason)
        steps, strays = 1.0, self.batch.strays()[0] if plan.problem.model.repair else None
        has_time = deadline == math.inf  # for some runs to go on while others finish the round
        while True:
            reached, (record_at, check_at) = self._reached(), self._next_stops()
            if reached >= record_at and not self.watch.stopped.all():
                self.records.append(self._snapshot())
            if reached >= check_at and not self.watch.stopped.all():
                self._check_stagnation()
                reached = self._reached()
            raise_if_interrupted()
            for listener in listeners:
                listener(reached)
            began = time.monotonic()
            if reached >= plan.end or (began >= deadline and reached >= plan.pop_size):
                if plan.simulator and plan.simulator.intake.streak.control:
                    plan.simulator.intake.confirm()
                return
            limit = int(min(plan.end, *self._next_stops()))
            goal = min(limit, reached + max(int(steps), 1) * step)
            self._advance(goal, limit if has_time else goal)
            if strays is not None:
                counts, points = self.batch.strays()
                refuse_strays(plan.problem.domain, points[counts > strays])
            now = time.monotonic()
            self.run_seconds += now - began
            has_time = deadline - now > 3 * (now - began)
            wanted = min(max(_ROUND_SECONDS, _PIECE_SECONDS * len(self.batch)), deadline - now)
            steps = (goal - reached) / step * min(wanted / max(now - began, 1e-6), 30)

    def witness(self) -> Header:
        """The evidence of the code that running it has given for nothing."""
        whose = {"is_own_algorithm": origins.is_users(type(self.plan.algorithms[0]))}
        if is_benchmark(self.plan.problem):
            return whose
        simulator = self.plan.simulator
        seen = of_calls(self.plan.problem.model, simulator.intake.samples) if simulator else []
        facts = operations(self.batch.traced, self.plan.step)
        return whose | {"operations": facts, "samples": [samples.stored() for samples in seen]}

    def outcome(self, uncalled: np.ndarray | int = 0) -> Outcome:
        """`uncalled` is what `Batch.salvage` gave."""
        evaluations, nonfinite = self.batch.spent - uncalled, self.batch.nonfinite() - uncalled
        records = list(self.records)
        if self.history and not (records and (records[-1]["evaluations"] == evaluations).all()):
            records.append(self._snapshot() | {"evaluations": evaluations})
        history = {name: np.stack([r[name] for r in records], 1) for name in (*records, {})[0]}
        found, logbook = self.batch.answers(), self.batch.logbook
        answer, log = self.rounding.made_feasible(found), logbook.log(evaluations)
        extra = extra_of(found, log) if log else self._extra_computed(answer)
        if log and self.plan.keeps_all:
            every = Population(*(log[name] for name in Population._fields))  # type: ignore[arg-type]
            log |= self.rounding.made_feasible(every, fronts_only=True)._asdict()
        failures = logbook.failures(evaluations)
        return Outcome(answer, evaluations, nonfinite, history, extra, failures, log)

    def checked_outcome(self) -> Outcome:
        """Of runs that have ended, or a `TooCoarseError` if they must be made again in float64."""
        outcome = self.outcome()
        if reason := self.rounding.shortfall(outcome.answer, outcome.nonfinite):
            raise TooCoarseError(reason)
        return outcome

    def salvaged(self) -> Outcome | None:
        """The runs as an exception has left them, with every finished call. None can go on."""
        if self.plan.simulator:
            self.plan.simulator.close()
        with suppress(Exception):  # the user is to see the exception that ended the runs
            return None if self.batch.is_abandoned else self.outcome(self.batch.salvage())
        return None

    def _extra_computed(self, answer: Population) -> columns.Columns:
        plan, model = self.plan, self.plan.problem.model
        if "extra" not in model.gives or not self.batch.spent.any():
            return {}
        x, f = np.asarray(answer.x), np.asarray(answer.f)
        members = np.zeros(len(plan), int) if plan.members is None else plan.members
        values, sizes = np.unique(members, return_counts=True)  # a member's runs lie together
        parts = [extra_at(model, x[members == k], plan.problem_of(k).args) for k in values]
        extra = columns.joined(parts, sizes.tolist())
        return {k: np.where(np.isnan(f).all(-1), np.nan, a) for k, a in extra.items()}
