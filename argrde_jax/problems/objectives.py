"""What a problem is told of its objectives: their number, directions and reference front."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np
from jaxtyping import PyTree

from argrde_jax import limits
from argrde_jax._xla.tracing import Traced
from argrde_jax.errors import InputError, whole_number
from argrde_jax.labels import Labels, by_name, flags, has_labels, labelled, listed, numbers


def default_names(n_obj: int) -> Labels:
    return tuple(f"f{m + 1}" for m in range(n_obj))


def directions(maximize: PyTree, names: Labels | None) -> bool | tuple[bool, ...]:
    """`maximize` as one flag, or as a flag per objective in the order of their names."""
    if has_labels(maximize):
        maximize = by_name("maximize", maximize, names or default_names(len(maximize)))
    if np.ndim(maximize):
        return flags("maximize", maximize)
    if isinstance(maximize, str | set | frozenset):
        raise InputError(f"maximize takes True or False for each objective, not {maximize!r}")
    return bool(maximize)


def require_one_direction(maximize: PyTree, labels: Labels) -> None:
    """For objectives that have only a dict's order, which `jit` sorts."""
    if len(set(maximize)) > 1 and list(labels) == sorted(labels) and not has_labels(maximize):
        raise InputError(
            f"the function labels its objectives {listed(labels)}, in an order that JAX may have "
            "changed; give maximize as a dict by those labels, or give objective_names"
        )


def count_objectives(
    traced: Traced | None,
    stated: int | None,
    maximize: bool | tuple[bool, ...],
    names: Labels | None,
) -> int | None:
    counts = {}
    if traced:
        counts["the function returns"] = traced.outputs[0].shape[-1]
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


def front_table(points: PyTree, names: Sequence[str] | None) -> np.ndarray:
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
class Front:
    """Given points, compared by value so that problems with equal fronts can be stacked."""

    shape: tuple[int, ...]
    data: bytes

    @classmethod
    def of(cls, points: PyTree, names: Sequence[str] | None) -> "Front":
        table = front_table(points, names)
        return cls(table.shape, table.tobytes())

    def __call__(self) -> np.ndarray:
        return np.frombuffer(self.data).reshape(self.shape)
