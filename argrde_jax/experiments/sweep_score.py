"""What a sweep's settings are ranked by."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from argrde_jax.errors import InputError, unknown
from argrde_jax.evaluate.objectives import Objectives
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import DISTANCES, SCORES, Scorer, signs

Loss = Callable[[Result], ArrayLike]


class SweepScore(NamedTuple):
    """An indicator with its scorer, or else a user's loss."""

    name: str
    scorer: Scorer | None = None
    loss: Loss | None = None

    @classmethod
    def of(
        cls,
        objectives: Objectives,
        score: str | Loss | None,
        ref_point: ArrayLike | None,
        size: int,
    ) -> "SweepScore":
        """`size` is the largest population."""
        if callable(score):
            return cls(getattr(score, "__name__", "score").strip("<>"), loss=score)
        has_front, sign = objectives.front is not None, signs(objectives.maximize)
        if score is None:
            score = "igd_plus" if has_front and ref_point is None else "hypervolume"
        if score not in SCORES:
            raise unknown("score", score, SCORES)
        if score in DISTANCES:
            return cls(score, Scorer.of(sign, front=objectives.reference_front()))
        front = objectives.reference_front() if has_front else None
        return cls(score, Scorer.of(sign, "volume", front, ref_point).for_size(size))

    @property
    def is_volume(self) -> bool:
        return self.scorer is not None and self.name not in DISTANCES

    @property
    def needs_all_runs(self) -> bool:
        """Whether it is a volume whose box the runs themselves decide."""
        return self.is_volume and self.scorer is not None and self.scorer.corner is None

    def around(self, result: Result) -> "SweepScore":
        """With what the box lacks taken from all the runs."""
        assert self.scorer is not None
        return self._replace(scorer=self.scorer.around([result.minimized()]))

    def values(self, result: Result) -> np.ndarray:
        if self.scorer and self.is_volume:
            return self.scorer.volumes(result.minimized()).values
        if self.scorer:
            return self.scorer.distance(self.name, result.minimized())
        assert self.loss is not None
        scores, shape = np.asarray(self.loss(result), float), result.evaluations.shape
        if scores.shape != shape:
            raise InputError(f"score must give one number per run, {shape}, not {scores.shape}")
        return scores
