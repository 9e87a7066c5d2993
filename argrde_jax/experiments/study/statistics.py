"""Comparing algorithms: rank-sum tests against a baseline, and Friedman ranks."""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import stats

LEVEL = 0.05
BETTER, WORSE, TIE = "better", "worse", "tie"
TOO_FEW = "too few runs"  # no outcome of so few could have been significant

Samples = Mapping[tuple[str, str], np.ndarray]  # by (problem, algorithm); smaller is better


class Verdict(NamedTuple):
    outcome: str
    p_value: float


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment, which bounds the chance of any false finding in the family."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def _least_p(n: int, m: int) -> float:
    """The p-value of two samples of these sizes that do not overlap."""
    return float(stats.mannwhitneyu(np.arange(n), np.arange(n, n + m)).pvalue)


def runs_needed(tests: int) -> int:
    """The runs of each cell from which on one of so many corrected tests can reject."""
    # Above 8 runs SciPy approximates, which at first gives larger p-values than fewer runs had.
    sizes = itertools.count(2)
    return next(n for n in sizes if all(_least_p(k, k) * tests < LEVEL for k in (n, max(n, 9))))


def rank_sum_verdicts(
    samples: Samples, baseline: str, correct: bool
) -> dict[tuple[str, str], Verdict]:
    """Two-sided Wilcoxon rank-sum tests of each cell against the baseline on its problem."""
    keys = [(p, a) for p, a in samples if a != baseline and (p, baseline) in samples]
    p_values, least, is_lower = np.ones(len(keys)), np.ones(len(keys)), []
    for k, key in enumerate(keys):
        ours, theirs = samples[key], samples[key[0], baseline]
        ranks = stats.rankdata([*ours, *theirs])  # infinite scores rank like any other
        if np.ptp(ranks):
            p_values[k] = stats.mannwhitneyu(ranks[: len(ours)], ranks[len(ours) :]).pvalue
        # With ties SciPy approximates, and can go below what any order of so few runs could give.
        p_values[k] = max(p_values[k], 2 / math.comb(len(ranks), len(ours)))
        least[k] = _least_p(len(ours), len(theirs))
        is_lower.append(ranks[: len(ours)].mean() < ranks.mean())
    if correct:
        p_values, least = holm(p_values), holm(least)

    def outcome(k: int) -> str:
        if p_values[k] < LEVEL:
            return BETTER if is_lower[k] else WORSE
        return TIE if least[k] < LEVEL else TOO_FEW

    return {key: Verdict(outcome(k), float(p_values[k])) for k, key in enumerate(keys)}


def friedman_obstacle(algorithms: int, problems: int) -> str | None:
    """Why Friedman's test can reject nothing, if it cannot."""
    if algorithms < 3:
        return "it needs at least 3 algorithms"
    degrees = algorithms - 1  # the statistic is largest when every problem ranks them alike
    needed = next(n for n in itertools.count(2) if stats.chi2.sf(n * degrees, degrees) < LEVEL)
    return f"it needs at least {needed} problems" if problems < needed else None


def friedman(samples: Samples, algorithms: list[str]) -> tuple[np.ndarray, float, int]:
    """Mean ranks of the mean scores, the test's p-value, and how many problems have every cell."""
    every = dict.fromkeys(p for p, _ in samples)
    problems = [p for p in every if all((p, a) in samples for a in algorithms)]
    if not problems:
        return np.full(len(algorithms), np.nan), np.nan, 0
    ranks = stats.rankdata([[samples[p, a].mean() for a in algorithms] for p in problems], axis=1)
    is_testable = len(algorithms) > 2 and len(problems) > 1 and np.ptp(ranks) > 0
    p_value = stats.friedmanchisquare(*ranks.T).pvalue if is_testable else np.nan
    return ranks.mean(0), float(p_value), len(problems)
