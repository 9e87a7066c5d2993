"""The compiled programs: start a piece of runs, and advance it.

Every argument that varies between runs has a leading axis of slots, split over the devices.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, lax
from jax.extend.core import Jaxpr, jaxprs_in_params
from jax.sharding import Mesh, PartitionSpec

from argrde_jax.algorithms.base import Algorithm, Population, State
from argrde_jax.ops.platform import OLD_XLA, one_kernel, sequential, stage
from argrde_jax.problems.model import Model
from argrde_jax.problems.variables import Space

SLOTS = PartitionSpec("slots")

# What XLA can compile into one CPU kernel. It aborts on anything else, hence a list of the known.
_PLAIN = frozenset(
    """abs add and atan2 bitcast_convert_type broadcast_in_dim ceil clamp concatenate
    convert_element_type cos custom_jvp_call div dynamic_slice dynamic_update_slice eq erf erf_inv
    exp expm1 floor ge gt integer_pow iota is_finite jit le log log1p logistic lt max min mul ne neg
    not optimization_barrier or pad pow reduce_and reduce_max reduce_min reduce_or reduce_prod
    reduce_sum rem reshape rev round rsqrt select_n sign sin slice split sqrt square squeeze stack
    sub tan tanh transpose unstack xla_metadata_value xor""".split()  # noqa: SIM905
)


def _is_small_and_plain(jaxpr: Jaxpr) -> bool:
    return all(
        eqn.primitive.name in _PLAIN
        and all(math.prod(getattr(v.aval, "shape", ())) <= 1024 for v in eqn.invars)
        and all(map(_is_small_and_plain, jaxprs_in_params(eqn.params)))
        for eqn in jaxpr.eqns
    )


def noise_key(state: State) -> Array:
    """The two words that seed a noisy objective in this step."""
    return Algorithm.step_key(state, 2)


def run_until(model: Model, algorithm: Algorithm, state: State, args: Any, goal: Array) -> State:
    """One run: ask, evaluate and tell while another step fits within `goal` evaluations."""

    @jax.jit
    def evaluate(x: Array, args: Any, words: Array | None) -> tuple[Array, Array]:
        key = None if words is None else jax.random.wrap_key_data(words, impl="threefry2x32")
        return model.batch(x, args, key)

    def loop(algorithm: Algorithm, state: State, args: Any, goal: Array) -> State:
        def step(state: State) -> State:
            x, state = algorithm.ask(state)
            values = evaluate(x, args, noise_key(state) if model.noisy else None)
            return algorithm.tell(state, *values)

        return lax.while_loop(lambda s: s.evaluations <= goal - len(s.asked), step, state)

    # With one point per step, launching each small operation would cost more than its arithmetic.
    if OLD_XLA and sequential() and len(state.asked) == 1 and not model.noisy:
        schedules = [v for v in algorithm.options().values() if callable(v)]
        traces = [evaluate.trace(state.asked, args, None).jaxpr]
        traces += [jax.make_jaxpr(lambda n, s=s: s(n))(state.evaluations) for s in schedules]
        if all(_is_small_and_plain(trace.jaxpr) for trace in traces):
            return one_kernel(loop, algorithm, state, args, goal)
    return loop(algorithm, state, args, goal)


def _each_slot(fn: Callable[..., Any], *slots: Any) -> Any:
    # On a CPU one run stays in the cache, keeps its own trip counts, and rounds the same way in
    # any batch. An accelerator needs all runs at once to be busy.
    return lax.map(lambda slot: fn(*slot), slots) if sequential() else jax.vmap(fn)(*slots)


@stage("mesh", "n_obj")
def start(
    algorithm: Algorithm, keys: Array, space: Space, initial: Any, *, mesh: Mesh, n_obj: int
) -> State:
    def local(algorithm: Algorithm, keys: Array, space: Space, initial: Any) -> State:
        return _each_slot(lambda a, key: a.start(key, space, n_obj, 0, initial), algorithm, keys)

    specs = (SLOTS, SLOTS, PartitionSpec(), PartitionSpec())
    spread = jax.shard_map(local, mesh=mesh, in_specs=specs, out_specs=SLOTS, check_vma=False)
    return spread(algorithm, keys, space, initial)


@stage("mesh", "model")
def advance(
    algorithm: Algorithm,
    state: State,
    goal: Array,
    member: Array | None,
    args: Any,
    budget: Array,
    *,
    mesh: Mesh,
    model: Model,
) -> tuple[State, Population]:
    """Take each slot to its `goal`. With `member`, each slot has its own row of `args`."""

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


@stage()
def ask(algorithm: Algorithm, state: State, budget: Array) -> tuple[Array, Array, State]:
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
