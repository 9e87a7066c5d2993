"""Warm times of the engine. With no `rounds`, each only compiles, into the cache."""

import functools
import statistics
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

import argrde_jax as ar
from benchmarks.common import timed
from benchmarks.gpu.checks import as_on_a_gpu, batches


def _seconds(call: Callable[[], Any], rounds: int) -> float | None:
    call()
    return statistics.median(timed(call)[0] for _ in range(rounds)) if rounds else None


def _in_both_forms(call: Callable[..., Any], rounds: int, per: int = 1) -> dict[str, float | None]:
    """As it is called, and with `fuse=True`, whose time is None if that stays split."""
    with batches() as begun:
        found = {"seconds": _seconds(call, rounds)}
        fused = _seconds(functools.partial(call, fuse=True), rounds)
    found["fused"] = fused if begun[-1][0] == "FusedBatch" else None
    return {name: seconds and seconds / per for name, seconds in found.items()}


def _zdt1(algorithm: str, seeds: int, evaluations: int) -> Callable[..., ar.Result]:
    return functools.partial(ar.minimize, ar.get_problem("zdt1"), algorithm, evaluations, seeds)


@as_on_a_gpu
def runs(algorithm: str, seeds: int, evaluations: int, rounds: int) -> dict[str, float | None]:
    return _in_both_forms(_zdt1(algorithm, seeds, evaluations), rounds)


def runs_on_the_cpu(algorithm: str, seeds: int, evaluations: int, rounds: int) -> dict[str, Any]:
    with jax.default_device(jax.devices("cpu")[0]):
        return {"seconds": _seconds(_zdt1(algorithm, seeds, evaluations), rounds)}


@as_on_a_gpu
def sweep(
    algorithm: str, settings: int, seeds: int, evaluations: int, rounds: int
) -> dict[str, Any]:
    grid = {"mutation_eta": np.linspace(10, 30, settings).tolist()}
    call = functools.partial(ar.sweep, ar.get_problem("zdt1"), algorithm, grid, evaluations, seeds)
    return {"seconds": _seconds(call, min(rounds, 3))}


@as_on_a_gpu
def generation(size: int, generations: int, rounds: int) -> dict[str, float | None]:
    """Of one run of NSGA-II on DTLZ2: a whole call of `minimize`, over its generations."""
    problem, algorithm = ar.get_problem("dtlz2", 3), ar.get_algorithm("nsga2", pop_size=size)
    call = functools.partial(ar.minimize, problem, algorithm, size * generations)
    return _in_both_forms(call, rounds, generations)
