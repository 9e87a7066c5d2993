"""What a problem is told of its objectives: their number, directions and reference front."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree
from numpy.typing import ArrayLike

from argrde_jax import limits
from argrde_jax.errors import InputError, whole_number
from argrde_jax.labels import (
    Labels,
    by_name,
    default_names,
    flags,
    has_labels,
    labelled,
    listed,
    numbers,
)


class Objectives(NamedTuple):
    """`n_obj` is None while only a call of a host function can tell it."""

    problem_name: str
    n_obj: int | None
    directions: bool | tuple[bool, ...]  # whether all are maximised, or which
    names: Labels | None
    front: Callable[[], ArrayLike] | None

    @classmethod
    def of(
        cls,
        problem_name: str,
        returned: int | None,
        n_obj: int | None,
        maximize: PyTree,
        given_names: Labels | None,
        names: Labels | None,
        front: PyTree,
    ) -> "Objectives":
        """From `Problem`'s arguments. The function has `returned` so many, with any `names`."""
        if names and not given_names and isinstance(maximize, list | tuple | np.ndarray):
            _require_one_direction(maximize, names)
        directions = _directions(maximize, names)
        front = front if front is None or callable(front) else _Front.of(front, names)
        return cls(
            problem_name, _count(returned, n_obj, directions, names), directions, names, front
        )

    def require_n_obj(self) -> int:
        if self.n_obj is None:
            raise InputError(
                f"the host function of {self.problem_name!r} has not been called, so its number of "
                "objectives is not known; give Problem n_obj=, or evaluate a point first"
            )
        return self.n_obj

    @property
    def maximize(self) -> tuple[bool, ...]:
        given = self.directions
        return given if isinstance(given, tuple) else (given,) * self.require_n_obj()

    def reference_front(self) -> np.ndarray:
        if self.front is None:
            raise InputError(
                f"{self.problem_name!r} has no reference front; pass reference_front= to Problem"
            )
        return _front_table(self.front(), self.names)


def _directions(maximize: PyTree, names: Labels | None) -> bool | tuple[bool, ...]:
    """`maximize` as one flag, or as a flag per objective in the order of their names."""
    if has_labels(maximize):
        maximize = by_name("maximize", maximize, names or default_names(len(maximize)))
    if np.ndim(maximize):
        return flags("maximize", maximize)
    if isinstance(maximize, str | set | frozenset):
        raise InputError(f"maximize takes True or False for each objective, not {maximize!r}")
    return bool(maximize)


def _require_one_direction(maximize: PyTree, labels: Labels) -> None:
    """For objectives that have only a dict's order, which `jit` sorts."""
    if len(set(maximize)) > 1 and list(labels) == sorted(labels) and not has_labels(maximize):
        raise InputError(
            f"the function labels its objectives {listed(labels)}, in an order that JAX may have "
            "changed; give maximize as a dict by those labels, or give objective_names"
        )


def _count(
    returned: int | None,
    stated: int | None,
    maximize: bool | tuple[bool, ...],
    names: Labels | None,
) -> int | None:
    counts = {}
    if returned is not None:
        counts["the function returns"] = returned
    if stated is not None:
        counts["n_obj says"] = whole_number("n_obj", stated, 1, limits.OBJECTIVES)
    if isinstance(maximize, tuple):
        counts["maximize lists"] = len(maximize)
    if names is not None:
        counts["objective_names lists"] = len(names)
    if len(set(counts.values())) > 1:
        claims = ", but ".join(f"{source} {n}" for source, n in counts.items())
        raise InputError(f"the number of objectives is unclear: {claims}")
    return next(iter(counts.values()), None)


def _front_table(points: PyTree, names: Sequence[str] | None) -> np.ndarray:
    """A reference front, with any labelled columns in the order of the objectives' names."""
    if has_labels(points):
        table = labelled("reference_front", points)
        given = table.axes[-1] or ()
        numbered = sum(bool(re.fullmatch(r"[fF]_?\d+", label)) for label in given)
        if names or numbered or all(map(str.isdecimal, given)):
            wanted = names or default_names(numbered or len(given))
            points = by_name("reference_front", points, wanted, extra=True)
        else:  # objectives without names have only their order
            points = table.values
    return np.array(numbers("reference_front", points))


@dataclasses.dataclass(frozen=True)
class _Front:
    """Given points, compared by value so that problems with equal fronts can be stacked."""

    shape: tuple[int, ...]
    data: bytes

    @classmethod
    def of(cls, points: PyTree, names: Sequence[str] | None) -> "_Front":
        table = _front_table(points, names)
        return cls(table.shape, table.tobytes())

    def __call__(self) -> np.ndarray:
        return np.frombuffer(self.data).reshape(self.shape)
