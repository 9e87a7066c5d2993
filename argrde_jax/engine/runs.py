"""The runs of one call of `minimize`, from its arguments to its result."""

import dataclasses
import functools
import math
import numbers
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, nullcontext

import numpy as np
from jaxtyping import PyTree

from argrde_jax import limits
from argrde_jax._xla.precision import running_in
from argrde_jax._xla.settings import devices
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.start import starting_points
from argrde_jax.engine import plan as plans
from argrde_jax.engine.budget import warn_if_small
from argrde_jax.engine.calls import simulator_for
from argrde_jax.engine.devices import (
    check_log_memory,
    check_memory,
    device_memory_limit,
    state_bytes,
    worker_count,
)
from argrde_jax.engine.driver import Driver
from argrde_jax.engine.forms import is_long
from argrde_jax.engine.history import History
from argrde_jax.engine.opening import open_with
from argrde_jax.engine.outcome import Heading, Outcome
from argrde_jax.engine.plan import Plan
from argrde_jax.engine.progress import Progress, reporting
from argrde_jax.engine.saving import saving
from argrde_jax.engine.stagnation import Stagnation
from argrde_jax.errors import InputError, TooCoarseError, unknown
from argrde_jax.files import Header
from argrde_jax.host.simulator import Simulator
from argrde_jax.problems.problem import (
    Problem,
    altered,
    as_stored,
    in_float64,
    leaves_precision_open,
    why_float64,
    with_n_obj,
)
from argrde_jax.results.result import Result
from argrde_jax.store import identity
from argrde_jax.store.calls import call_of
from argrde_jax.store.checkpoint import CURE, Checkpoint, Resumed
from argrde_jax.store.sameness import Call
from argrde_jax.store.witness import FunctionWitness

WAVE_BYTES = 2**26  # of live states, where the runs need not all advance together
_BRIEF_SECONDS = 30  # a time limit within which fusing cannot pay, whatever the budget


@dataclasses.dataclass
class Runs:
    """The arguments of `minimize`, and as `result` whatever they have given so far."""

    algorithm: Algorithm
    evaluations: int | None
    seeds: Sequence[int]
    initial: PyTree
    batch_args: PyTree
    history: History | None
    keep: str
    max_seconds: float | None
    stagnation: Stagnation | None
    progress: Progress
    fuse: bool | None
    assume_same: bool
    result: Result | None = None

    def check(self, problem: Problem) -> None:
        plans.refuse_stacks(problem, self.algorithm)
        seconds = self.max_seconds
        if seconds is not None and not (isinstance(seconds, numbers.Real) and seconds > 0):
            raise InputError(f"max_seconds must be a positive number, not {seconds!r}")
        if self.keep not in ("fronts", "all"):
            raise unknown("value of keep:", self.keep, ("fronts", "all"))
        if self.history and "igd_plus" in self.history.record:
            problem.reference_front()
        batch_args = self.batch_args
        self._family = None if batch_args is None else plans.family_size(problem, batch_args)
        limits.require_within(limits.RUNS, len(self.seeds) * (self._family or 1), "runs")

    def make(self, given: Problem, saved: Checkpoint | None) -> Result:
        """In the precision of any stored runs, and again in float64 if float32 is too coarse."""
        problem = as_stored(given, saved.precision if saved else None)
        try:
            return self._attempt(given, problem, saved)
        except TooCoarseError as error:
            if problem.precision != "float32" or not leaves_precision_open(problem):
                raise
            reason = str(error)
        problem = in_float64(problem, reason)
        self.result, self.assume_same = None, False
        return self._attempt(given, problem, saved and saved.begun_again(reason))

    def _attempt(self, given: Problem, problem: Problem, saved: Checkpoint | None) -> Result:
        with running_in(problem.precision), ExitStack() as stack:
            count = (self._family or 0) if problem.model.host else bool(self._family)
            members = [plans.member_of(problem, self.batch_args, k) for k in range(count)]
            members = members or [problem]  # only a simulator needs them all
            # Before any call, so that what the function changes by itself can be told from an edit.
            functions = FunctionWitness(members[0], self.batch_args) if saved else None
            simulator = None
            if problem.model.host:
                simulator = simulator_for(problem, [each.args for each in members], bool(saved))
                stack.enter_context(simulator)
            if saved and functions:
                calls = call_of(functions, self.batch_args, self.assume_same)
                saved.calls.require_same(calls, CURE)
                if simulator:
                    saved.calls.recall(simulator)
                    stack.enter_context(saved.calls.kept(simulator, calls))
            plan, is_one_wave = self._plan(problem, members[0], simulator, saved)
            algorithm, config = plan.algorithms[0], self._config(plan)
            resumed, call = None, None
            if saved and functions:
                call = Call.of(config, functions, [algorithm], self.assume_same)
                call.front = self.history.scorer(plan.problem).front_mark if self.history else None
                resumed = saved.resume(call, plan.first_problem)
            with_n_obj(given, plan.problem.n_obj)  # only now, as a refusal must leave it as it was
            if not problem.model.host and problem.precision == "float32" and why_float64(given):
                raise TooCoarseError(why_float64(given))
            warn_if_small(plan.problem, algorithm, plan.evaluations)
            family = {} if self._family is None else {"problem": list(range(self._family))}
            revisions = (saved and saved.revisions) or [algorithm.revision]
            heading = Heading(plan.problem, family | {"seed": list(self.seeds)}, config, revisions)
            size = len(plan) if is_one_wave else wave_size(plan.problem, algorithm)
            return self._in_waves(plan, size, heading, resumed, saved, call)

    def _plan(
        self,
        problem: Problem,
        first: Problem,
        simulator: Simulator | None,
        saved: Checkpoint | None,
    ) -> tuple[Plan, bool]:
        """And whether all its runs must advance together."""
        history, seeds, family, opening = self.history, self.seeds, self._family, None
        if problem.fixed_n_obj is None and saved and saved.n_obj:
            problem = altered(problem, _n_obj=saved.n_obj)
        elif problem.fixed_n_obj is None and simulator:
            points = starting_points(problem, self.initial, 2**31)
            opening = open_with(simulator, first, seeds[0], points, self.algorithm.pop_size)
            problem = with_n_obj(problem, opening.n_obj)
        if history:
            history.scorer(problem)
        algorithm = self.algorithm.sized(problem.n_var, problem.n_obj)
        evaluations = plans.checked_budget(problem, algorithm, self.evaluations)
        runs, fuse = len(seeds) * (family or 1), self.fuse
        together = bool(saved or self.max_seconds or (history and self.stagnation))
        check_memory(problem, algorithm, runs, runs if together else 1, history, evaluations)
        if self.keep == "all":
            check_log_memory(problem, runs, evaluations)
        if fuse is None and not self.stagnation and (self.max_seconds or math.inf) > _BRIEF_SECONDS:
            fuse = is_long(runs, evaluations // algorithm.ask_size)
        plan = Plan(
            problem,
            evaluations,
            [algorithm] * runs,
            np.tile(np.array(seeds, np.int64), family or 1),
            None if family is None else np.repeat(np.arange(family, dtype=np.int32), len(seeds)),
            self.batch_args,
            starting_points(problem, self.initial, algorithm.pop_size or 0),
            opening,
            bool(fuse),
            self.keep == "all",
            simulator,
        )
        return plan, together

    def _config(self, plan: Plan) -> Header:
        history, stagnation, given = (
            self.history,
            self.stagnation,
            (plan.problem, plan.algorithms[0]),
        )
        return identity.configuration(*given, plan.evaluations, self.seeds) | {
            "initial": identity.digest(plan.initial),
            "batch_args": identity.digest(self.batch_args),
            "history": history and dataclasses.asdict(history) | {"record": list(history.record)},
            "stagnation": stagnation and dataclasses.asdict(stagnation),
            "keep": self.keep,
        }

    def _in_waves(
        self,
        plan: Plan,
        size: int,
        heading: Heading,
        resumed: Resumed | None,
        saved: Checkpoint | None,
        call: Call | None,
    ) -> Result:
        """So many runs at a time. With a checkpoint that is all of them."""
        outcomes, seconds, witness = list[Outcome](), np.zeros(2), Header()
        driver, label = None, f"{plan.algorithms[0].name} on {plan.problem.name}"
        try:
            with reporting(self.progress, len(plan) * plan.end, label) as report:
                for done in range(0, len(plan), size):
                    driver = Driver(
                        plan[done : done + size], self.history, self.stagnation, resumed
                    )
                    show = functools.partial(_show, report, done * plan.end, len(driver.plan))
                    deadline = time.monotonic() + (self.max_seconds or math.inf)
                    with (
                        saving(saved, driver, heading, call)
                        if saved and call
                        else nullcontext() as save
                    ):
                        driver.run(deadline, show, *filter(None, [save]))
                        outcome = driver.checked_outcome()
                    witness = witness or driver.witness()
                    seconds += (driver.compile_seconds, driver.run_seconds)
                    outcomes, driver = [*outcomes, outcome], None
        finally:
            if driver and (last := driver.salvaged()):
                outcomes.append(last)
                seconds += (driver.compile_seconds, driver.run_seconds)
            if outcomes:
                waiting = len(plan) - sum(len(outcome.evaluations) for outcome in outcomes)
                whole = Outcome.joined(outcomes + [outcomes[0].blank(waiting)] * bool(waiting))
                self.result = heading.named(plan.simulator).result(whole, seconds, witness)
        assert self.result is not None
        return self.result


def wave_size(problem: Problem, algorithm: Algorithm) -> int:
    """How many runs to hold at once: as many for each core or device, and at least one."""
    lanes = len(devices()) * worker_count()
    room = WAVE_BYTES if devices()[0].platform == "cpu" else device_memory_limit() // 16
    fitting = int(room // state_bytes(problem, algorithm))
    return max(fitting - fitting % lanes, lanes)


def _show(report: Callable[[int], object], before: int, runs: int, reached: int) -> None:
    report(before + reached * runs)
