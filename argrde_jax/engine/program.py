"""The compiled programs: start a piece of runs, and advance it.

Every argument that varies between runs has a leading axis of slots, split over the devices.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, PartitionSpec

from argrde_jax._xla import Form, current_form, sequential, settle, stage
from argrde_jax._xla.kernels import CPU_OPTIONS, fused_if_possible
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.state import Population, State
from argrde_jax.problems.model import Model
from argrde_jax.problems.variables import Space

SLOTS = PartitionSpec("slots")
_THREEFRY = "threefry2x32"


def noise_key(state: State) -> Array:
    """The two words that seed a noisy objective in this step."""
    return Algorithm.step_key(state, 2)


def run_until(model: Model, algorithm: Algorithm, state: State, args: Any, goal: Array) -> State:
    """One run: ask, evaluate and tell while another step fits within `goal` evaluations."""

    def loop(algorithm: Algorithm, state: State, args: Any, goal: Array) -> State:
        def step(state: State) -> State:
            x, state = algorithm.ask(state)
            key = (
                jax.random.wrap_key_data(noise_key(state), impl=_THREEFRY) if model.noisy else None
            )
            return algorithm.tell(state, *settle(model.batch(x, args, key)))

        return lax.while_loop(lambda s: s.evaluations <= goal - len(s.asked), step, state)

    return fused_if_possible(loop, algorithm, state, args, goal)


def _each_slot(fn: Callable[..., Any], *slots: Any) -> Any:
    # On a CPU one run stays in the cache, keeps its own trip counts, and rounds the same way in
    # any batch. An accelerator needs all runs at once to be busy.
    return lax.map(lambda slot: fn(*slot), slots) if sequential() else jax.vmap(fn)(*slots)


@stage("mesh", "n_obj")
def start(
    algorithm: Algorithm, keys: Any, space: Space, initial: Any, *, mesh: Mesh, n_obj: int
) -> State:
    def local(algorithm: Algorithm, keys: Array, space: Space, initial: Any) -> State:
        return _each_slot(lambda a, key: a.start(key, space, n_obj, 0, initial), algorithm, keys)

    specs = (SLOTS, SLOTS, PartitionSpec(), PartitionSpec())
    spread = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=SLOTS, check_vma=False)
    return spread(algorithm, keys, space, initial)


def _advance(
    algorithm: Algorithm,
    state: State,
    goal: Array,
    member: Array | None,
    args: Any,
    budget: Array,
    *,
    mesh: Mesh,
    model: Model,
    form: Form,  # read by the stages; named here to keep the two forms' programs apart
) -> tuple[State, Population]:
    def one(shared: Any, algorithm: Algorithm, state: State, goal: Array, member: Any) -> Any:
        args, budget = shared
        args = args if member is None else jax.tree.map(lambda a: a[member], args)
        state = run_until(model, algorithm, state._replace(budget=budget), args, goal)
        return state, algorithm.result(state)

    def local(shared: Any, *slots: Any) -> Any:
        return _each_slot(functools.partial(one, shared), *slots)

    specs = (PartitionSpec(), SLOTS, SLOTS, SLOTS, SLOTS)
    spread = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=SLOTS, check_vma=False)
    return spread((args, budget), algorithm, state, goal, member)


@functools.cache
def _jitted_advance(backend: str) -> Any:
    options = CPU_OPTIONS if backend == "cpu" else None
    return jax.jit(_advance, static_argnames=("mesh", "model", "form"), compiler_options=options)


def compile_advance(*example: Any, mesh: Mesh, model: Model) -> Callable[..., Any]:
    """The program (algorithm, state, goal, member, args, budget) -> (state, answer).

    It takes each slot to its `goal`. With `member`, each slot has its own row of `args`.
    """
    jitted = _jitted_advance(jax.default_backend())
    return jitted.lower(*example, mesh=mesh, model=model, form=current_form()).compile()


@stage()
def ask(algorithm: Algorithm, state: State, budget: Any) -> tuple[Array, Array, State]:
    """For host problems: one run's points, its noise seed and its state."""
    x, state = algorithm.ask(state._replace(budget=budget))
    return x, noise_key(state), state


@stage()
def tell(algorithm: Algorithm, state: State, f: Array, g: Array) -> State:
    return algorithm.tell(state, f, g)


@stage()
def result(algorithm: Algorithm, state: State) -> Population:
    return algorithm.result(state)


def key_words(seeds: np.ndarray) -> np.ndarray:
    """The data of `jax.random.key(seed)` for each seed."""
    return np.stack([seeds >> 32, seeds & 0xFFFFFFFF], -1).astype(np.uint32)
