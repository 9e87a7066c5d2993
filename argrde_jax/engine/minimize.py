"""`minimize`: many runs of one algorithm on one problem."""

import dataclasses
import functools
import math
import numbers
import time
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import jax
import numpy as np

from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.start import starting_points
from argrde_jax.engine import plan as plans
from argrde_jax.engine.devices import (
    device_memory_limit,
    memory_limit,
    require_memory,
    worker_count,
)
from argrde_jax.engine.driver import Driver
from argrde_jax.engine.history import History
from argrde_jax.engine.host_batch import learn_n_obj
from argrde_jax.engine.outcome import Heading
from argrde_jax.engine.plan import Plan
from argrde_jax.engine.progress import Progress, reporting
from argrde_jax.engine.saving import saving
from argrde_jax.engine.stagnation import Stagnation
from argrde_jax.errors import InputError
from argrde_jax.problems.problem import Problem
from argrde_jax.results.diagnose import diagnose
from argrde_jax.results.result import Result
from argrde_jax.store import identity, storage
from argrde_jax.store.checkpoint import Checkpoint

WAVE_BYTES = 2**26  # of live states, where the runs need not all advance together


def minimize(
    problem: Problem,
    algorithm: Algorithm | str | None = None,
    evaluations: int | None = None,
    seeds: int | Sequence[int] = 1,
    *,
    initial: Any = None,
    batch_args: Any = None,
    history: Any = None,
    checkpoint: storage.FilePath | None = None,
    max_seconds: float | None = None,
    stagnation: Stagnation | int | None = None,
    progress: Progress = False,
) -> Result:
    """Run an algorithm on a problem, once per seed.

    >>> from argrde_jax import get_problem
    >>> minimize(get_problem("zdt1"), "nsga2", evaluations=2_000, seeds=3).f.shape
    (3, 100, 2)

    Args:
        algorithm: An algorithm or its name; `ar-rgdemo-plus` by default.
        evaluations: The budget of each run, first population included. By default the paper's
            for a benchmark, and otherwise 500 populations.
        seeds: A count, or the seeds themselves. A run depends on its own seed alone.
        initial: Up to `pop_size` starting points (k, D), shared by all runs.
        batch_args: The problem's `args` with a leading axis K; the result gains that axis.
        history: A `History`, or for short True, an interval in generations, or what to record.
        checkpoint: A file that is kept up to date, and resumed if it exists.
        max_seconds: Stop after about this long, not counting compilation.
        stagnation: A `Stagnation`, or its number of generations. Each run stops on its own.
        progress: True for a bar, or a function of (evaluations done, total).
    """
    problem, algorithm = plans.checked_problem(problem), plans.checked_algorithm(algorithm)
    history, stagnation = History.of(history), Stagnation.of(stagnation)
    if max_seconds is not None and not (isinstance(max_seconds, numbers.Real) and max_seconds > 0):
        raise InputError(f"max_seconds must be a positive number, not {max_seconds!r}")
    if history and "igd_plus" in history.record:
        problem.reference_front()
    listed = plans.checked_seeds(seeds)
    family = None if batch_args is None else plans.family_size(problem, batch_args)
    saved = None if checkpoint is None else Checkpoint(checkpoint)
    if saved and saved.n_obj and not problem.knows_n_obj:
        problem.note_objectives(saved.n_obj)
    if not problem.knows_n_obj:
        args = problem.args if family is None else jax.tree.map(lambda a: a[0], batch_args)
        learn_n_obj(problem, listed[0], args, starting_points(problem, initial, 2**31))
    algorithm = algorithm.sized(problem.n_var, problem.n_obj)
    evaluations = plans.checked_budget(problem, algorithm, evaluations)
    runs, together = (
        len(listed) * (family or 1),
        bool(saved or max_seconds or (history and stagnation)),
    )
    check_memory(problem, algorithm, runs, runs if together else 1, history, evaluations)
    plan = Plan(
        problem,
        evaluations,
        [algorithm] * runs,
        np.tile(np.array(listed, np.int64), family or 1),
        None if family is None else np.repeat(np.arange(family, dtype=np.int32), len(listed)),
        batch_args,
        starting_points(problem, initial, algorithm.pop_size or 0),
    )
    axes = ({} if family is None else {"problem": list(range(family))}) | {"seed": list(listed)}
    config = identity.configuration(problem, algorithm, evaluations, listed) | {
        "initial": identity.digest(plan.initial),
        "batch_args": identity.digest(batch_args),
        "history": history and dataclasses.asdict(history) | {"record": list(history.record)},
        "stagnation": stagnation and dataclasses.asdict(stagnation),
    }
    heading = Heading(problem, axes, config)
    resumed = saved.resume(config, plan.first_problem) if saved else None
    size = runs if together else wave_size(problem, algorithm)
    outcomes, seconds = [], np.zeros(2)
    with reporting(progress, runs * plan.end, f"{algorithm.name} on {problem.name}") as report:
        for first in range(0, runs, size):
            driver = Driver(plan[first : first + size], history, stagnation, resumed)
            with ExitStack() as stack:
                listeners = [functools.partial(_show, report, first * plan.end, len(driver.plan))]
                if saved:
                    listeners.append(stack.enter_context(saving(saved, driver, heading)))
                driver.run(time.monotonic() + (max_seconds or math.inf), *listeners)
            outcomes.append(driver.outcome())
            seconds += (driver.batch.compile_seconds, driver.run_seconds)
    result = heading.result(jax.tree.map(lambda *parts: np.concatenate(parts), *outcomes), *seconds)
    diagnose(plan.first_problem, result, getattr(driver.batch, "first_values", None))
    return result


def _show(report: Any, before: int, runs: int, reached: int) -> None:
    report(before + reached * runs)


def wave_size(problem: Problem, algorithm: Algorithm) -> int:
    """How many runs to hold at once: as many for each core or device, and at least one."""
    lanes = jax.local_device_count() * worker_count()
    room = WAVE_BYTES if jax.default_backend() == "cpu" else device_memory_limit() // 16
    fitting = int(room // algorithm.state_bytes(problem.n_var, problem.n_obj))
    return max(fitting - fitting % lanes, lanes)


def check_memory(
    problem: Problem,
    algorithm: Algorithm,
    kept: int,
    live: int = 1,
    history: History | None = None,
    evaluations: int = 0,
) -> None:
    """Refuse a request for `kept` answers, with `live` runs held at once, that cannot fit."""
    size = algorithm.pop_size or 0
    state = algorithm.state_bytes(problem.n_var, problem.n_obj)
    require_memory(4 * state, device_memory_limit(), "lower pop_size")
    answer = plans.population_bytes(problem, size)
    answer += history.bytes_per_run(problem, size, evaluations) if history else 0
    cure = "ask for fewer runs or less history, or sweep with keep='scores'"
    require_memory(2 * kept * answer + 3 * live * state, memory_limit(), cure)
