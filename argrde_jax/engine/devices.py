"""Fitting runs to the hardware: threads, slots and memory."""

import math
import os

import jax
import numpy as np

from argrde_jax._xla.forms import sequential
from argrde_jax._xla.machine import core_count, memory_limit
from argrde_jax._xla.precision import float_type
from argrde_jax._xla.settings import devices
from argrde_jax._xla.slots import Slots
from argrde_jax.algorithms.base import Algorithm, uses_gradients
from argrde_jax.algorithms.ledger import SEEN_SLOTS
from argrde_jax.engine.history import History
from argrde_jax.engine.plan import Plan, population_bytes
from argrde_jax.errors import InputError
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.reversing import passes

CPU_SLOTS, _CPU_PIECE_BYTES = 16, 2**22


def worker_count() -> int:
    """How many threads launch runs. A single CPU device runs one program for each of them."""
    if not sequential() or devices()[0].platform != "cpu" or len(devices()) > 1:
        return 1
    chosen = os.environ.get("ARGRDE_CORES")
    if chosen and not (chosen.isdecimal() and int(chosen)):
        raise InputError(f"ARGRDE_CORES must be a positive whole number, not {chosen!r}")
    return int(chosen) if chosen else core_count()


def device_memory_limit() -> float:
    """The bytes that are free on the fullest device, of those that JAX may take there."""
    stats = [device.memory_stats() or {} for device in devices()]
    free = (s["bytes_limit"] - s.get("bytes_in_use", 0) for s in stats if s.get("bytes_limit"))
    return min(free, default=None) or memory_limit()


def state_bytes(problem: Problem, algorithm: Algorithm) -> int:
    """An estimate of what one run holds, with the tables that discrete variables bring."""
    total, space = algorithm.state_bytes(problem.n_var, problem.n_obj), problem.space
    if algorithm.avoids_copies and space.has_copies and space.kinds:
        cells = space.kinds.values * problem.n_var * (problem.n_obj + 3)
        total += (SEEN_SLOTS + cells) * float_type().itemsize
    return total + descent_bytes(problem, algorithm)


def descent_bytes(problem: Problem, algorithm: Algorithm) -> int:
    """What a run holds for its gradient steps: four points for each descender, and an optimiser."""
    if not uses_gradients(algorithm, problem):
        return 0
    x = jax.ShapeDtypeStruct((problem.n_var,), float_type())
    arrays = [x] * 4 + jax.tree.leaves(jax.eval_shape(algorithm.gradient_optimizer.init, x))
    return passes(algorithm.ask_size) * sum(a.size * a.dtype.itemsize for a in arrays)


def slots_for(plan: Plan, most: int | None = None) -> Slots:
    """The slots of a piece, at most so many on each device.

    A new depth is a new program. On a CPU an idle slot costs nothing, so the depth ignores the
    number of runs. An accelerator computes them all. There the depth is the runs of a piece,
    rounded up to three binary digits, so that under a fifth of the slots are idle.
    """
    on, state = tuple(devices()), state_bytes(plan.problem, plan.algorithms[0])
    if sequential():
        depth = int(np.clip(_CPU_PIECE_BYTES // state, 1, CPU_SLOTS))
        return Slots(on, depth, depth)
    on, most = on[: len(plan)], most or max(int(device_memory_limit() // (16 * state)), 1)
    pieces = math.ceil(len(plan) / (most * len(on)))
    filled = math.ceil(len(plan) / (pieces * len(on)))
    unit = 2 ** max(filled.bit_length() - 3, 0)
    return Slots(on, min(math.ceil(filled / unit) * unit, most), filled)


def _require_memory(needed: float, limit: float, cure: str) -> None:
    if needed > limit:
        raise InputError(
            f"this needs about {needed / 1e9:,.1f} GB of memory even in pieces, "
            f"and the limit is {limit / 1e9:,.1f} GB; {cure}"
        )


def check_log_memory(problem: Problem, runs: int, evaluations: int, extra: int = 0) -> None:
    """Refuse to log every evaluation of so many runs, with so many extra values, if too large."""
    # The log is copied as it grows, and again as it is saved.
    needed = 3 * runs * (population_bytes(problem, evaluations) + 8 * extra * evaluations)
    if needed > (limit := memory_limit()):
        raise InputError(
            f"keeping {runs * evaluations:,} evaluations needs about {needed / 1e9:,.1f} GB of "
            f"memory, and the limit is {limit / 1e9:,.1f} GB; ask for fewer runs or evaluations, "
            "or do without keep='all'" + " and the function's extra values" * (extra > 0)
        )


def check_memory(
    problem: Problem,
    algorithm: Algorithm,
    kept: int,
    live: int = 1,
    history: History | None = None,
    evaluations: int = 0,
) -> None:
    """Refuse a request for `kept` answers, with `live` runs held at once, that cannot fit."""
    size = algorithm.pop_size or 0
    state = state_bytes(problem, algorithm)
    _require_memory(4 * state, device_memory_limit(), "lower pop_size")
    answer = population_bytes(problem, size)
    answer += history.bytes_per_run(problem, size, evaluations) if history else 0
    cure = "ask for fewer runs or less history, or sweep with keep='scores'"
    _require_memory(2 * kept * answer + 3 * live * state, memory_limit(), cure)
