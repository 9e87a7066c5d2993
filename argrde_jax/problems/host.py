"""Calling ordinary Python functions, one point or one population at a time."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.problems.model import Model

if TYPE_CHECKING:
    from argrde_jax.problems.problem import Problem


class Request(NamedTuple):
    """Points (n, D) of one run, its data, and for a noisy problem the words that seed the noise."""

    x: np.ndarray
    args: Any
    seed: np.ndarray | None
    first_row: int = 0


def _work(job: tuple[Model, np.ndarray, Any, list[int] | None]) -> tuple[np.ndarray, np.ndarray]:
    model, x, args, seed = job
    f, g = model.call(x.copy(), args, None if seed is None else np.random.default_rng(seed))
    return np.atleast_2d(f), np.atleast_2d(g)


def call_host(problem: "Problem", requests: Sequence[Request]) -> list[tuple[Any, Any]]:
    """Objectives and constraint values for each request, from one pass through the executor."""
    model = problem.model
    jobs = [
        (model, x, r.args, None if r.seed is None else [*r.seed.tolist(), row])
        for r in requests
        if len(r.x)
        for row, x in enumerate([r.x] if model.vectorized else r.x, r.first_row)
    ]
    answers = list((map if problem.executor is None else problem.executor.map)(_work, jobs))
    for width in {f.shape[1] for f, _ in answers}:
        problem.note_objectives(width)
    if len({g.shape[1] for _, g in answers}) > 1:
        raise InputError("the constraint functions must return as many values at every point")
    if not answers:
        answers = [(np.zeros((0, problem.n_obj)), np.zeros((0, 0)))]
    cuts = np.cumsum([len(r.x) for r in requests])[:-1]
    f, g = (np.split(np.concatenate(parts), cuts) for parts in zip(*answers, strict=True))
    return list(zip(f, g, strict=True))
