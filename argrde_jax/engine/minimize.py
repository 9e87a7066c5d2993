"""`minimize`: many runs of one algorithm on one problem."""

import dataclasses
import functools
import math
import numbers
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Literal

import numpy as np
from jaxtyping import PyTree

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
from argrde_jax.errors import InputError, unknown
from argrde_jax.files import FilePath
from argrde_jax.problems.problem import Problem, altered, with_n_obj
from argrde_jax.results.diagnose import diagnose
from argrde_jax.results.result import Result
from argrde_jax.store import identity
from argrde_jax.store.calls import call_of
from argrde_jax.store.checkpoint import CURE, Checkpoint
from argrde_jax.store.sameness import Call
from argrde_jax.store.witness import FunctionWitness

WAVE_BYTES = 2**26  # of live states, where the runs need not all advance together
_BRIEF_SECONDS = 30  # a time limit within which fusing cannot pay, whatever the budget


def minimize(
    problem: Problem,
    algorithm: Algorithm | str | None = None,
    evaluations: int | None = None,
    seeds: int | Sequence[int] = 1,
    *,
    initial: PyTree = None,
    batch_args: PyTree = None,
    history: History | bool | int | str | Sequence[str] | None = None,
    keep: Literal["fronts", "all"] = "fronts",
    checkpoint: FilePath | None = None,
    max_seconds: float | None = None,
    stagnation: Stagnation | int | None = None,
    progress: Progress = False,
    fuse: bool | None = None,
    assume_same: bool = False,
) -> Result:
    """Run an algorithm on a problem, once per seed.

    Args:
        problem: A `Problem`.
        algorithm: An algorithm or its name; `ar-rgdemo-plus` by default.
        evaluations: The budget of each run, first population included. By default the paper's for a
            benchmark, and otherwise 500 populations.
        seeds: A count, or the seeds themselves. A run depends on its own seed alone.
        initial: Up to `pop_size` starting points (k, D), shared by all runs.
        batch_args: The problem's `args` with a leading axis K; the result gains that axis.
        history: A `History`, or for short True, an interval in generations, or what to record.
        keep: "all" keeps every evaluation too, for `Result.evaluated`.
        checkpoint: A file that is kept up to date, and resumed if it exists. A host function's
            calls go into a journal beside it as they finish.
        max_seconds: Stop after about this long, not counting compilation.
        stagnation: A `Stagnation`, or its number of generations. Each run stops on its own.
        progress: True for a bar, or a function of (evaluations done, total).
        fuse: Whether to compile the function into the algorithm, which takes seconds and makes runs
            quicker. The result is the same. By default, if this call alone repays it.
        assume_same: State that the code and the data are those of the checkpoint, whatever has been
            edited. Sizes, options and seeds must still agree.

    Returns:
        The final population of every run, with a leading axis of seeds.

    >>> ar.minimize(ar.get_problem("zdt1"), "nsga2", evaluations=2_000, seeds=3).f.shape
    (3, 100, 2)
    """
    problem, algorithm = plans.checked_problem(problem), plans.checked_algorithm(algorithm)
    plans.refuse_tracing((problem, algorithm, evaluations, seeds, initial, batch_args))
    plans.refuse_stacks(problem, algorithm)
    history, stagnation = History.of(history), Stagnation.of(stagnation)
    if max_seconds is not None and not (isinstance(max_seconds, numbers.Real) and max_seconds > 0):
        raise InputError(f"max_seconds must be a positive number, not {max_seconds!r}")
    if keep not in ("fronts", "all"):
        raise unknown("value of keep:", keep, ("fronts", "all"))
    if history and "igd_plus" in history.record:
        problem.reference_front()
    listed = plans.checked_seeds(seeds)
    family = None if batch_args is None else plans.family_size(problem, batch_args)
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    given, opening, simulator = problem, None, None
    count = (family or 0) if problem.model.host else bool(family)  # only a simulator needs them all
    members = [plans.member_of(problem, batch_args, k) for k in range(count)] or [problem]
    # Before any call, so that what the function changes by itself can be told from an edit.
    functions = FunctionWitness(members[0], batch_args) if saved else None
    with ExitStack() as stack:
        if problem.model.host:
            simulator = simulator_for(problem, [each.args for each in members], bool(saved))
            stack.enter_context(simulator)
        if saved and functions:
            calls = call_of(functions, batch_args, assume_same)
            saved.calls.require_same(calls, CURE)
            if simulator:
                saved.calls.recall(simulator)
                stack.enter_context(saved.calls.kept(simulator, calls))
        if problem.fixed_n_obj is None and saved and saved.n_obj:
            problem = altered(problem, _n_obj=saved.n_obj)
        elif problem.fixed_n_obj is None and simulator:
            points = starting_points(problem, initial, 2**31)
            opening = open_with(simulator, members[0], listed[0], points, algorithm.pop_size)
            problem = with_n_obj(problem, opening.n_obj)
        scorer = history.scorer(problem) if history else None
        algorithm = algorithm.sized(problem.n_var, problem.n_obj)
        evaluations = plans.checked_budget(problem, algorithm, evaluations)
        runs = len(listed) * (family or 1)
        together = bool(saved or max_seconds or (history and stagnation))
        check_memory(problem, algorithm, runs, runs if together else 1, history, evaluations)
        if keep == "all":
            check_log_memory(problem, runs, evaluations)
        if fuse is None and not stagnation and (max_seconds or math.inf) > _BRIEF_SECONDS:
            fuse = is_long(runs, evaluations // algorithm.ask_size)
        plan = Plan(
            problem,
            evaluations,
            [algorithm] * runs,
            np.tile(np.array(listed, np.int64), family or 1),
            None if family is None else np.repeat(np.arange(family, dtype=np.int32), len(listed)),
            batch_args,
            starting_points(problem, initial, algorithm.pop_size or 0),
            opening,
            bool(fuse),
            keep == "all",
            simulator,
        )
        axes = ({} if family is None else {"problem": list(range(family))}) | {"seed": list(listed)}
        config = identity.configuration(problem, algorithm, evaluations, listed) | {
            "initial": identity.digest(plan.initial),
            "batch_args": identity.digest(batch_args),
            "history": history and dataclasses.asdict(history) | {"record": list(history.record)},
            "stagnation": stagnation and dataclasses.asdict(stagnation),
            "keep": keep,
        }
        resumed, call = None, None
        if saved and functions:
            call = Call.of(config, functions, [algorithm], assume_same)
            call.front = scorer.front_mark if scorer else None
            resumed = saved.resume(call, plan.first_problem)
            with_n_obj(given, problem.n_obj)  # only now, since a refusal must leave it as it was
        warn_if_small(problem, algorithm, evaluations)
        revisions = (saved and saved.revisions) or [algorithm.revision]
        heading = Heading(problem, axes, config, revisions)
        size = runs if together else wave_size(problem, algorithm)
        label = f"{algorithm.name} on {problem.name}"
        report = stack.enter_context(reporting(progress, runs * plan.end, label))
        outcomes, seconds = [], np.zeros(2)
        for done in range(0, runs, size):
            driver = Driver(plan[done : done + size], history, stagnation, resumed)
            listeners: list[Callable[[int], None]] = [
                functools.partial(_show, report, done * plan.end, len(driver.plan))
            ]
            if saved and call:  # and so there is one wave
                listeners.append(stack.enter_context(saving(saved, driver, heading, call)))
            driver.run(time.monotonic() + (max_seconds or math.inf), *listeners)
            outcomes.append(driver.outcome())
            seconds += (driver.compile_seconds, driver.run_seconds)
            if not done:
                witness, first_objectives = driver.witness(), driver.first_objectives
    result = heading.result(Outcome.joined(outcomes), seconds[0], seconds[1], witness)
    diagnose(plan.first_problem, result, first_objectives)
    return result


def wave_size(problem: Problem, algorithm: Algorithm) -> int:
    """How many runs to hold at once: as many for each core or device, and at least one."""
    lanes = len(devices()) * worker_count()
    room = WAVE_BYTES if devices()[0].platform == "cpu" else device_memory_limit() // 16
    fitting = int(room // state_bytes(problem, algorithm))
    return max(fitting - fitting % lanes, lanes)


def _show(report: Callable[[int], object], before: int, runs: int, reached: int) -> None:
    report(before + reached * runs)
