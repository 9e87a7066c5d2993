"""The scores of a study's runs."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from argrde_jax.files import Header
from argrde_jax.indicators.sets import thinned
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import Scorer

if TYPE_CHECKING:  # it is slow to import
    from pandas import DataFrame

_CURVE_REFERENCE = 1000  # points of the reference front that a convergence curve is scored on

Scores = dict[str, np.ndarray]


class Stored(NamedTuple):
    """A cell as its files have it. Each file's `mark_of` tells what its scores were made with."""

    result: Result
    scores: Scores
    marks: list[Header | None]


class Cells(Protocol):
    """What scoring needs of a study."""

    algorithms: list[str]
    problems: list[str]

    def stored(self, algorithm: str, problem: str) -> Stored | None: ...

    def scorer(self, problem: str, sign: np.ndarray) -> Scorer: ...


class Scored(NamedTuple):
    """A cell's runs, with "hv", "curve" and, given a reference front, "igd_plus" for each."""

    result: Result
    scores: Scores


def mark_of(scorer: Scorer) -> Header:
    """All that scores depend on. Stored ones are used only while this stays the same."""
    method = {"exact": True} if scorer.is_exact else {"exact": False, "checked": True}
    return {"front": scorer.front_mark} | method | scorer.box()


def scores_of(result: Result, scorer: Scorer, curves: bool = True) -> Scores:
    f = result.minimized()
    volumes = scorer.volumes(f)
    scores = {"hv": volumes.values, "approximate": np.full(len(f), volumes.approximate)}
    if scorer.front is not None:
        scores["igd_plus"] = scorer.distance("igd_plus", f)
    if curves and "f" in result.history:
        course = result.history["f"] * result.sign
        if scorer.front is None:
            scores["curve"] = scorer.volumes(course).values
        else:
            few = Scorer(scorer.sign, front=thinned(scorer.front, _CURVE_REFERENCE))
            scores["curve"] = few.distance("igd_plus", course)
    return scores


def compared(study: Cells, problem: str, curves: bool) -> tuple[dict[str, Scored], Scorer | None]:
    """The stored cells of one problem by algorithm, and the scorer that they share."""
    found = {name: cell for name in study.algorithms if (cell := study.stored(name, problem))}
    if not found:
        return {}, None
    results = [cell.result for cell in found.values()]
    scorer = study.scorer(problem, results[0].sign).for_size(max(r.f.shape[-2] for r in results))
    scorer = scorer.around([result.minimized() for result in results])
    mark = None if scorer.front is None else mark_of(scorer)
    cells = {}
    for name, (result, stored, marks) in found.items():
        scores = stored
        if mark is None or any(other != mark for other in marks):
            scores = scores_of(result, scorer, curves)
            # A curve's points were not kept, so it stands only if the front is still the same.
            old, new = (each.get("igd_plus", np.nan) for each in (stored, scores))
            if "curve" in stored and np.allclose(old, new, rtol=1e-9, atol=0):
                scores["curve"] = stored["curve"]
        cells[name] = Scored(result, scores)
    return cells, scorer


def problem_scores(study: Cells, problem: str, curves: bool = False) -> dict[str, Scored]:
    """The stored cells of one problem, by algorithm."""
    return compared(study, problem, curves)[0]


def revision_text(revisions: list[int]) -> str:
    return "+".join(map(str, revisions))


def runs_frame(study: Cells) -> "DataFrame":
    import pandas as pd

    rows = [
        (
            problem,
            algorithm,
            seed,
            int(result.evaluations[k]),
            scores["igd_plus"][k] if "igd_plus" in scores else np.nan,
            scores["hv"][k],
            result.run_seconds / len(result.seeds),
            revision_text(result.revisions),
        )
        for problem in study.problems
        for algorithm, (result, scores) in problem_scores(study, problem).items()
        for k, seed in enumerate(result.seeds)
    ]
    names = ["problem", "algorithm", "seed", "evaluations", "igd_plus", "hv", "seconds", "revision"]
    return pd.DataFrame(rows, columns=names)
