"""Times of the engine. With no `rounds`, each only compiles, into the cache."""

import functools
import os
import statistics
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

import argrde_jax as ar
from argrde_jax.algorithms import DEFAULT
from benchmarks.common import timed
from benchmarks.gpu import kinds
from benchmarks.gpu.checks import as_on_a_gpu, batches

_ENOUGH_SECONDS = 3.0  # after which no more rounds begin


class Work(NamedTuple):
    """A call of `minimize`, or with `settings` one of `sweep`."""

    problem: str = "zdt1-2"  # as `kinds.named` takes it
    algorithm: str = DEFAULT
    size: int = 100
    seeds: int = 30
    evaluations: int = 50_000
    settings: int = 0

    def small(self) -> "Work":
        return Work(self.problem, "nsga2", 20, min(self.seeds, 3), 400, min(self.settings, 2))

    def given(self) -> tuple[ar.Problem, ar.Algorithm]:
        return kinds.named(self.problem), ar.get_algorithm(self.algorithm, pop_size=self.size)

    def call(self) -> Callable[..., ar.Result]:
        given = self.given()
        if not self.settings:
            return functools.partial(ar.minimize, *given, self.evaluations, self.seeds)
        grid = {"mutation_eta": np.linspace(10, 30, self.settings).tolist()}
        return functools.partial(ar.sweep, *given, grid, self.evaluations, self.seeds)


def _seconds(call: Callable[[], Any], rounds: int) -> float | None:
    call()
    times: list[float] = []
    while len(times) < rounds and sum(times) < _ENOUGH_SECONDS:
        times.append(timed(call)[0])
    return statistics.median(times) if times else None


@as_on_a_gpu
def warm(work: list[Any], rounds: int) -> dict[str, float | None]:
    return {"seconds": _seconds(Work(*work).call(), rounds)}


@as_on_a_gpu
def fused(work: list[Any], rounds: int) -> dict[str, float | None]:
    """With `fuse=True`. There is no time if that stays split."""
    with batches() as begun:
        seconds = _seconds(functools.partial(Work(*work).call(), fuse=True), rounds)
    return {"seconds": seconds if begun[-1][0] == "fused" else None}


@as_on_a_gpu
def under_jit(work: list[Any], rounds: int) -> dict[str, float | None]:
    """One run of `solve`, in a program of the user's own."""
    own = Work(*work)
    run = jax.jit(functools.partial(ar.solve, *own.given(), evaluations=own.evaluations))
    return {"seconds": _seconds(lambda: np.asarray(run(jax.random.key(0)).f), rounds)}


def on_the_cpu(work: list[Any], rounds: int) -> dict[str, float | None]:
    jax.config.update("jax_platforms", "cpu")
    assert jax.default_backend() == "cpu"
    return {"seconds": _seconds(Work(*work).call(), rounds)}


@as_on_a_gpu
def cold(work: list[Any], rounds: int) -> dict[str, float | None]:
    """The first call ever on a machine."""
    os.environ["ARGRDE_CACHE"] = "off"
    return {"seconds": timed(Work(*work).call())[0] if rounds else None}
