"""`Evaluator`: the one way from points to values, whatever the functions are written in."""

import abc
import dataclasses
import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla.precision import running_in, working_in
from argrde_jax._xla.tracing import Traced
from argrde_jax.errors import InputError, TooCoarseError
from argrde_jax.evaluate.calls import Calls, Needs
from argrde_jax.evaluate.data import digest, family_size
from argrde_jax.evaluate.functions import Functions
from argrde_jax.evaluate.objectives import Objectives
from argrde_jax.evaluate.precision import Precision
from argrde_jax.evaluate.repair import Repair
from argrde_jax.evaluate.samples import Samples
from argrde_jax.files import Header
from argrde_jax.labels import Labels, default_names
from argrde_jax.variables.space import Skipping, Space, WithGradients
from argrde_jax.variables.variables import Variables

T = TypeVar("T")
FirstPoints = Callable[[int], tuple[np.ndarray, np.ndarray]]  # n -> (n points, words of noise)
Write = Callable[[Sequence[bytes], Sequence[bytes]], None]  # the keys and records of some calls


@dataclasses.dataclass(frozen=True, eq=False)
class Evaluator(abc.ABC):
    """All that the library knows of a problem below its public functions.

    A run enters `running`, has the objectives `counted` if their number is not known, and gets its
    values through `calls`. The methods that do nothing here serve functions written in Python.

    Attributes:
        batch_args: None, or `args` with a leading axis of members.
    """

    name: str
    variables: Variables
    objectives: Objectives
    functions: Functions
    args: PyTree
    batch_args: PyTree
    precision: Precision
    is_benchmark: bool

    varies_any_data: ClassVar[bool] = False  # whether members may differ in more than numbers

    def __getstate__(self) -> dict[str, Any]:
        """It travels to a worker without what it has traced, and without its own workers."""
        names = (field.name for field in dataclasses.fields(self) if field.name != "simulator")
        return {name: getattr(self, name) for name in names}

    @property
    def n_var(self) -> int:
        return len(self.variables.names)

    @property
    def n_obj(self) -> int:
        return self.objectives.require_n_obj()

    @property
    def n_obj_so_far(self) -> int | None:
        """Also while the objectives are being counted."""
        return self.objectives.n_obj

    @property
    def objective_names(self) -> Labels:
        return self.functions.objective_names or default_names(self.n_obj)

    @functools.cached_property
    def space(self) -> Space:
        """What algorithms search."""
        sign: Any = None
        if np.any(directions := self.objectives.directions):
            sign = np.where(np.atleast_1d(directions), -1, 1).astype(self.precision.name)
        skipping = Skipping() if self.functions.skips_infeasible else None
        with working_in(self.precision.name):
            space = self.variables.space(self.functions.repair is not None)
        return space._replace(sign=sign, skipping=skipping)

    @property
    def bytes_per_point(self) -> int:
        return (self.n_var + self.n_obj + 1) * np.dtype(self.precision.name).itemsize

    def description(self) -> Header:
        """As plain data, which stored work is compared with."""
        functions, variables = self.functions, self.variables
        return {
            "benchmark": self.name if self.is_benchmark else None,
            "n_var": self.n_var,
            "n_obj": self.objectives.n_obj,
            "bounds": digest([variables.lower, variables.upper, np.array(variables.integer)]),
            "variables": variables.description(),
            "repair": functions.repair is not None,
            "maximize": self.objectives.n_obj and list(self.objectives.maximize),
            "constraints": functions.has_inequalities,
            "equality_tolerance": functions.tolerance if functions.has_equalities else None,
            "tolerance": None,
            "skip_infeasible": functions.skips_infeasible,
            "noisy": functions.noisy,
            "args": digest(None if self.is_benchmark else self.args),
            "precision": self.precision.name,
        }

    @property
    def is_family(self) -> bool:
        return self.batch_args is not None

    def arrays(self) -> list[Array]:
        """Those in the data. In a family, each has a leading axis of members."""
        data = self.batch_args if self.is_family else self.args
        return self.functions.skeleton(self.args).arrays(data)

    def family_size(self) -> int:
        """How many members `batch_args` has, or 1. It is an error if it does not fit `args`."""
        if not self.is_family:
            return 1
        if not self.functions.takes_args:
            raise InputError(
                "batch_args needs a problem with data; give Problem one example as args="
            )
        fixed = self.functions.skeleton(self.args).fixed
        return family_size(self.args, self.batch_args, fixed, self.varies_any_data)

    @abc.abstractmethod
    def args_of(self, member: int) -> PyTree:
        """The data of one member of a family, or else just `args`."""

    def traceable(self, refusal: str) -> Self:
        """Itself, if JAX can see inside the functions."""
        raise InputError(refusal)

    # Precision

    @property
    def value_type(self) -> np.dtype:
        """That in which the functions compute."""
        return np.dtype(self.precision.name)

    def as_stored(self, precision: str | None) -> Self:
        """In the precision of stored work, unless the user has decided on one."""
        stored = self.precision.as_stored(precision)
        return self if stored == self.precision else dataclasses.replace(self, precision=stored)

    def widened(self, reason: str) -> Self:
        """In float64, since float32 has proved too coarse."""
        return dataclasses.replace(self, precision=Precision(None, reason))

    def in_enough_precision(self, attempt: Callable[[Self], T]) -> T:
        """`attempt(self)`, and again in float64 if that finds float32 too coarse."""
        try:
            return attempt(self)
        except TooCoarseError as error:
            if self.precision.name != "float32" or not self.precision.is_open:
                raise
            reason = str(error)
        return attempt(self.widened(reason))

    # Single calls, in the working precision

    @abc.abstractmethod
    def values(self, x: Any, key: Array | None = None, two_sided: bool = False) -> tuple[Any, Any]:
        """The objectives (n, M) and constraint values (n, C) of points (n, D)."""

    @abc.abstractmethod
    def repair(self, member: int = 0) -> Repair:
        """For functions that have one."""

    # Runs

    @contextmanager
    def running(self, is_stored: bool = False) -> Iterator[Self]:
        """For the length of some runs. `is_stored` tells that they will keep a journal."""
        with running_in(self.precision.name):
            yield self

    def with_n_obj(self, n_obj: int) -> Self:
        return dataclasses.replace(self, objectives=self.objectives._replace(n_obj=n_obj))

    def counted(self, first_points: FirstPoints, most: int) -> Self:
        """With the number of objectives, for which at `most` so many points are tried."""
        return self

    def with_gradients(self, points: int, two_sided: bool) -> WithGradients | None:
        """What marks the space of a run that takes gradient steps, if these functions allow any."""
        return None

    @abc.abstractmethod
    def calls(self, needs: Needs, members: np.ndarray, numbers: np.ndarray) -> Calls:
        """For some runs, each with its row of `batch_args` and its number among all runs."""

    def start(self) -> None:  # noqa: B027
        """Start any workers, while the caller does something else."""

    def stop(self) -> None:  # noqa: B027
        """Give up any calls under way."""

    @property
    def spreads_calls(self) -> bool:
        """Whether they go to workers or to an executor."""
        return False

    # Evidence for stored work

    @abc.abstractmethod
    def runs_python(self, rows: int) -> bool:
        """Whether values come from Python, so that operations do not tell all, and calls cost."""

    def traced(self, rows: int) -> Traced | None:
        """The operations for so many points of the first member, if they can be had."""
        return None

    @abc.abstractmethod
    def replaying(self) -> AbstractContextManager[Callable[[Samples], np.ndarray]]:
        """Gives the present objectives and constraint values of samples, side by side."""

    def first_calls(self) -> list[Samples]:
        """Samples that running has given for nothing."""
        return []

    @property
    def is_worth_a_journal(self) -> bool:
        """In a sweep or a study, where a vectorised function may be given billions of points."""
        return False

    def recall(  # noqa: B027
        self, calls: Iterable[tuple[bytes, bytes]], x: np.ndarray, names: Labels | None
    ) -> None:
        """Take in a journal, any points (n, D) that have worked, and any names that they gave."""

    def write_calls_with(self, write: Write) -> None:  # noqa: B027
        """Have each call written down as it finishes."""
