"""A sweep's runs, made part by part: here, by processes that share a folder, or on an executor."""

import collections
import dataclasses
import math
from collections.abc import Callable, Generator, Sequence
from contextlib import closing
from typing import Any, NamedTuple

import jax
import numpy as np

from argrde_jax._xla.precision import running_in
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.state import Population
from argrde_jax.engine.calls import simulator_for
from argrde_jax.engine.devices import descent_bytes
from argrde_jax.engine.driver import Driver
from argrde_jax.engine.forms import is_long
from argrde_jax.engine.outcome import Heading, Outcome
from argrde_jax.engine.plan import Plan
from argrde_jax.engine.runs import WAVE_BYTES, wave_size
from argrde_jax.errors import InputError, TooCoarseError
from argrde_jax.experiments.cluster import claimed
from argrde_jax.experiments.remote import Remote
from argrde_jax.experiments.sweep_folder import Part, SweepFolder
from argrde_jax.experiments.sweep_score import SweepScore
from argrde_jax.files import Header
from argrde_jax.host.simulator import Simulator
from argrde_jax.problems.problem import Problem, in_float64
from argrde_jax.results import columns
from argrde_jax.results.diagnose import diagnose
from argrde_jax.results.failures import Failure
from argrde_jax.results.result import Result
from argrde_jax.store.samples import of_answers

Report = Callable[[int], object]

_STORED_PARTS = 32  # so that there is work for several processes, and little to lose


class _Part(NamedTuple):
    runs: np.ndarray
    fuse: bool  # whether all the runs that share its program are worth a fused one


class _Computed(NamedTuple):
    outcome: Outcome
    seconds: tuple[float, float]
    witness: Header
    precision: str


def _run_part(
    problem: Problem,
    algorithms: Sequence[Algorithm],
    seeds: np.ndarray,
    part: _Part,
    budget: int,
    simulator: Simulator | None = None,
    show: Report = lambda _: None,
    keep: Callable[[Outcome], None] | None = None,
) -> _Computed:
    """In this process or in a worker. `keep` gets the runs so far if an exception ends them."""
    settings, places = np.divmod(part.runs, len(seeds))
    if simulator is None and problem.model.host:  # it calls in this thread, and holds no worker
        simulator = simulator_for(problem, [problem.args], False)

    def attempt(problem: Problem) -> _Computed:
        with running_in(problem.precision):
            plan = Plan(
                problem, budget, [algorithms[s] for s in settings], seeds[places],
                fuse=part.fuse, simulator=simulator, numbers=part.runs,
            )  # fmt: skip
            driver = Driver(plan)
            try:
                driver.run(math.inf, show)
                outcome = driver.checked_outcome()
            except BaseException:
                if keep and (salvaged := driver.salvaged()):
                    keep(salvaged)
                raise
            seconds = driver.compile_seconds, driver.run_seconds
            return _Computed(outcome, seconds, driver.witness(), problem.precision)

    try:
        return attempt(problem)
    except TooCoarseError as error:
        reason = str(error)
    return attempt(in_float64(problem, reason))


@dataclasses.dataclass
class SweepRuns:
    """The runs of a sweep, numbered setting by setting, and the arrays that they fill."""

    problem: Problem
    algorithms: list[Algorithm]
    seeds: np.ndarray
    config: Header
    score: SweepScore
    rows: int  # of each answer that are kept
    executor: Any  # for whole parts, or None
    folder: SweepFolder | None = None
    simulator: Simulator | None = None

    def __post_init__(self) -> None:
        runs, dtype = len(self.algorithms) * len(self.seeds), self.problem.space.lower.dtype
        self.arrays = {
            "x": np.full((runs, self.rows, self.problem.n_var), np.nan, dtype),
            "f": np.full((runs, self.rows, self.problem.n_obj), np.nan, dtype),
            "violation": np.full((runs, self.rows), np.inf, dtype),
            "evaluations": np.zeros(runs, np.int32),
            "nonfinite": np.zeros(runs, np.int32),
            "scores": np.full(runs, np.nan),
        }
        self.extra: columns.Columns = {}
        self.failures: dict[int, list[Failure]] = {}  # by run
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
            if self.folder or self.executor is not None:  # the same on every machine
                held = algorithm.state_bytes(problem.n_var, problem.n_obj)
                size = WAVE_BYTES // (held + descent_bytes(problem, algorithm))
                size = max(min(size, max(len(runs) // _STORED_PARTS, n, 8)), 1)
            fuse = is_long(len(runs), budget // algorithm.ask_size)
            yield from (_Part(part, fuse) for part in np.array_split(runs, -(-len(runs) // size)))

    def _result(self, runs: np.ndarray, outcome: Outcome, seconds: Sequence[float]) -> Result:
        axes = {"seed": self.seeds[runs % len(self.seeds)].tolist()}
        heading = Heading(self.problem, axes, self.config, [self.algorithms[0].revision])
        return heading.result(outcome, seconds, self.witness)

    def _compute(self, part: _Part, budget: int, report: Report) -> _Computed:
        def show(reached: int) -> None:
            report(self.done + reached * len(part.runs))

        def keep(outcome: Outcome) -> None:
            unscored = self._part(outcome, self.config, (0, 0), np.full(len(part.runs), np.nan))
            self._take(part.runs, 0, unscored, lambda _: None)

        given = self.problem, self.algorithms, self.seeds, part, budget
        return _run_part(*given, self.simulator, show, keep)

    def _part(
        self, outcome: Outcome, config: Header, seconds: Sequence[float], scores: np.ndarray
    ) -> Part:
        arrays = {name: a[:, : self.rows] for name, a in outcome.answer._asdict().items()}
        arrays |= {"evaluations": outcome.evaluations, "nonfinite": outcome.nonfinite}
        arrays |= columns.stored("extra", {k: a[:, : self.rows] for k, a in outcome.extra.items()})
        header = {"config": config, "seconds": seconds, "revisions": [self.algorithms[0].revision]}
        return header | {"failures": list(map(list, outcome.failures))}, arrays | {"scores": scores}

    def _scored(self, runs: np.ndarray, budget: int, computed: _Computed) -> Part:
        """The part as it is stored, and in the folder if there is one."""
        outcome, seconds, seen, precision = computed
        result = self._result(runs, outcome, seconds)
        self.witness = self.witness or seen
        scores = np.zeros(len(runs)) if self.score.needs_all_runs else self.score.values(result)
        config = self.config | {"problem": self.config["problem"] | {"precision": precision}}
        stored = header, _ = self._part(outcome, config, seconds, scores)
        if self.folder:
            if "samples" in seen and not self.rows:  # the part holds no answers to try again
                best = of_answers(result.x, result.f, result.violation)
                seen = seen | {"samples": [*seen["samples"], best.stored()]}
            self.folder.write(budget, runs, (header | {"witness": seen}, stored[1]))
        diagnose(result)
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

    def _take(self, runs: np.ndarray, budget: int, stored: Part, report: Report) -> None:
        header, arrays = stored
        if header["config"]["problem"]["precision"] == "float64":
            self.config["problem"]["precision"] = "float64"
        for name, whole in self.arrays.items():
            whole = self.arrays[name] = whole.astype(
                np.result_type(whole, arrays[name]), copy=False
            )
            place: Any = (runs, *map(slice, arrays[name].shape[1:2]))  # fewer members leave rows
            whole[place] = arrays[name]
        shape = self.arrays["violation"].shape
        columns.put(self.extra, shape, runs, columns.from_stored("extra", arrays))
        self.failures |= {run: [] for run in runs.tolist()}
        for failure in map(Failure.from_stored, header.get("failures", ())):
            run = int(runs[failure.run])
            self.failures[run].append(failure._replace(run=run))
        self.seconds += header["seconds"]
        self.done += budget * len(runs)
        report(self.done)

    def _claimed(self, parts: list[_Part], budget: int) -> closing[Generator[_Part, None, None]]:
        """To be closed, since a traceback that is kept, as in a notebook, must not keep a lock."""
        if (folder := self.folder) is None:
            return closing(part for part in parts)
        return closing(claimed(parts, lambda p: folder.file(budget, p.runs).with_suffix(".lock")))

    def _finish(
        self, parts: list[_Part], budget: int, report: Report, computed: _Computed | None = None
    ) -> None:
        with self._claimed(parts, budget) as mine:
            for part in mine:
                if not (stored := self._recall(part.runs, budget)):
                    if self.folder:
                        step = self.algorithms[part.runs[0] // len(self.seeds)].ask_size
                        self.folder.call.functions.look_across(step)
                    found = computed or self._compute(part, budget, report)
                    stored = self._scored(part.runs, budget, found)
                self._take(part.runs, budget, stored, report)

    def run(self, settings: Sequence[int], budget: int, report: Report) -> None:
        parts, folder = list(self._parts(settings, budget)), self.folder
        if self.executor is None:
            return self._finish(parts, budget, report)
        with closing(Remote(self.executor)) as remote:
            sent = remote.sent(self.problem, self.algorithms, self.seeds)
            for part in parts:
                if folder and folder.file(budget, part.runs).exists():
                    self._finish([part], budget, report)
                else:
                    remote.submit(part, _run_part, sent, part, budget)
            for part, future in remote.finished():
                self._finish([part], budget, report, future.result())

    def outcome(self) -> Outcome:
        x, f, violation, spent, nonfinite, _ = self.arrays.values()
        failures = [failure for run in sorted(self.failures) for failure in self.failures[run]]
        answer = Population(x, f, violation)  # type: ignore[arg-type]
        return Outcome(answer, spent, nonfinite, {}, self.extra, failures)
