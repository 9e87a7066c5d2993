"""What must hold on a GPU. Each check asserts that, and returns a line on what it saw.

Without a GPU, the CPU in the accelerators' form stands in for one.
"""

import contextlib
import functools
import multiprocessing
import os
import re
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from importlib.metadata import version
from typing import Any
from unittest import mock

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import argrde_jax as ar
from argrde_jax import cli
from argrde_jax._xla import pinned
from argrde_jax.engine import driver
from argrde_jax.engine.memory import DEVICE_ERRORS
from benchmarks.common import ROOT
from benchmarks.gpu import kinds
from benchmarks.gpu.kinds import BUDGET, KINDS, LIMIT, SIZE

SEEDS = 9
_NO_SPREAD = ("maoea-igd",)  # its points converge, but gather at the ends of a convex front


def as_on_a_gpu(fn: Callable[..., Any]) -> Callable[..., Any]:
    @functools.wraps(fn)
    def call(*args: Any) -> Any:
        with ar.ops.use_form("parallel"), warnings.catch_warnings():
            warnings.simplefilter("error", ar.ResultWarning)
            return fn(*args)

    return call


def device() -> dict[str, str]:
    first = jax.devices()[0]
    assert jnp.arange(4).sum() == 6
    software = f"Python {sys.version.split()[0]}, JAX {version('jax')}"
    name = f"{jax.device_count()} x {first.device_kind}"
    return {"platform": first.platform, "name": name, "software": software}


@as_on_a_gpu
def command(seeds: int) -> str:
    assert cli.main(["run", "zdt1", "--seeds", str(seeds), "--out", "zdt1.npz"]) == 0
    result = ar.load("zdt1.npz")
    worst = ar.indicators.igd_plus(result, ar.get_problem("zdt1").reference_front()).max()
    assert worst < 0.004, f"the worst IGD+ is {worst}"
    return f"worst IGD+ {worst:.5f}; {result.compile_seconds:.0f} s to compile"


@as_on_a_gpu
def example() -> str:
    """Its true front has a hypervolume of 120."""
    names: dict[str, Any] = {}
    exec(
        re.findall(r"```python\n(.*?)```", (ROOT / "README.md").read_text("utf-8"), re.S)[0], names
    )
    volumes = ar.indicators.hypervolume(names["result"], [12, 12])
    assert volumes.min() > 119 and volumes.max() < 120, f"the hypervolumes are {volumes}"
    return f"least hypervolume {volumes.min():.2f} of 120"


@as_on_a_gpu
def known_answer(algorithm: str, *names: str) -> str:
    found = [kinds.solved(name, algorithm, SEEDS) for name in names]
    for name, errors in zip(names, found, strict=True):
        error = errors.lag if algorithm in _NO_SPREAD else max(errors)
        assert error < LIMIT, f"{name}: {errors}"
    return "; ".join(f"IGD+ {igd_plus:.4f}, lag {lag:.4f}" for igd_plus, lag in found)


@as_on_a_gpu
def ranks() -> str:
    """In each of the ways that a size can get, with ties, infinities and differences near zero."""
    rng, sizes = np.random.default_rng(0), (200, 1500, 9000)
    levels = np.array([-np.inf, -1, -0.0, 0, *(1e-30 + 1e-36 * np.arange(9)), 1, 2, np.inf])
    for n in sizes:
        f = rng.choice(levels, (2, n, 3)).astype(np.float32)
        for own, found in zip(f, jax.vmap(ar.ops.nondominated_ranks)(f), strict=True):
            expected = moocore.pareto_rank(np.unique(own, return_inverse=True)[1].reshape(n, 3))
            np.testing.assert_array_equal(found, expected - expected.min())
    return f"equal to moocore's for {sizes} members"


@as_on_a_gpu
def precision(algorithm: str) -> str:
    """A product that would wrap round in 32 bits, beside Python's own integers."""
    sizes = {"b": ar.Integer(50, 300), "h": ar.Integer(100, 600)}
    problem = ar.Problem(lambda x: (x["b"] * x["h"], -x["b"] * x["h"] ** 3), variables=sizes)
    x, f = ar.minimize(problem, ar.get_algorithm(algorithm, pop_size=SIZE), BUDGET, 2).front(0)
    assert f.tolist() == [[b * h, -b * h**3] for b, h in x.astype(int).tolist()]
    assert f[:, 1].min() < -0.95 * 300 * 600**3, f"the least product is {f[:, 1].min()}"
    return "the products are exact"


@as_on_a_gpu
def loops(algorithm: str) -> str:
    """MOEA/D takes the function into its own program, and so into a CUDA graph."""
    problem = ar.Problem(kinds.by_loops, np.zeros(kinds.N_VAR), 1)
    for name in (algorithm, "moead-de"):
        _require_right(ar.minimize(problem, ar.get_algorithm(name, pop_size=SIZE), BUDGET, SEEDS))
    return "right, split and fused"


def _run(algorithm: str, seeds: Any = SEEDS, budget: int = BUDGET, **options: Any) -> ar.Result:
    """On a function with a matrix product."""
    problem = ar.Problem(kinds.turned, np.zeros(kinds.N_VAR), 1)
    return ar.minimize(
        problem, ar.get_algorithm(algorithm, pop_size=SIZE), budget, seeds, **options
    )


def _require_right(result: ar.Result) -> None:
    errors = kinds.errors(KINDS["plain"], KINDS["plain"].problem(), result)
    assert max(errors) < LIMIT, errors


def _in_new_processes(number: int) -> ProcessPoolExecutor:
    return ProcessPoolExecutor(number, multiprocessing.get_context("spawn"))


@as_on_a_gpu
def _points(algorithm: str, cache: str) -> np.ndarray:
    os.environ["ARGRDE_CACHE"] = cache
    return _run(algorithm).x


@contextlib.contextmanager
def batches() -> Iterator[list[tuple[str, int]]]:
    """The form and the depth of each batch that is begun."""
    begun, begin = [], driver.begin_batch

    def noted(*args: Any) -> Any:
        batch = begin(*args)
        begun.append(("fused" if batch.fused else "split", batch.slots.depth))
        return batch

    with mock.patch.object(driver, "begin_batch", noted):
        yield begun


@as_on_a_gpu
def repeatability(algorithm: str) -> str:
    """The docs promise the first three. The others are reported."""
    x = _run(algorithm).x
    np.testing.assert_array_equal(_run(algorithm).x, x, "the same call")
    order = list(range(SEEDS))[::-1]
    if jax.default_backend() == "cpu":  # its matrix products can round the last rows otherwise
        order.append(order.pop(0))
    np.testing.assert_array_equal(_run(algorithm, order).x, x[order], "another order")
    with _in_new_processes(2) as pool:
        loaded, compiled = pool.map(_points, [algorithm] * 2, ["on", "off"])
    np.testing.assert_array_equal(loaded, x, "a new process with the cache")
    seen = {"compiled anew": compiled, "one seed alone": _run(algorithm, 1).x}
    return "; ".join(
        f"{name}: {'equal' if np.array_equal(found, x[: len(found)]) else 'other runs'}"
        for name, found in seen.items()
    )


@as_on_a_gpu
def fusing(algorithm: str) -> str:
    with batches() as begun:
        np.testing.assert_array_equal(_run(algorithm, fuse=True).x, _run(algorithm).x)
    return "fused" if begun[0][0] == "fused" else "it rounds otherwise, and so stays split"


@as_on_a_gpu
def resuming(algorithm: str) -> str:
    _run(algorithm, budget=BUDGET // 2, checkpoint="run.npz")
    np.testing.assert_array_equal(_run(algorithm, checkpoint="run.npz").x, _run(algorithm).x)
    return "equal to one longer run"


@as_on_a_gpu
def moving(algorithm: str) -> str:
    """From the card to the CPU and back, with no refusal and no warning."""
    _run(algorithm, budget=BUDGET // 4, checkpoint="run.npz")
    with jax.default_device(jax.devices("cpu")[0]), ar.ops.use_form("sequential"):
        _run(algorithm, budget=BUDGET // 2, checkpoint="run.npz")
    _require_right(_run(algorithm, checkpoint="run.npz"))
    return "it went on, to the right front"


def _on_a_worker(x: np.ndarray, turn: np.ndarray) -> ar.Evaluation:
    values = np.array([kinds.turned(point, turn) for point in x])
    return ar.Evaluation(values, extra={"numpy": np.full(len(x), type(turn) is np.ndarray)})


@as_on_a_gpu
def workers(algorithm: str) -> str:
    """This process holds its usual 75% of the card."""
    sized, box = ar.get_algorithm(algorithm, pop_size=SIZE), (np.zeros(kinds.N_VAR), 1)
    options = {"host": True, "vectorized": True, "workers": 2, "args": jnp.eye(kinds.N_VAR - 1)}
    result = ar.minimize(ar.Problem(_on_a_worker, *box, **options), sized, BUDGET, 2)
    _require_right(result)
    assert result.extra["numpy"].all(), "a worker was given a JAX array"
    with _in_new_processes(2) as pool:
        grid = {"mutation_eta": [15, 20]}
        swept = ar.sweep(
            ar.Problem(kinds.turned, *box),
            sized,
            grid,
            BUDGET,
            SEEDS,
            ref_point=[2, 2],
            executor=pool,
        )
    _require_right(swept)
    return "a host function's workers, and a sweep's that use the card"


def _hungry(size: int) -> ar.Problem:
    def objectives(x: jax.Array) -> tuple[jax.Array, jax.Array]:
        table = pinned(x[1] + jnp.arange(size, dtype=x.dtype))
        t, rest = kinds.plain(x)
        return t, rest + (table.min() - x[1])

    return ar.Problem(objectives, np.zeros(kinds.N_VAR), 1)


@as_on_a_gpu
def memory() -> str:
    """A function that can never fit; then runs whose card is filled up while they work."""
    algorithm = ar.get_algorithm("nsga2", pop_size=SIZE)
    try:
        ar.minimize(_hungry(2**31 - 1), algorithm.replace(pop_size=1024), 10 * 1024)
    except DEVICE_ERRORS as error:
        assert "Even one run" in "".join(getattr(error, "__notes__", ())), error
    else:
        raise AssertionError("8 TB were found")
    if not (stats := jax.devices()[0].memory_stats()):
        return "too large a function is told so; a CPU cannot be filled up"
    needed, runs, ballast = stats["bytes_limit"] // 4, 32, []

    def fill(done: int, total: int) -> None:
        if done and not ballast:
            now = jax.devices()[0].memory_stats()
            launch = now["peak_bytes_in_use"] - now["bytes_in_use"]
            spare = now["bytes_limit"] - now["bytes_in_use"] - 3 * launch // 4
            ballast.append(jax.device_put(np.zeros(spare, np.uint8)).block_until_ready())

    with batches() as begun:
        problem = _hungry(needed // (4 * runs * SIZE))
        _require_right(ar.minimize(problem, algorithm, BUDGET, runs, progress=fill))
    assert len(begun) > 1, "the card never ran out"
    return f"too large a function is told so; pieces of {begun[0][1]} went on as {begun[-1][1]}"
