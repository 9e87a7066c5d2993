"""The scores of a study's runs."""

from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from argrde_jax.results.result import Result
from argrde_jax.results.scorer import quietly, share, shared_box

if TYPE_CHECKING:  # it is slow to import
    from pandas import DataFrame


class Cells(Protocol):
    """What scoring needs of a study."""

    algorithms: list[str]
    problems: list[str]

    def cell(self, algorithm: str, problem: str) -> tuple[Result, dict[str, np.ndarray]] | None: ...


class Scored(NamedTuple):
    """A cell's runs, with "hv", "curve" and, given a reference front, "igd_plus" for each."""

    result: Result
    scores: dict[str, np.ndarray]


def problem_scores(study: Cells, problem: str, curves: bool = False) -> dict[str, Scored]:
    """The stored cells of one problem, by algorithm.

    Without a reference front, the hypervolume is a share of the box from the ideal point to 10%
    beyond the nadir point of the best points that any run found.
    """
    found = {name: study.cell(name, problem) for name in study.algorithms}
    cells = {name: Scored(*cell) for name, cell in found.items() if cell}
    unscored = [cell for cell in cells.values() if not cell.scores]
    if unscored:
        box = shared_box([result for result, _ in unscored])
        for result, scores in unscored:
            scores["hv"], approximate = quietly(share, result.minimized(), *box)
            scores["approximate"] = np.full(len(result.seeds), approximate)
            if curves:
                scores["curve"] = quietly(share, result.history["f"] * result.sign, *box)[0]
    return cells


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
        )
        for problem in study.problems
        for algorithm, (result, scores) in problem_scores(study, problem).items()
        for k, seed in enumerate(result.seeds)
    ]
    names = ["problem", "algorithm", "seed", "evaluations", "igd_plus", "hv", "seconds"]
    return pd.DataFrame(rows, columns=names)
