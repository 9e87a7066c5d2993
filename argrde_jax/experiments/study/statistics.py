"""Comparing algorithms: rank-sum tests against a baseline, and Friedman ranks."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import stats

LEVEL = 0.05
BETTER, WORSE, TIE = "better", "worse", "tie"

Samples = Mapping[tuple[str, str], np.ndarray]  # by (problem, algorithm); smaller is better


class Verdict(NamedTuple):
    outcome: str
    p_value: float


def holm(p_values: np.ndarray) -> np.ndarray:
    """Holm's step-down adjustment, which bounds the chance of any false finding in the family."""
    order, adjusted = np.argsort(p_values), np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(p_values[order] * np.arange(len(order), 0, -1))
    return np.minimum(adjusted, 1)


def rank_sum_verdicts(
    samples: Samples, baseline: str, correct: bool
) -> dict[tuple[str, str], Verdict]:
    """Two-sided Wilcoxon rank-sum tests of each cell against the baseline on its problem."""
    keys = [(p, a) for p, a in samples if a != baseline and (p, baseline) in samples]
    p_values, is_lower = np.ones(len(keys)), []
    for k, key in enumerate(keys):
        ours, theirs = samples[key], samples[key[0], baseline]
        ranks = stats.rankdata(
            np.concatenate([ours, theirs])
        )  # infinite scores rank like any other
        if np.ptp(ranks):
            p_values[k] = stats.mannwhitneyu(ranks[: len(ours)], ranks[len(ours) :]).pvalue
        is_lower.append(ranks[: len(ours)].mean() < ranks.mean())
    return {
        key: Verdict(TIE if p >= LEVEL else BETTER if lower else WORSE, float(p))
        for key, p, lower in zip(
            keys, holm(p_values) if correct else p_values, is_lower, strict=True
        )
    }


def friedman(samples: Samples, algorithms: list[str]) -> tuple[np.ndarray, float, int]:
    """Mean ranks of the mean scores, the test's p-value, and how many problems have every cell."""
    problems = [
        p
        for p in dict.fromkeys(p for p, _ in samples)
        if all((p, a) in samples for a in algorithms)
    ]
    if not problems:
        return np.full(len(algorithms), np.nan), np.nan, 0
    ranks = stats.rankdata([[samples[p, a].mean() for a in algorithms] for p in problems], axis=1)
    is_testable = len(algorithms) > 2 and len(problems) > 1 and np.ptp(ranks) > 0
    p_value = stats.friedmanchisquare(*ranks.T).pvalue if is_testable else np.nan
    return ranks.mean(0), float(p_value), len(problems)
