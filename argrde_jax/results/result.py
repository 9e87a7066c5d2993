"""`Result`: the answers of a batch of runs."""

import dataclasses
import math
import warnings
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from argrde_jax import files
from argrde_jax.errors import InputError, ResultWarning
from argrde_jax.files import Header
from argrde_jax.indicators.sets import front_rows
from argrde_jax.problems.domain import shown
from argrde_jax.results import choose, scorer
from argrde_jax.tables import csv_text

if TYPE_CHECKING:  # they are slow to import
    from matplotlib.axes import Axes
    from pandas import DataFrame

Run = int | tuple[int, ...]


@dataclasses.dataclass(frozen=True, repr=False, eq=False)
class Result:
    """NumPy arrays with the leading axes named in `axes`, of which the last is the seed.

    Attributes:
        x, f: Each run's N points (..., N, D) and objectives (..., N, M), in the user's signs.
            A choice is its option's position; `Problem.unflatten` gives what the function gets.
            A row that holds no finite point has NaN objectives.
        violation: (..., N); 0 where a row is feasible.
        evaluations: (...); what each run spent.
        nonfinite: (...); how many of those evaluations gave NaN or infinity.
        history: What `history=` recorded, each as (..., T, ...), and "evaluations" (..., T).
        config, versions: What was run, and with which libraries.
        revisions: That of the algorithm; more than one if the runs went on under a later one.
        witness: What is known of the problem's functions, so that `polish` can tell another.
    """

    kind: ClassVar[str] = "result"

    x: np.ndarray
    f: np.ndarray
    violation: np.ndarray
    evaluations: np.ndarray
    nonfinite: np.ndarray
    history: dict[str, np.ndarray]
    axes: dict[str, list[Any]]
    problem_name: str
    variable_names: list[str]
    objective_names: list[str]
    config: Header
    compile_seconds: float
    run_seconds: float
    versions: dict[str, str]
    revisions: list[int] = dataclasses.field(default_factory=lambda: [1], kw_only=True)
    witness: Header = dataclasses.field(default_factory=dict, kw_only=True)

    @property
    def seeds(self) -> list[int]:
        return self.axes["seed"]

    @property
    def sign(self) -> np.ndarray:
        """-1 for each maximised objective, and 1 for the others."""
        return scorer.signs(self.config["problem"]["maximize"]).astype(self.f.dtype)

    @property
    def _variables(self) -> list[Header] | None:
        return self.config["problem"].get("variables")

    def minimized(self) -> np.ndarray:
        """`f` with every objective minimised, and NaN in the rows that are not feasible."""
        return scorer.minimized(self.f, self.violation, self.sign)

    def _index(self, run: tuple[Run, ...]) -> tuple[int, ...]:
        shape = self.evaluations.shape
        index = tuple(int(i) for part in run for i in np.atleast_1d(part)) or (0,) * len(shape)
        if len(index) != len(shape) or not all(
            -n <= i < n for i, n in zip(index, shape, strict=True)
        ):
            sizes = ", ".join(f"{name} ({n})" for name, n in zip(self.axes, shape, strict=True))
            raise InputError(f"there is no run {index}; give one position on each axis: {sizes}")
        return index

    def _rows(self, index: tuple[int, ...]) -> np.ndarray:
        return front_rows(scorer.minimized(self.f[index], self.violation[index], self.sign))

    def front(self, *run: Run) -> tuple[np.ndarray, np.ndarray]:
        """x and f of one run's feasible, non-dominated, distinct rows; by default the first run.

        `run` is a position on each leading axis, so `front(2)` or, for a family, `front(k, 2)`.
        """
        index = self._index(run)
        rows = self._rows(index)
        if not len(rows):
            warnings.warn(f"run {index} holds no feasible point", ResultWarning, stacklevel=2)
        return self.x[index][rows], self.f[index][rows]

    def knee(self, *run: Run) -> tuple[np.ndarray, np.ndarray]:
        """x and f of the point of a run's front that bulges furthest towards the ideal point."""
        x, f = self.front(*run)
        row = choose.knee(f * self.sign)
        return x[row], f[row]

    def best_for(self, weights: ArrayLike, *run: Run) -> tuple[np.ndarray, np.ndarray]:
        """x and f of the point of a run's front that suits the objectives' importance best."""
        x, f = self.front(*run)
        row = choose.best_for(f * self.sign, weights)
        return x[row], f[row]

    def _labels(self) -> dict[str, np.ndarray]:
        """One column per axis, with an entry for each run."""
        positions = np.indices(self.evaluations.shape).reshape(len(self.axes), -1)
        return {
            name: np.array(labels, object)[at]
            for (name, labels), at in zip(self.axes.items(), positions, strict=True)
        }

    def to_frame(self, front_only: bool = True) -> "DataFrame":
        """A pandas frame with a row per point of each front, or per slot with its violation.

        Declared variables appear as integers, booleans and labels.
        """
        import pandas as pd

        runs = list(np.ndindex(self.evaluations.shape))
        rows = [self._rows(i) if front_only else np.arange(self.f.shape[-2]) for i in runs]
        sizes = list(map(len, rows))
        columns = [(name, np.repeat(labels, sizes)) for name, labels in self._labels().items()]
        x, f, violation = (
            np.concatenate([values[i][r] for i, r in zip(runs, rows, strict=True)])
            for values in (self.x, self.f, self.violation)
        )
        columns += zip(self.variable_names, shown(self._variables, x), strict=True)
        columns += zip(self.objective_names, f.T, strict=True)
        columns += [] if front_only else [("violation", violation)]
        return pd.concat([pd.Series(v, name=name) for name, v in columns], axis=1).infer_objects()

    def to_csv(self, path: files.FilePath) -> None:
        """Write `to_frame()` as a CSV file."""
        frame = self.to_frame()
        names, start, stop = list(frame), len(self.axes), len(self.axes) + len(self.variable_names)
        header = csv_text([names])
        if self._variables and names[start - 1 : stop] == ["seed", *self.variable_names]:
            # Quotes round the variables' names tell `argrde score` that their text is no note.
            parts = names[:start], names[start:stop], names[stop:]
            header = ",".join(csv_text([p], p is parts[1])[:-1] for p in parts) + "\n"
        files.write_text(path, header + csv_text(frame.itertuples(index=False)))

    def plot(
        self, *run: Run, reference: ArrayLike | None = None, ax: "Axes | None" = None
    ) -> "Axes":
        """Draw one run's front, with a `reference` front behind it. Returns matplotlib's axes."""
        from argrde_jax.results.plotting import plot_front

        index = self._index(run)
        where = ", ".join(f"{k} {v[i]}" for (k, v), i in zip(self.axes.items(), index, strict=True))
        title = f"{self.config['algorithm']['name']} on {self.problem_name}, {where}"
        return plot_front(self.front(index)[1], self.objective_names, reference, title, ax)

    def stored(self) -> tuple[Header, dict[str, np.ndarray]]:
        """The header and arrays of this result's file."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        arrays = {f"history/{name}": a for name, a in values.pop("history").items()}
        arrays |= {name: a for name, a in values.items() if isinstance(a, np.ndarray)}
        return {name: v for name, v in values.items() if name not in arrays}, arrays

    @classmethod
    def from_stored(cls, header: Header, arrays: dict[str, np.ndarray]) -> Self:
        history = {
            k.removeprefix("history/"): a for k, a in arrays.items() if k.startswith("history/")
        }
        values: Header = header | arrays | {"history": history}
        given = (f.name for f in dataclasses.fields(cls) if f.name in values or not f.kw_only)
        return cls(**{name: values[name] for name in given})

    def save(self, path: files.FilePath) -> None:
        """Write the result to exactly this path, atomically. `load` reads it."""
        files.write(path, self.kind, *self.stored())

    def __repr__(self) -> str:
        runs = " x ".join(f"{len(labels)} {name}" for name, labels in self.axes.items())
        low, high = self.evaluations.min(), self.evaluations.max()
        facts = [
            f"{self.config['algorithm']['name']} on {self.problem_name}",
            runs + "s" * (len(self.seeds) > 1),
            f"{low:,}" + f" to {high:,}" * int(high > low) + " evaluations each",
            f"f {self.f.shape}",
        ]
        if self.nonfinite.any():
            facts.append(f"{self.nonfinite.sum():,} evaluations not finite")
        if self.f.size and (lost := (self.violation != 0).all(-1).sum()):
            facts.append(
                f"{lost} of {math.prod(self.evaluations.shape)} runs with no feasible point"
            )
        return f"{type(self).__name__}({', '.join(facts)})"
