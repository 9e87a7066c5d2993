"""Choosing the form of a batch, by the call alone and never by what is compiled already.

The split form compiles only the objective for a new function, and pays three launches for each
generation. The fused form pays none, and compiles the algorithm again for every function.
"""

import jax
import numpy as np

from argrde_jax._xla import sequential
from argrde_jax._xla.libraries import takes_turns
from argrde_jax._xla.settings import devices, is_debugging, setting
from argrde_jax._xla.slots import Slots
from argrde_jax._xla.tracing import is_on_a_mesh
from argrde_jax.engine.batch import Batch, Stored
from argrde_jax.engine.calls import HostCalls, JaxCalls
from argrde_jax.engine.compiled_batch import FusedBatch, SplitBatch
from argrde_jax.engine.devices import CPU_SLOTS, slots_for, worker_count
from argrde_jax.engine.fitting import DEVICE_ERRORS, halved_depth
from argrde_jax.engine.host_batch import HostBatch
from argrde_jax.engine.objective import Objective
from argrde_jax.engine.plan import Plan

# Rough seconds: of compiling a fused program, and of what it saves per step of a piece and a run.
_COMPILING, _PER_PIECE, _PER_RUN = 7.0, 6e-4, 7e-5
_COMPILING_WIDE, _PER_WIDE_STEP = 15.0, 1e-4  # on an H100, for one small run
_TRIAL_RUNS, _TRIAL_STEPS = 4, 32


def is_long(runs: int, steps: int) -> bool:
    """Whether fusing would repay its compilation within so many runs of so many steps."""
    if not sequential():
        return steps * _PER_WIDE_STEP > _COMPILING_WIDE
    each = runs / (worker_count() * len(devices()))
    return steps * (_PER_PIECE * np.ceil(each / CPU_SLOTS) + _PER_RUN * each) > _COMPILING


def _objective(plan: Plan) -> Objective | None:
    """None for a JAX function that must be called in the caller's own context."""
    is_spread = any(is_on_a_mesh(a) and not a.is_fully_replicated for a in plan.arrays)
    if setting("disable_jit") or is_spread:
        return None
    try:
        objective = Objective(plan)
    except Exception:
        if jax.sharding.get_abstract_mesh().empty:
            raise
        return None  # a fault that is not the missing mesh is met again in the first call
    return None if objective.traced.places_arrays else objective


def _forms_agree(fused: FusedBatch, objective: Objective) -> bool:
    """Both forms hold the same operations, but only a trial shows that XLA rounds them alike."""
    plan, states = fused.plan[:_TRIAL_RUNS], []
    goal = min(plan.end, _TRIAL_STEPS * plan.step)
    for form in (SplitBatch, FusedBatch):
        batch = form(plan, fused.slots, objective, None)
        batch.advance(goal, np.ones(len(plan), bool))
        states.append([leaf.tobytes() for leaf in jax.tree.leaves(batch.states())])
    return states[0] == states[1]


def _in_form(plan: Plan, slots: Slots, objective: Objective | None, stored: Stored | None) -> Batch:
    if objective is None:
        calls = HostCalls(plan) if plan.problem.model.host else JaxCalls(plan)
        return HostBatch(plan, slots, calls, stored)
    # Whether each step's values are looked at.
    is_watched = is_debugging() or objective.traced.calls_python or objective.is_logged
    if not is_watched and plan.step == 1:  # a launch costs more than a step
        return FusedBatch(plan, slots, objective, stored)
    # A fused launch would keep its turn, and half the cores idle, for the algorithm's time too.
    if not is_watched and plan.fuse and not takes_turns(*objective.whole):
        fused = FusedBatch(plan, slots, objective, stored)
        if _forms_agree(fused, objective):
            return fused
    return SplitBatch(plan, slots, objective, stored)


def begin_batch(plan: Plan, stored: Stored | None, depth: int | None = None) -> Batch:
    """In pieces that fit in memory, and that have at most so many slots on each device."""
    objective = None if plan.problem.model.host else _objective(plan)
    while True:
        slots = slots_for(plan, depth)
        try:
            batch = _in_form(plan, slots, objective, stored)
            depth = batch.fit_to_memory()
        except DEVICE_ERRORS as error:
            depth = halved_depth(slots, error)
        if depth == slots.depth:
            return batch
