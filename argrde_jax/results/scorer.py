"""Scoring results. The box in which a hypervolume is measured is chosen here and nowhere else."""

import warnings
from collections.abc import Callable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from argrde_jax import indicators
from argrde_jax.errors import ResultWarning
from argrde_jax.indicators.sets import beyond_nadir, front_rows, sets_and_reference, thinned
from argrde_jax.results.result import Result

_CURVE_REFERENCE = 1000  # points of the reference front that a convergence curve is scored on


def corner_beyond(fronts: Result | np.ndarray, maximize: ArrayLike = False) -> np.ndarray:
    """A reference point 10% beyond a result's fronts, or a reference front, in the user's signs."""
    if isinstance(fronts, Result):
        return beyond_nadir(fronts.minimized()) * fronts.sign
    sign = np.where(maximize, -1, 1)
    return beyond_nadir(fronts * sign) * sign


def shared_box(results: Sequence[Result]) -> tuple[ArrayLike, ArrayLike]:
    """The ideal point of the best points that any run found, and a corner 10% beyond them."""
    points = np.concatenate([r.minimized().reshape(-1, len(r.sign)) for r in results])
    best = points[front_rows(points)].astype(float)
    return (best.min(0), beyond_nadir(best[None])) if len(best) else (0, 1)


def run_volumes(
    result: Result, front: np.ndarray | None, ref_point: ArrayLike | None
) -> tuple[np.ndarray, bool, ArrayLike | None]:
    """Each run's hypervolume, whether it is approximate, and its reference point if it has one.

    A given point decides the box; without one the reference front does, and then the result.
    """
    if ref_point is None and front is not None:
        return *quietly(volume_against, result, front), None
    ref_point = corner_beyond(result) if ref_point is None else ref_point
    return *quietly(indicators.hypervolume, result, ref_point), ref_point


def mean_and_deviation(values: np.ndarray) -> tuple[float, float]:
    is_defined = len(values) > 1 and np.isfinite(values).all()
    return float(values.mean()), float(values.std(ddof=1)) if is_defined else np.nan


def median_run(scores: Mapping[str, np.ndarray]) -> int:
    losses = scores["igd_plus"] if "igd_plus" in scores else -scores["hv"]
    return int(np.argsort(losses, kind="stable")[len(losses) // 2])


def quietly(indicator: Callable[..., np.ndarray], *args: object) -> tuple[np.ndarray, bool]:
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


def volume_against(sets: Result | np.ndarray, front: np.ndarray) -> np.ndarray:
    """PlatEMO's hypervolume if the front's maxima are positive, as it needs; else a share."""
    f, front = sets_and_reference(sets, front, 2)
    if (front.max(0) > 0).all():
        return indicators.normalized_hypervolume(f, front)
    return share(f, front.min(0), beyond_nadir(front))


def share(f: np.ndarray, ideal: ArrayLike, corner: ArrayLike) -> np.ndarray:
    """The part of a box that minimised sets dominate."""
    return indicators.hypervolume((f - ideal) / np.subtract(corner, ideal), 1)
