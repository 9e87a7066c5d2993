"""The scores of a study's runs."""

import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from argrde_jax import indicators
from argrde_jax.engine.result import Result
from argrde_jax.errors import ResultWarning
from argrde_jax.indicators.sets import beyond_nadir, front_rows, sets_and_reference, thinned

if TYPE_CHECKING:
    from argrde_jax.study.store import Study

_CURVE_REFERENCE = 1000  # points of the reference front that a convergence curve is scored on


class Scored(NamedTuple):
    """A cell's runs, with "hv", "curve" and, given a reference front, "igd_plus" for each."""

    result: Result
    scores: dict[str, np.ndarray]


def mean_and_deviation(values: np.ndarray) -> tuple[float, float]:
    is_defined = len(values) > 1 and np.isfinite(values).all()
    return float(values.mean()), float(values.std(ddof=1)) if is_defined else np.nan


def median_run(scores: Mapping[str, np.ndarray]) -> int:
    losses = scores["igd_plus"] if "igd_plus" in scores else -scores["hv"]
    return int(np.argsort(losses, kind="stable")[len(losses) // 2])


def quietly(indicator: Any, *args: Any) -> tuple[Any, bool]:
    """A hypervolume, and whether it is approximate, for callers that say so themselves."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        value = indicator(*args)
    return value, any(issubclass(w.category, ResultWarning) for w in caught)


def reference_scores(result: Result, front: np.ndarray) -> dict[str, np.ndarray]:
    few = thinned(front, _CURVE_REFERENCE) * result.sign
    volume, approximate = quietly(volume_against, result, front)
    return {
        "igd_plus": indicators.igd_plus(result, front),
        "hv": volume,
        "approximate": np.full(len(volume), approximate),
        "curve": indicators.igd_plus(result.history["f"] * result.sign, few),
    }


def volume_against(sets: Any, front: np.ndarray) -> np.ndarray:
    """PlatEMO's hypervolume if the front's maxima are positive, as it needs; else a share."""
    f, front = sets_and_reference(sets, front, 2)
    if (front.max(0) > 0).all():
        return indicators.normalized_hypervolume(f, front)
    return _share(f, front.min(0), beyond_nadir(front))


def _share(f: np.ndarray, ideal: np.ndarray, corner: np.ndarray) -> np.ndarray:
    return indicators.hypervolume((f - ideal) / (corner - ideal), 1)


def problem_scores(study: "Study", problem: str, curves: bool = False) -> dict[str, Scored]:
    """The stored cells of one problem, by algorithm.

    Without a reference front, the hypervolume is a share of the box from the ideal point to 10%
    beyond the nadir point of the best points that any run found.
    """
    found = {name: study.cell(name, problem) for name in study.algorithms}
    cells = {name: Scored(*cell) for name, cell in found.items() if cell}
    unscored = [cell for cell in cells.values() if not cell.scores]
    if unscored:
        points = np.concatenate([r.minimized().reshape(-1, len(r.sign)) for r, _ in unscored])
        best = points[front_rows(points)].astype(float)
        box = (best.min(0) if len(best) else 0, beyond_nadir(best[None]) if len(best) else 1)
        for result, scores in unscored:
            scores["hv"], approximate = quietly(_share, result.minimized(), *box)
            scores["approximate"] = np.full(len(result.seeds), approximate)
            if curves:
                scores["curve"] = quietly(_share, result.history["f"] * result.sign, *box)[0]
    return cells


def runs_frame(study: "Study") -> Any:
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
