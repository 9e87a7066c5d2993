"""Choosing the form of a batch, by the call alone and never by what is compiled already.

The split form compiles only the objective for a new function, and pays three launches for each
generation. The fused form pays none, and compiles the algorithm again for every function.
"""

import jax
import numpy as np

from argrde_jax._xla import sequential
from argrde_jax._xla.settings import is_debugging, setting
from argrde_jax._xla.slots import Slots
from argrde_jax._xla.tracing import is_on_a_mesh
from argrde_jax.engine.batch import Batch, Stored
from argrde_jax.engine.calls import HostCalls, JaxCalls
from argrde_jax.engine.compiled_batch import FusedBatch, SplitBatch
from argrde_jax.engine.devices import slots_for, worker_count
from argrde_jax.engine.host_batch import HostBatch
from argrde_jax.engine.objective import Objective
from argrde_jax.engine.plan import Plan

# Rough seconds: of compiling a fused program, and of what it saves per step of a piece and a run.
_COMPILING, _PER_PIECE, _PER_RUN = 10.0, 5e-4, 2e-5
_TRIAL_RUNS, _TRIAL_STEPS = 4, 32


def is_long(runs: int, steps: int) -> bool:
    """Whether fusing would repay its compilation within so many runs of so many steps."""
    each = runs / (worker_count() * jax.local_device_count())
    return steps * (_PER_PIECE * np.ceil(each / 16) + _PER_RUN * each) > _COMPILING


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


def _forms_agree(plan: Plan, slots: Slots, objective: Objective) -> bool:
    """Both forms hold the same kernels, but only a trial shows that XLA rounds them alike."""
    trial, states = plan[:_TRIAL_RUNS], []
    for form in (SplitBatch, FusedBatch):
        batch = form(trial, slots, objective, None)
        batch.advance(min(plan.end, _TRIAL_STEPS * plan.step), np.ones(len(trial), bool))
        states.append([leaf.tobytes() for leaf in jax.tree.leaves(batch.states())])
    return states[0] == states[1]


def _fuses(plan: Plan, slots: Slots, objective: Objective) -> bool:
    if is_debugging() or objective.traced.calls_python:  # each step's values must be looked at
        return False
    if plan.step == 1 or not sequential():  # here a launch would cost more than a step
        return True
    return plan.fuse and objective.fits_in_a_kernel and _forms_agree(plan, slots, objective)


def begin_batch(plan: Plan, stored: Stored | None) -> Batch:
    if plan.problem.model.host:
        return HostBatch(plan, slots_for(plan), HostCalls(plan), stored)
    objective = _objective(plan)
    if objective is None:
        return HostBatch(plan, slots_for(plan), JaxCalls(plan), stored)
    slots = slots_for(plan, objective.traced.largest_array)
    form = FusedBatch if _fuses(plan, slots, objective) else SplitBatch
    return form(plan, slots, objective, stored)
