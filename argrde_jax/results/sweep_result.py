"""`SweepResult`: a result with a score for every run."""

import dataclasses
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from argrde_jax.errors import InputError, unknown
from argrde_jax.results.result import Result

if TYPE_CHECKING:  # they are slow to import
    from matplotlib.axes import Axes
    from pandas import DataFrame


Setting = dict[str, Any]  # options by name


class Best(NamedTuple):
    """A setting, its mean score over the seeds, and Student's confidence interval of that mean."""

    setting: Setting
    mean: float
    low: float
    high: float


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class SweepResult(Result):
    """A `Result` whose leading axes are the grid's options, or "setting" for a list.

    Smaller populations are padded with NaN rows. With `keep="scores"` there are no rows at all.

    Attributes:
        scores: (..., seeds). A setting that halving dropped has the scores of its last round.
        score_name: What the scores are.
        settings: Every setting, in the order of the flattened axes.
        finished: (...); False for a setting that halving dropped.
        is_loss: Whether the score is the user's own, which is minimised whatever it is called.

    >>> result = ar.sweep(ar.get_problem("zdt1"), "nsga2", {"crossover_rate": [0, 1]}, 2_000, 4)
    >>> result.best().setting
    {'crossover_rate': 1}
    """

    kind: ClassVar[str] = "sweep"

    scores: np.ndarray
    score_name: str
    settings: list[Setting]
    finished: np.ndarray
    is_loss: bool = dataclasses.field(default=False, kw_only=True)

    @property
    def lower_is_better(self) -> bool:
        return self.is_loss or self.score_name != "hypervolume"

    def _front_rows(self, f: np.ndarray, violation: np.ndarray) -> np.ndarray:
        if not self.f.size:
            raise InputError(
                "this sweep kept only its scores; run it with keep='fronts' for points"
            )
        return super()._front_rows(f, violation)

    def _means(self) -> np.ndarray:
        return np.where(self.finished, self.scores.mean(-1), np.nan)

    def best(self, confidence: float = 0.95) -> Best:
        """The setting with the best mean score. Being the pick of many, its mean is optimistic.

        Args:
            confidence: Of the interval, between 0 and 1.

        Returns:
            Its `setting`, its `mean`, and the ends `low` and `high` of Student's interval for that
            mean.
        """
        from scipy.stats import t

        if not 0 < confidence < 1:
            raise InputError(f"confidence must lie between 0 and 1, not {confidence}")
        means = self._means().ravel()
        if not np.isfinite(means).any():
            raise InputError(
                "no setting has a finite mean score; some runs found no feasible point"
            )
        index = np.nanargmin(means if self.lower_is_better else -means)
        scores, mean = self.scores.reshape(len(means), -1)[index], float(means[index])
        n, half = len(scores), np.inf
        if n > 1:
            half = float(t.ppf((1 + confidence) / 2, n - 1) * scores.std(ddof=1) / np.sqrt(n))
        return Best(self.settings[index], mean, mean - half, mean + half)

    def to_frame(self, front_only: bool = True, points: bool = False) -> "DataFrame":
        """The scores as a table.

        Args:
            front_only: With `points`, as in `Result.to_frame`.
            points: Give a row per point, as a `Result` does.

        Returns:
            A pandas frame with one row per run.
        """
        import pandas as pd

        if points:
            return super().to_frame(front_only)
        frame = pd.DataFrame([setting for setting in self.settings for _ in self.seeds])
        frame["seed"] = self.seeds * len(self.settings)
        frame["evaluations"] = self.evaluations.ravel()
        is_taken = self.score_name in frame  # a user's score may be named like an option
        frame[self.score_name + "_score" * is_taken] = self.scores.ravel()
        return frame

    def heatmap(
        self, x: str | None = None, y: str | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Mean scores over two of the grid's axes, at the best values of any others.

        Args:
            x, y: The options along its sides; by default the first two.
            ax: Matplotlib's axes to draw on; by default new ones.

        Returns:
            The axes.
        """
        from argrde_jax.results.plotting import plot_heatmap

        names = list(self.axes)[:-1]
        for name in (x, y):
            if name is not None and name not in names:
                raise unknown("axis", name, names)
        others = [name for name in names if name not in (x, y)]
        y = y or (others.pop(0) if len(names) > 1 else None)
        x = x or next(iter(others), y)
        shown = list(dict.fromkeys(name for name in (y, x) if name))
        means = np.moveaxis(self._means(), list(map(names.index, shown)), range(len(shown)))
        means = means.reshape(*means.shape[: len(shown)], -1)
        values = (np.fmin if self.lower_is_better else np.fmax).reduce(means, -1)
        axes = {name: self.axes[name] for name in shown}
        title = f"{self.config['algorithm']['name']} on {self.problem_name}"
        return plot_heatmap(values, axes, self.score_name, self.lower_is_better, ax, title)
