"""The host's loop: advance all runs in short rounds, and between rounds watch, record and save."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

import numpy as np

from argrde_jax.engine.forms import begin_batch
from argrde_jax.engine.history import History
from argrde_jax.engine.memory import DEVICE_ERRORS, halved_depth
from argrde_jax.engine.outcome import Outcome
from argrde_jax.engine.plan import Plan
from argrde_jax.engine.stagnation import Stagnation
from argrde_jax.evaluate.repair import refuse_outside
from argrde_jax.results.scorer import minimized, signs
from argrde_jax.store.checkpoint import Record, Resumed, Watch
from argrde_jax.store.fingerprint import evidence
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
        self.calls = plan.evaluator.calls(plan.needs, plan.members, plan.numbers)
        self.records: list[Record] = []
        self.watch = Watch(np.array(0), np.zeros(len(plan), bool), np.zeros(0))
        self.run_seconds = 0.0
        if resumed:
            _, self.records, self.watch, self.run_seconds = resumed[:4]
            self.calls.log.restore(resumed.failures, resumed.log)
        else:
            plan.evaluator.start()
        self.batch = begin_batch(plan, self.calls, resumed.states if resumed else None)
        self.compile_seconds = time.perf_counter() - began

    def run(self, deadline: float = math.inf, *listeners: Callable[[int], object]) -> Outcome:
        """Go on to the budget, or past the first population to a `time.monotonic()` deadline.

        After each round the listeners are told the evaluations that all live runs have reached.
        Runs that must be made again in float64 raise a `TooCoarseError`.
        """
        plan, step, steps = self.plan, self.plan.step, 1.0
        has_time = deadline == math.inf  # for some runs to go on while others finish the round
        while True:
            reached = self._observe()
            raise_if_interrupted()
            for listener in listeners:
                listener(reached)
            began = time.monotonic()
            if reached >= plan.end or (began >= deadline and reached >= plan.needs.pop_size):
                break
            limit = int(min(plan.end, *self._next_stops()))
            goal = min(limit, reached + max(int(steps), 1) * step)
            self._advance(goal, limit if has_time else goal)
            now = time.monotonic()
            self.run_seconds += now - began
            has_time = deadline - now > 3 * (now - began)
            wanted = min(max(_ROUND_SECONDS, _PIECE_SECONDS * self.batch.turns), deadline - now)
            steps = (goal - reached) / step * min(wanted / max(now - began, 1e-6), 30)
        self.calls.finish()
        outcome = self.outcome()
        self.calls.require_resolved(outcome.answer, outcome.nonfinite)
        return outcome

    def _advance(self, goal: int, limit: int) -> None:
        """One round. If a device runs out of memory, the runs go on in smaller pieces."""
        before = self.batch.outside()[0] if self.plan.evaluator.functions.repair else None
        while True:
            try:
                self.batch.advance(goal, ~self.watch.stopped, limit)
                break
            except DEVICE_ERRORS as error:
                if self.calls.overlaps:  # the calls under way would be lost
                    raise
                depth = halved_depth(self.batch.slots, error)
            states = self.batch.states()
            self.batch = begin_batch(self.plan, self.calls, lambda _: states, depth)  # noqa: B023
        if before is not None:
            counts, points = self.batch.outside()
            refuse_outside(self.plan.evaluator.variables, points[counts > before])

    def _observe(self) -> int:
        """Record, and stop stalled runs, if that is due. Gives what all live runs have spent."""
        record_at, check_at = self._next_stops()
        if not self.watch.stopped.all():
            if self._reached() >= record_at:
                self.records.append(self._snapshot())
            if self._reached() >= check_at:
                self._check_stagnation()
        return self._reached()

    def _reached(self) -> int:
        return int(self.batch.spent[~self.watch.stopped].min(initial=self.plan.end))

    def _next_stops(self) -> tuple[float, float]:
        """The evaluations at which the next record and the next check are made."""

        def due(done: int, every: int) -> int:
            step = self.plan.step
            return -(-self.plan.needs.pop_size * (1 + done * every) // step) * step

        history, stagnation = self.history, self.stagnation
        return (
            due(len(self.records), history.every) if history else math.inf,
            due(int(self.watch.checks), stagnation.generations) if stagnation else math.inf,
        )

    def _snapshot(self) -> Record:
        assert self.history is not None
        values = self.history.snapshot(self.plan.evaluator, self.batch.answers())
        return values | {"evaluations": self.batch.spent}

    def _check_stagnation(self) -> None:
        assert self.stagnation is not None
        _, f, violation = map(np.asarray, self.batch.answers())
        f = minimized(f, violation, signs(self.plan.evaluator.objectives.maximize))
        fronts, stopped = np.concatenate([f, violation[..., None]], -1), self.watch.stopped.copy()
        for run in np.flatnonzero(~stopped) if self.watch.checks else ():
            stopped[run] = self.stagnation.has_stalled(self.watch.fronts[run], fronts[run])
        self.watch = Watch(self.watch.checks + 1, stopped, fronts)

    def outcome(self, uncalled: np.ndarray | int = 0) -> Outcome:
        """The runs as they are now. `uncalled` is what `Batch.salvage` gave."""
        plan, calls, records = self.plan, self.calls, list(self.records)
        spent, nonfinite = self.batch.spent - uncalled, self.batch.nonfinite() - uncalled
        if self.history and not (records and (records[-1]["evaluations"] == spent).all()):
            records.append(self._snapshot() | {"evaluations": spent})
        history = {name: np.stack([r[name] for r in records], 1) for name in (*records, {})[0]}
        answer, extra, log = calls.reported(self.batch.answers(), spent)
        seconds = self.compile_seconds, self.run_seconds
        seen = evidence(plan.evaluator, plan.algorithm, calls.traced)
        failures = calls.log.failures(spent)
        return Outcome(answer, spent, nonfinite, history, extra, failures, log, seconds, seen)

    def salvaged(self) -> Outcome | None:
        """The runs as an exception has left them, with every finished call. None can go on."""
        self.plan.evaluator.stop()
        with suppress(Exception):  # the user is to see the exception that ended the runs
            return None if self.batch.is_abandoned else self.outcome(self.batch.salvage())
        return None
