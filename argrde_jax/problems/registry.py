"""The built-in problems, by name."""

import collections
import dataclasses
import functools
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax._xla import settle
from argrde_jax.errors import InputError, unknown, whole_number
from argrde_jax.problems.problem import Function, Problem, altered
from argrde_jax.problems.suites import dtlz, imop, maf, paper, uf, zdt

BENCHMARKS = zdt.SUITE | uf.SUITE | imop.SUITE | maf.SUITE | dtlz.SUITE


def _box(name: str, n_obj: int, n_var: int) -> tuple[np.ndarray, np.ndarray]:
    position = np.arange(n_var) < n_obj - 1
    low, high = BENCHMARKS[name].box
    return np.where(position, 0.0, low), np.where(position, 1.0, high)


@functools.cache  # the same function each time, so that compiled runs are reused
def _function(name: str, n_obj: int, n_var: int) -> Function:
    lower, upper = _box(name, n_obj, n_var)

    def objectives(x: Array) -> Array:
        rows = jnp.clip(x.T, lower[:, None].astype(x.dtype), upper[:, None].astype(x.dtype))
        return settle(jnp.stack(BENCHMARKS[name].formula(settle(rows), n_obj), 1))

    return objectives


@functools.lru_cache(maxsize=8)
def _front(name: str, n_obj: int) -> np.ndarray:
    return BENCHMARKS[name].front(n_obj)


@functools.cache  # equal problems are then equal pytrees
def _lazy_front(name: str, n_obj: int) -> Callable[[], np.ndarray]:
    return functools.partial(_front, name, n_obj)


def get_problem(name: str, n_obj: int | None = None, n_var: int | None = None) -> Problem:
    """A benchmark problem, by default in the paper's size (3 objectives for MaF and DTLZ).

    >>> get_problem("MaF1", n_obj=5)
    Problem('maf1', n_var=14, n_obj=5)
    """
    key = str(name).lower()
    if key not in BENCHMARKS:
        raise unknown("problem", name, BENCHMARKS)
    benchmark = BENCHMARKS[key]
    m = (benchmark.n_obj or 3) if n_obj is None else whole_number("n_obj", n_obj, 2)
    if benchmark.n_obj not in (None, m):
        raise InputError(f"{key} has {benchmark.n_obj} objectives, not {m}; MaF and DTLZ scale")
    d = m - 1 + benchmark.n_distance if n_var is None else n_var
    d = whole_number(f"n_var of {key}", d, m - 1 + benchmark.min_distance)
    problem = Problem(
        _function(key, m, d),
        *_box(key, m, d),
        vectorized=True,
        name=key,
        reference_front=_lazy_front(key, m),
    )
    instance = paper.instances().get((key, m))
    return altered(problem, evaluations=instance and instance.evaluations)


def is_benchmark(problem: Problem) -> bool:
    """Whether the problem is a built-in one, and not a user's with the same name."""
    return (
        getattr(problem.model.objectives, "__module__", None) == __name__
        and problem.name in BENCHMARKS
    )


@functools.cache
def _switch(names: tuple[str, ...], n_obj: int, n_var: int) -> Function:
    def objectives(x: Array, which: Array) -> Array:
        return lax.switch(which, [_function(name, n_obj, n_var) for name in names], x)

    return objectives


def sharing_compilation(problems: dict[str, Problem]) -> dict[str, Problem]:
    """The same problems, with benchmarks of one size turned into one function of an index.

    An algorithm that is compiled together with its objective is then compiled once per size.
    """
    shared, groups = dict(problems), collections.defaultdict(dict)  # type: ignore[var-annotated]
    for label, problem in problems.items():
        if is_benchmark(problem):
            groups[problem.n_obj, problem.n_var][label] = problem
    for size, group in groups.items():
        names = tuple(sorted({problem.name for problem in group.values()}))
        for label, problem in group.items() if len(names) > 1 else ():
            model = dataclasses.replace(
                problem.model, objectives=_switch(names, *size), takes_args=True
            )
            shared[label] = altered(problem, model=model, args=np.int32(names.index(problem.name)))
    return shared
