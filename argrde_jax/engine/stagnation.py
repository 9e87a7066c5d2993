"""Deciding that a run has stopped improving."""

import dataclasses

import numpy as np

from argrde_jax import indicators
from argrde_jax.errors import InputError, whole_number
from argrde_jax.indicators.sets import front_rows


@dataclasses.dataclass(frozen=True)
class Stagnation:
    """Stop a run whose front has gained less than `tolerance` in `generations` generations.

    The gain is how far the old front lies behind the new one (IGD+), less how far the new lies
    behind the old, as a share of their ranges. Points that only move along a settled front count
    on both sides and cancel. Without a feasible point, it is the relative fall in violation.

    Args:
        generations: Between two checks.
        tolerance: The least gain that keeps a run going.

    >>> rule = ar.Stagnation(generations=20, tolerance=0.01)
    >>> result = ar.minimize(ar.get_problem("zdt1"), "nsga2", 50_000, stagnation=rule)
    >>> bool(result.evaluations[0] < 50_000)
    True
    """

    generations: int = 50
    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        if not self.tolerance >= 0:
            raise InputError(f"the stagnation tolerance must not be negative: {self.tolerance}")
        generations = whole_number("stagnation", self.generations, 1)
        vars(self).update(generations=generations, tolerance=float(self.tolerance))

    @classmethod
    def of(cls, given: "Stagnation | int | None") -> "Stagnation | None":
        if given is None or isinstance(given, bool):
            return cls() if given else None
        return given if isinstance(given, Stagnation) else cls(given)

    def has_stalled(self, old: np.ndarray, new: np.ndarray) -> bool:
        """Each is (N, M + 1): minimised objectives, NaN where infeasible, then the violation."""
        before, after = old[:, -1].min(), new[:, -1].min()
        if before > 0:
            return bool(np.isfinite(after) and after > 0 and after >= before * (1 - self.tolerance))
        fronts = [np.full((len(old), old.shape[1] - 1), np.nan) for _ in range(2)]
        for front, f in zip(fronts, (old[:, :-1], new[:, :-1]), strict=True):
            rows = front_rows(f)
            front[rows] = f[rows]
        low, high = np.nanmin(fronts, (0, 1)), np.nanmax(fronts, (0, 1))
        a, b = ((front - low) / np.where(high > low, high - low, 1) for front in fronts)
        return bool(_behind(a, b) - _behind(b, a) <= self.tolerance)


def _behind(front: np.ndarray, other: np.ndarray) -> float:
    # The other front is repeated to a fixed length, so that one compilation serves every check.
    return indicators.igd_plus(front, np.resize(other[~np.isnan(other[:, 0])], other.shape))
