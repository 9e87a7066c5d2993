"""Fitting runs to the hardware: how many threads, slots and runs at a time."""

import math
import os

import numpy as np

from argrde_jax._xla.forms import sequential
from argrde_jax._xla.machine import core_count
from argrde_jax._xla.settings import devices
from argrde_jax._xla.slots import Slots
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.engine import memory
from argrde_jax.engine.plan import Plan
from argrde_jax.errors import InputError
from argrde_jax.evaluate.evaluator import Evaluator

CPU_SLOTS, _CPU_PIECE_BYTES = 16, 2**22
WAVE_BYTES = 2**26  # of live states, where the runs need not all advance together


def worker_count() -> int:
    """How many threads launch runs. A single CPU device runs one program for each of them."""
    if not sequential() or devices()[0].platform != "cpu" or len(devices()) > 1:
        return 1
    chosen = os.environ.get("ARGRDE_CORES")
    if chosen and not (chosen.isdecimal() and int(chosen)):
        raise InputError(f"ARGRDE_CORES must be a positive whole number, not {chosen!r}")
    return int(chosen) if chosen else core_count()


def slots_for(plan: Plan, most: int | None = None) -> Slots:
    """The slots of a piece, at most so many on each device.

    A new depth is a new program. On a CPU an idle slot costs nothing, so the depth ignores the
    number of runs. An accelerator computes them all. There the depth is the runs of a piece,
    rounded up to three binary digits, so that under a fifth of the slots are idle.
    """
    on, state = tuple(devices()), memory.state_bytes(plan.evaluator, plan.algorithm)
    if sequential():
        depth = int(np.clip(_CPU_PIECE_BYTES // state, 1, CPU_SLOTS))
        return Slots(on, depth, depth)
    on, most = on[: len(plan)], most or max(int(memory.free_on_device() // (16 * state)), 1)
    pieces = math.ceil(len(plan) / (most * len(on)))
    filled = math.ceil(len(plan) / (pieces * len(on)))
    unit = 2 ** max(filled.bit_length() - 3, 0)
    return Slots(on, min(math.ceil(filled / unit) * unit, most), filled)


def wave_size(evaluator: Evaluator, algorithm: Algorithm) -> int:
    """How many runs to hold at once: as many for each core or device, and at least one."""
    lanes = len(devices()) * worker_count()
    room = WAVE_BYTES if devices()[0].platform == "cpu" else memory.free_on_device() // 16
    fitting = int(room // memory.state_bytes(evaluator, algorithm))
    return max(fitting - fitting % lanes, lanes)
