"""`sweep`: many settings of one algorithm, each with many seeds."""

import collections
import dataclasses
import math
from collections.abc import Callable, Generator, Iterable, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any, Literal, NamedTuple

import jax
import numpy as np
from numpy.typing import ArrayLike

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
from argrde_jax.experiments.sweep_folder import Part, SweepFolder
from argrde_jax.experiments.sweep_score import Loss, SweepScore
from argrde_jax.files import Header
from argrde_jax.problems.problem import Problem, counted
from argrde_jax.results.diagnose import diagnose
from argrde_jax.results.result import Result
from argrde_jax.results.sweep_result import Setting, SweepResult
from argrde_jax.store import identity, storage
from argrde_jax.store.sameness import Call
from argrde_jax.store.samples import of_answers
from argrde_jax.store.witness import CodeWitness, FunctionWitness

Report = Callable[[int], object]

_STORED_PARTS = 32  # so that there is work for several processes, and little to lose
_LEAST_GENERATIONS = 10  # in a round of halving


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
    score: SweepScore
    rows: int  # of each answer that are kept
    folder: SweepFolder | None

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
        self.witness: Header = {}

    def _parts(self, settings: Sequence[int], budget: int) -> Generator[_Part, None, None]:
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

    def _result(self, runs: np.ndarray, outcome: Outcome, seconds: Sequence[float]) -> Result:
        axes = {"seed": self.seeds[runs % len(self.seeds)].tolist()}
        heading = Heading(self.problem, axes, self.config, [self.algorithms[0].revision])
        return heading.result(outcome, seconds[0], seconds[1], self.witness)

    def _compute(self, part: _Part, budget: int, report: Report) -> Part:
        runs = part.runs
        settings, places = np.divmod(runs, len(self.seeds))
        algorithms = [self.algorithms[s] for s in settings]
        plan = Plan(self.problem, budget, algorithms, self.seeds[places], fuse=part.fuse)
        if self.folder:
            self.folder.call.functions.look_across(plan.step)
        driver = Driver(plan)
        driver.run(math.inf, lambda reached: report(self.done + reached * len(runs)))
        seconds, outcome = (driver.compile_seconds, driver.run_seconds), driver.outcome()
        result, seen = self._result(runs, outcome, seconds), driver.witness()
        self.witness = self.witness or seen
        scores = np.zeros(len(runs)) if self.score.needs_all_runs else self.score.values(result)
        arrays = {name: a[:, : self.rows] for name, a in outcome.answer._asdict().items()}
        arrays |= {"evaluations": outcome.evaluations, "nonfinite": outcome.nonfinite}
        header = {"config": self.config, "seconds": seconds, "revisions": result.revisions}
        stored = header, arrays | {"scores": scores}
        if self.folder:
            if "samples" in seen and not self.rows:  # the part holds no answers to try again
                best = of_answers(result.x, result.f, result.violation)
                seen = seen | {"samples": [*seen["samples"], best.stored()]}
            self.folder.write(budget, runs, (header | {"witness": seen}, stored[1]))
        diagnose(self.problem, result, driver.first_objectives)
        return stored

    def _recall(self, runs: np.ndarray, budget: int) -> Part | None:
        if not (self.folder and (part := self.folder.read(budget, runs))):
            return None
        if "runs" not in part[0] and not self.folder.call.assume_same:
            self._confirm_scores(runs, part, self.folder)
        return part

    def _confirm_scores(self, runs: np.ndarray, part: Part, folder: SweepFolder) -> None:
        """Format 1 did not record its reference front, so its scores are computed again."""
        (header, arrays), scorer = part, self.score.scorer
        if not (folder.call.front or self.score.loss):
            return
        if not self.rows or (scorer and not scorer.is_exact):
            message = f"{folder.path} does not record what it was scored with, so that is unchecked"
            return folder.call.warn("scores", message)
        answer = Population(arrays["x"], arrays["f"], arrays["violation"])  # type: ignore[arg-type]
        outcome = Outcome(answer, arrays["evaluations"], arrays["nonfinite"], {})
        scores = self.score.values(self._result(runs, outcome, header["seconds"]))
        if not np.allclose(scores, arrays["scores"], rtol=1e-6, atol=0, equal_nan=True):
            raise InputError(
                f"the sweep folder {folder.path} is from a different run: the reference front or "
                "the score has changed. Repeat the original call, or use another folder"
            )

    def run(self, settings: Sequence[int], budget: int, report: Report) -> None:
        parts = self._parts(settings, budget)
        if folder := self.folder:
            parts = claimed(list(parts), lambda p: folder.file(budget, p.runs).with_suffix(".lock"))
        with closing(parts):  # a traceback that is kept, as in a notebook, must not keep a lock
            for part in parts:
                runs = part.runs
                header, arrays = self._recall(runs, budget) or self._compute(part, budget, report)
                for name, a in arrays.items():
                    place: Any = (runs, *map(slice, a.shape[1:2]))  # fewer members leave rows
                    self.arrays[name][place] = a
                self.seconds += header["seconds"]
                self.done += budget * len(runs)
                report(self.done)


def _open_folder(
    path: Path, job: _Sweep, functions: FunctionWitness, runs: int, assume_same: bool
) -> SweepFolder:
    call, (_, scorer, loss) = Call.of(job.config, functions, job.algorithms, assume_same), job.score
    if loss:
        call.code["the score"] = CodeWitness({"score": loss})
    call.front = scorer.front_mark if scorer else None
    return SweepFolder(path, call, runs)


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
    score: str | Loss | None = None,
    ref_point: ArrayLike | None = None,
    keep: Literal["fronts", "scores"] = "fronts",
    halving: int | None = None,
    checkpoint: storage.FilePath | None = None,
    progress: Progress = False,
    assume_same: bool = False,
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
        assume_same: State that the code and the data are those of the parts in that folder,
            whatever has been edited. Sizes, settings and seeds must still agree.
    """
    problem, base = plans.checked_problem(problem), plans.checked_algorithm(algorithm)
    plans.refuse_tracing((problem, base, evaluations, seeds))
    if keep not in ("fronts", "scores"):
        raise unknown("value of keep:", keep, ("fronts", "scores"))
    halving = None if halving is None else whole_number("halving", halving, 2)
    (tried, grid), listed = expand(settings), plans.checked_seeds(seeds)
    functions = None if checkpoint is None else FunctionWitness(problem)
    problem = counted(problem)
    algorithms = [base.replace(**s).sized(problem.n_var, problem.n_obj) for s in tried]
    largest = max(algorithms, key=lambda a: a.pop_size or 0)
    if evaluations is None:
        evaluations = plans.checked_budget(problem, base.sized(problem.n_var, problem.n_obj), None)
    for each in algorithms:
        evaluations = plans.checked_budget(problem, each, evaluations)
    size, runs = largest.pop_size or 0, len(tried) * len(listed)
    ranking = SweepScore.of(problem, score, ref_point, size)
    if ranking.needs_all_runs and (keep == "scores" or halving):
        raise InputError(
            "to score runs as they finish, give ref_point=, score= or a reference front"
        )
    check_memory(problem, largest, runs if keep == "fronts" else runs // size)

    labels = [{k: identity.label(v) for k, v in setting.items()} for setting in tried]
    config = identity.configuration(problem, base, evaluations, listed) | {
        "settings": identity.digest(labels),
        "score": [ranking.name, "own" if ranking.loss else None],
        "ref_point": None if ref_point is None else np.asarray(ref_point, float).tolist(),
        "keep": keep,
        "halving": halving,
    }
    rounds = _rounds(len(tried), evaluations, _LEAST_GENERATIONS * size, halving)
    rows, alive = size * (keep == "fronts"), np.arange(len(tried))
    job = _Sweep(problem, algorithms, np.array(listed), config, ranking, rows, None)
    if checkpoint is not None and functions:
        every = len(listed) * sum(n for n, _ in rounds)
        job.folder = _open_folder(Path(checkpoint), job, functions, every, assume_same)
    total = len(listed) * sum(n * budget for n, budget in rounds)
    with reporting(progress, total, f"sweep of {base.name} on {problem.name}") as report:
        for n, budget in rounds:
            means = job.arrays["scores"].reshape(len(tried), -1).mean(1)[alive]
            losses = -means if ranking.is_volume else means
            alive = np.sort(alive[np.argsort(losses, kind="stable")[:n]])
            job.run(alive.tolist(), budget, report)

    a: dict[str, Any] = job.arrays
    axes = {"setting": list(range(len(tried)))} if grid is None else grid
    axes = {k: list(map(identity.label, v)) for k, v in axes.items()} | {"seed": list(listed)}
    outcome = Outcome(
        Population(a["x"], a["f"], a["violation"]), a["evaluations"], a["nonfinite"], {}
    )
    revisions = sorted(job.folder.revisions) if job.folder else [base.revision]
    result = Heading(problem, axes, config, revisions).result(
        outcome, job.seconds[0], job.seconds[1], job.witness
    )
    shape = result.evaluations.shape
    if ranking.scorer and ranking.is_volume:
        # Approximations are comparable only in one box, which the runs may have to decide.
        is_open = ranking.scorer.floor is None and not ranking.scorer.is_exact
        if ranking.needs_all_runs or (is_open and rows):
            ranking = ranking.around(result)
            a["scores"] = ranking.values(result)
        config["ref_point"] = ranking.scorer and ranking.scorer.box()["ref_point"]
    finished = np.isin(np.arange(len(tried)), alive).reshape(shape[:-1])
    return SweepResult(
        **vars(result), scores=a["scores"].reshape(shape), score_name=ranking.name,
        settings=labels, finished=finished, is_loss=ranking.loss is not None,
    )  # fmt: skip
