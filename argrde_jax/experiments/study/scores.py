"""The scores of a study's runs."""

from typing import NamedTuple

import numpy as np

from argrde_jax.files import Header
from argrde_jax.indicators.sets import thinned
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import Scorer

_CURVE_REFERENCE = 1000  # points of the reference front that a convergence curve is scored on

Scores = dict[str, np.ndarray]


class Stored(NamedTuple):
    """A cell as its files have it. Each file's `mark_of` tells what its scores were made with."""

    result: Result
    scores: Scores
    marks: list[Header | None]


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


def compared(
    found: dict[str, Stored], scorer: Scorer, curves: bool
) -> tuple[dict[str, Scored], Scorer]:
    """One problem's cells, all scored in one box, and the scorer that has this box."""
    results = [cell.result for cell in found.values()]
    scorer = scorer.for_size(max(result.f.shape[-2] for result in results))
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


def revision_text(revisions: list[int]) -> str:
    return "+".join(map(str, revisions))
