"""`sweep`: many settings of one algorithm, each with many seeds."""

import collections
import dataclasses
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

from argrde_jax import indicators
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.state import Population
from argrde_jax.engine import plan as plans
from argrde_jax.engine.devices import check_memory
from argrde_jax.engine.driver import Driver
from argrde_jax.engine.forms import is_long
from argrde_jax.engine.minimize import WAVE_BYTES, wave_size
from argrde_jax.engine.outcome import Heading, Outcome
from argrde_jax.engine.plan import Plan
from argrde_jax.engine.progress import Progress, reporting
from argrde_jax.errors import InputError, unknown, whole_number
from argrde_jax.experiments.cluster import claimed
from argrde_jax.experiments.settings import expand
from argrde_jax.files import Header
from argrde_jax.problems.problem import Problem, counted
from argrde_jax.results.diagnose import diagnose
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import corner_beyond
from argrde_jax.results.sweep_result import Setting, SweepResult
from argrde_jax.store import identity, storage

Score = Callable[[Result], ArrayLike]
Report = Callable[[int], object]
Arrays = dict[str, np.ndarray]

_STORED_PARTS = 32  # so that there is work for several processes, and little to lose
_LEAST_GENERATIONS = 10  # in a round of halving


def _scorer(
    problem: Problem, score: str | Score | None, ref_point: ArrayLike | None
) -> tuple[str, Score | None]:
    """The score's name and function. There is none for a volume whose corner is not yet known."""
    if callable(score):
        return getattr(score, "__name__", "score").strip("<>"), score
    if score is None:
        score = "igd_plus" if problem.has_reference_front and ref_point is None else "hypervolume"
    if score in ("igd_plus", "igd", "gd"):
        front = problem.reference_front()
        return score, lambda result: getattr(indicators, score)(result, front)
    if score != "hypervolume":
        raise unknown("score", score, ("igd_plus", "igd", "gd", "hypervolume"))
    if ref_point is None and problem.has_reference_front:
        ref_point = corner_beyond(problem.reference_front(), problem.maximize)
    if ref_point is None:
        return score, None
    indicators.hypervolume(np.zeros((0, problem.n_obj)), ref_point)  # fails now if it does not fit
    return score, lambda result: indicators.hypervolume(result, ref_point)


class _Part(NamedTuple):
    runs: np.ndarray
    fuse: bool  # whether all the runs that share its program are worth a fused one


@dataclasses.dataclass
class _Sweep:
    """The runs of a sweep, numbered setting by setting, and the arrays that they fill."""

    problem: Problem
    algorithms: list[Algorithm]
    seeds: np.ndarray
    config: Header
    score: Score | None
    rows: int  # of each answer that are kept
    folder: Path | None

    def __post_init__(self) -> None:
        runs, dtype = len(self.algorithms) * len(self.seeds), self.problem.space.lower.dtype
        self.arrays = {
            "x": np.full((runs, self.rows, self.problem.n_var), np.nan, dtype),
            "f": np.full((runs, self.rows, self.problem.n_obj), np.nan, dtype),
            "violation": np.full((runs, self.rows), np.inf, dtype),
            "evaluations": np.zeros(runs, np.int32),
            "nonfinite": np.zeros(runs, np.int32),
            "scores": np.zeros(runs),
        }
        self.seconds = np.zeros(2)
        self.done = 0

    def check_folder(self) -> None:
        for path in sorted(self.folder.glob("part-*.npz"))[:1] if self.folder else ():
            header = storage.read(path, "sweep part")[0]
            identity.require_same(
                f"the sweep folder {self.folder}", header, self.config, self.problem
            )

    def _parts(self, settings: Sequence[int], budget: int) -> Iterator[_Part]:
        groups = collections.defaultdict(list)  # the settings that share a compiled program
        for setting in settings:
            groups[jax.tree.structure(self.algorithms[setting])].append(setting)
        for group in groups.values():
            algorithm, problem, n = self.algorithms[group[0]], self.problem, len(self.seeds)
            runs = (np.array(group)[:, None] * n + np.arange(n)).ravel()
            size = wave_size(problem, algorithm)
            if self.folder:  # the same on every machine
                size = WAVE_BYTES // algorithm.state_bytes(problem.n_var, problem.n_obj)
                size = max(min(size, max(len(runs) // _STORED_PARTS, n, 8)), 1)
            fuse = is_long(len(runs), budget // algorithm.ask_size)
            yield from (_Part(part, fuse) for part in np.array_split(runs, -(-len(runs) // size)))

    def _compute(self, part: _Part, budget: int, report: Report) -> tuple[Header, Arrays]:
        runs = part.runs
        settings, places = np.divmod(runs, len(self.seeds))
        algorithms = [self.algorithms[s] for s in settings]
        plan = Plan(self.problem, budget, algorithms, self.seeds[places], fuse=part.fuse)
        driver = Driver(plan)
        driver.run(math.inf, lambda reached: report(self.done + reached * len(runs)))
        seconds = (driver.compile_seconds, driver.run_seconds)
        outcome = driver.outcome()
        heading = Heading(self.problem, {"seed": plan.seeds.tolist()}, self.config)
        result = heading.result(outcome, *seconds)
        diagnose(self.problem, result, driver.batch.first_values)
        scores = (
            np.zeros(len(runs)) if self.score is None else np.asarray(self.score(result), float)
        )
        if scores.shape != runs.shape:
            raise InputError(
                f"score must give one number per run, {runs.shape}, not {scores.shape}"
            )
        arrays = {name: a[:, : self.rows] for name, a in outcome.answer._asdict().items()}
        arrays |= {
            "evaluations": outcome.evaluations,
            "nonfinite": outcome.nonfinite,
            "scores": scores,
        }
        evidence = identity.witness(self.problem, outcome.answer) if self.folder else None
        return {"config": self.config, "witness": evidence, "seconds": seconds}, arrays

    def run(self, settings: Sequence[int], budget: int, report: Report) -> None:
        def file(runs: np.ndarray) -> Path:
            return Path(self.folder or "", f"part-{budget}-{runs[0]}.npz")

        parts: Iterable[_Part] = self._parts(settings, budget)
        if self.folder:
            parts = claimed(list(parts), lambda part: file(part.runs).with_suffix(".lock"))
        for part in parts:
            runs = part.runs
            if self.folder and file(runs).exists():
                header, arrays = storage.read(file(runs), "sweep part")
            else:
                header, arrays = self._compute(part, budget, report)
                if self.folder:
                    storage.write(file(runs), "sweep part", header, arrays)
            for name, a in arrays.items():
                place: Any = (runs, *map(slice, a.shape[1:2]))  # a smaller population leaves rows
                self.arrays[name][place] = a
            self.seconds += header["seconds"]
            self.done += budget * len(runs)
            report(self.done)


def _rounds(
    settings: int, evaluations: int, least: int, factor: int | None
) -> list[tuple[int, int]]:
    """How many settings run in each round, and with what budget."""
    counts = [settings]
    while factor and counts[-1] > factor and evaluations // factor ** len(counts) >= least:
        counts.append(-(-counts[-1] // factor))
    return [
        (n, evaluations // (factor or 1) ** (len(counts) - 1 - k)) for k, n in enumerate(counts)
    ]


def sweep(
    problem: Problem,
    algorithm: Algorithm | str | None,
    settings: Mapping[str, Iterable[object]] | Sequence[Setting],
    evaluations: int | None = None,
    seeds: int | Sequence[int] = 1,
    *,
    score: str | Score | None = None,
    ref_point: ArrayLike | None = None,
    keep: Literal["fronts", "scores"] = "fronts",
    halving: int | None = None,
    checkpoint: storage.FilePath | None = None,
    progress: Progress = False,
) -> SweepResult:
    """Run every setting with every seed. Each run equals the matching `minimize` call.

    >>> from argrde_jax import get_problem
    >>> grid = {"crossover_eta": [5, 20], "mutation_eta": [5, 10, 20]}
    >>> sweep(get_problem("zdt1"), "nsga2", grid, evaluations=2_000, seeds=4).scores.shape
    (2, 3, 4)

    Args:
        settings: A grid `{option: values}`, or a list of `{option: value}` such as
            `sample_settings` gives. Options that change a shape compile once per value.
        evaluations: One budget for all; by default that of `algorithm` as given.
        score: "igd_plus" (the default with a reference front), "igd", "gd", "hypervolume", or a
            function from a `Result` to one number per run, smaller being better.
        ref_point: For the hypervolume. By default 10% beyond the reference front, or all fronts.
        keep: "scores" drops each run's points once they are scored.
        halving: A factor k. Every setting first runs on a small budget; the best 1 / k then run
            again with k times as much, until the full budget is reached.
        checkpoint: A folder for finished parts. The same call resumes it, and processes that make
            the same call at the same time share the work.
    """
    problem, base = plans.checked_problem(problem), plans.checked_algorithm(algorithm)
    plans.refuse_tracing((problem, base, evaluations, seeds))
    if keep not in ("fronts", "scores"):
        raise unknown("value of keep:", keep, ("fronts", "scores"))
    halving = None if halving is None else whole_number("halving", halving, 2)
    (tried, grid), listed = expand(settings), plans.checked_seeds(seeds)
    problem = counted(problem)
    algorithms = [base.replace(**s).sized(problem.n_var, problem.n_obj) for s in tried]
    largest = max(algorithms, key=lambda a: a.pop_size or 0)
    if evaluations is None:
        evaluations = plans.checked_budget(problem, base.sized(problem.n_var, problem.n_obj), None)
    for each in algorithms:
        evaluations = plans.checked_budget(problem, each, evaluations)
    name, scorer = _scorer(problem, score, ref_point)
    if scorer is None and (keep == "scores" or halving):
        raise InputError(
            "to score runs as they finish, give ref_point=, score= or a reference front"
        )
    size, runs = largest.pop_size or 0, len(tried) * len(listed)
    check_memory(problem, largest, runs if keep == "fronts" else runs // size)

    labels = [{k: identity.label(v) for k, v in setting.items()} for setting in tried]
    config = identity.configuration(problem, base, evaluations, listed) | {
        "settings": identity.digest(labels),
        "score": [name, identity.source_digest([score]) if callable(score) else None],
        "ref_point": None if ref_point is None else np.asarray(ref_point, float).tolist(),
        "keep": keep,
        "halving": halving,
    }
    folder = None if checkpoint is None else Path(checkpoint)
    if folder:
        storage.check_writable(folder / "part")
    job = _Sweep(
        problem, algorithms, np.array(listed), config, scorer, size * (keep == "fronts"), folder
    )
    job.check_folder()
    alive, rounds = (
        np.arange(len(tried)),
        _rounds(len(tried), evaluations, _LEAST_GENERATIONS * size, halving),
    )
    total = len(listed) * sum(n * budget for n, budget in rounds)
    with reporting(progress, total, f"sweep of {base.name} on {problem.name}") as report:
        for n, budget in rounds:
            means = job.arrays["scores"].reshape(len(tried), -1).mean(1)[alive]
            alive = np.sort(
                alive[np.argsort(-means if name == "hypervolume" else means, kind="stable")[:n]]
            )
            job.run(alive.tolist(), budget, report)

    a: dict[str, Any] = job.arrays
    axes = {"setting": list(range(len(tried)))} if grid is None else grid
    axes = {k: list(map(identity.label, v)) for k, v in axes.items()} | {"seed": list(listed)}
    outcome = Outcome(
        Population(a["x"], a["f"], a["violation"]), a["evaluations"], a["nonfinite"], {}
    )
    result = Heading(problem, axes, config).result(outcome, *job.seconds)
    shape = result.evaluations.shape
    if scorer is None:
        corner = corner_beyond(result)
        a["scores"], config["ref_point"] = indicators.hypervolume(result, corner), corner.tolist()
    finished = np.isin(np.arange(len(tried)), alive).reshape(shape[:-1])
    return SweepResult(
        **vars(result), scores=a["scores"].reshape(shape), score_name=name, settings=labels,
        finished=finished,
    )  # fmt: skip
