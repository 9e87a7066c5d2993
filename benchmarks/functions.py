"""The cases of the speed tables, written as a user would. Nothing here imports JAX."""

from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple


class Case(NamedTuple):
    name: str
    n_obj: int
    n_var: int
    size: int  # pygmo needs a multiple of four
    evaluations: int
    level: float  # an IGD+: a round figure that pygmo's MOEA/D just reaches within the budget

    @property
    def title(self) -> str:
        return f"{self.name.upper()}, {self.n_obj} objectives"


CASES = [
    Case("zdt1", 2, 30, 100, 50_000, 0.006),
    Case("dtlz2", 3, 12, 104, 20_800, 0.04),
    Case("dtlz2", 5, 14, 128, 25_600, 0.15),
    Case("dtlz2", 10, 19, 276, 27_600, 0.45),
]


def function(case: Case, xp: ModuleType, factor: float = 1) -> Callable[[Any], Any]:
    """For one point or a table of them, in NumPy or JAX. Another `factor` stands for an edit."""
    m, weights = case.n_obj, xp.full(case.n_var - 1, 9 / (case.n_var - 1))

    def zdt1(x: Any) -> Any:
        g = 1 + factor * (x[..., 1:] @ weights)
        return xp.stack([x[..., 0], g - xp.sqrt(x[..., 0] * g)], -1)

    def dtlz2(x: Any) -> Any:
        radius = 1 + factor * ((x[..., m - 1 :] - 0.5) ** 2).sum(-1, keepdims=True)
        angles, one = x[..., : m - 1] * (xp.pi / 2), xp.ones_like(radius)
        cosines = xp.concatenate([one, xp.cumprod(xp.cos(angles), -1)], -1)
        return (radius * cosines * xp.concatenate([xp.sin(angles), one], -1))[..., ::-1]

    return {"zdt1": zdt1, "dtlz2": dtlz2}[case.name]
