"""What the engine does in an accelerator's form: whom it calls, what it compiles, when it waits."""

import contextlib
import warnings
import weakref

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import QUICK, N
from hypothesis import given
from hypothesis import strategies as st
from jax.custom_batching import custom_vmap

import argrde_jax as ar
from argrde_jax._xla.precision import precision_left_open
from argrde_jax._xla.slots import Slots
from argrde_jax._xla.tracing import equations
from argrde_jax.engine import devices, forms
from argrde_jax.problems.problem import evaluator_for

pytestmark = [pytest.mark.xdist_group("accelerator"), pytest.mark.usefixtures("accelerator")]


def line(x):
    return x[0], 1 - x[0] + x[1]


def problem(fn=line, **options):
    return ar.Problem(fn, [0] * 4, 1, **options)


def batch_of(made, evaluations):
    plan = cases.plan(9, made, evaluations)
    calls = plan.evaluator.calls(plan.needs, plan.members, plan.numbers)
    return forms.begin_batch(plan, calls, None)


def across_the_batch(reduce):
    """A function of one value, which under `vmap` tells of all the values that it was given."""
    spy = custom_vmap(lambda a: a)
    spy.def_vmap(lambda size, _, a: (jnp.broadcast_to(spy(reduce(a, 0)), a.shape), True))
    return spy


def calling(seen):
    def simulate(x):
        seen.append(np.array(x))
        return np.column_stack(line(seen[-1].T))

    return lambda x: jax.pure_callback(simulate, x[:, :2], x)


@given(st.integers(1, 10_000))
def test_few_slots_are_idle(runs):
    slots = devices.slots_for(cases.plan(runs))
    assert slots.filled == runs <= slots.depth < 1.25 * runs


def test_the_function_is_as_wide_as_the_runs():
    counted = problem(lambda x: (x[0], across_the_batch(jnp.sum)(0 * x[0] + 1)))
    assert devices.slots_for(cases.plan(9)).depth == 10
    assert (ar.minimize(counted, QUICK, 2 * N, 9).f[..., 1] == 9 * N).all()


def test_a_live_slot_stands_in_for_one_that_has_stopped():
    slots, largest = Slots(tuple(jax.devices()), 5, 4), across_the_batch(jnp.max)
    each = slots.only_live(lambda _, inputs, __: (inputs[0] + largest(inputs[0]),), False, False)
    rows, is_live = jnp.array([90.0, 1, 80, 2, 70]), np.array([0, 1, 0, 1, 0], bool)
    assert each(slots.live(is_live), None, (rows,), (rows,))[0][is_live].tolist() == [3, 4]


def test_a_callback_gets_each_live_runs_points_once_and_no_others():
    seen, rule = [], ar.Stagnation(2, 0.02)
    calls_back = problem(calling(seen), vectorized=True)
    result = ar.minimize(calls_back, QUICK, 30 * N, 9, stagnation=rule)
    assert len(set(result.evaluations)) > 1
    assert {x.shape for x in seen} == {(N, 4)} and len(seen) * N == result.evaluations.sum()


@pytest.mark.filterwarnings("ignore:.* found no feasible point")
@pytest.mark.parametrize("limit", [0.5, 0.02])  # the second leaves some runs with no feasible point
def test_no_skipped_point_reaches_the_function(limit):
    seen, options = [], {"constraints": lambda x: x[..., 0] - limit, "skip_infeasible": True}
    spying = problem(lambda x: (x[0], across_the_batch(jnp.max)(x[0])), **options)
    result = ar.minimize(spying, QUICK, 3 * N, 9, keep="all")
    x, f = result.kept["x"], result.kept["f"]
    np.testing.assert_array_equal(np.where(x[..., 0] <= limit, x[..., 0], np.nan), f[..., 0])
    assert np.nanmax(f[..., 1]) <= limit and (f[..., 1] > f[..., 0]).any()
    ar.minimize(problem(calling(seen), vectorized=True, **options), QUICK, 3 * N, 9)
    assert 0 < np.concatenate(seen)[:, 0].max() <= limit


def test_no_skipped_point_reaches_the_function_under_the_users_vmap():
    seen, options = [], {"constraints": lambda x: x[:, 0] - 0.5, "skip_infeasible": True}
    skipping = problem(calling(seen), vectorized=True, **options)
    keys = jax.random.split(jax.random.key(0), 3)
    jax.block_until_ready(jax.vmap(lambda key: ar.solve(skipping, QUICK, key, 2 * N))(keys))
    assert 0 < np.concatenate(seen)[:, 0].max() <= 0.5


@pytest.mark.slow
def test_only_the_runs_that_take_gradient_steps_pay_for_reverse_passes():
    sizes = []

    @jax.custom_jvp
    def counted(x):
        jax.debug.callback(lambda x: sizes.append(len(x)), x)
        return x

    counted.defjvp(lambda primals, tangents: (counted(*primals), *tangents))
    smooth = problem(lambda x: counted(x)[:, :2], vectorized=True, differentiable=True)
    ar.minimize(smooth, ar.ArRGDEMOPlus(N), 20 * N, 5)
    assert set(sizes) == {N, N // 3} and len(sizes) == 20 * 5


def test_a_new_function_compiles_only_itself(compilations):
    ar.minimize(problem(), QUICK, 2 * N, 9)
    edited = problem(lambda x: (x[0] + 0.123, jnp.cos(x[1])))
    compilations.clear()
    ar.minimize(edited, QUICK, 2 * N, 9)
    assert "jit(evaluate)" in compilations and not {"jit(ask)", "jit(tell)"} & set(compilations)
    assert "jit(advance)" not in compilations


def noisy(x, key):
    return jnp.stack(line(x)) + 0.01 * jax.random.normal(key, (2,))


@pytest.mark.parametrize(
    "options",
    [{}, {"fn": noisy, "noisy": True}, {"repair": lambda x: x.at[0].min(0.5)}],
    ids=["plain", "noise", "repair"],
)
def test_the_call_decides_when_to_fuse_and_the_runs_are_the_same(options, launches):
    call = problem(**options), QUICK, 100 * N, 9
    split = ar.minimize(*call)
    assert "advance" not in [launch.name for launch in launches]
    assert forms.is_long(9, 10**6) and not forms.is_long(3000, 500)
    cases.assert_same(ar.minimize(*call, fuse=True), split)
    assert [launch.name for launch in launches if launch.name != "answer"][-1] == "advance"


def test_the_steps_of_a_round_neither_wait_nor_send_anything(monkeypatch):
    batch, events = batch_of(problem(noisy, noisy=True), 50 * N), []

    def spy(owner, name):
        real = getattr(owner, name)
        monkeypatch.setattr(owner, name, lambda *a, **k: events.append(name) or real(*a, **k))

    for name in ("block_until_ready", "__array__"):
        spy(type(jnp.zeros(1)), name)
    for name in ("block_until_ready", "device_put"):
        spy(jax, name)
    counts = []
    for goal in (N, 3 * N, 50 * N):
        events.clear()
        batch.advance(goal, np.ones(9, bool))
        counts.append(len(events))
    assert counts[2] == counts[1] > 0 and (batch.spent == 50 * N).all()


def test_a_step_holds_no_array_past_its_last_use(launches):
    # On a GPU the next step then gets the same addresses, and its CUDA graphs need no update.
    batch, made, alive = batch_of(problem(), 9 * N), [], []

    def watch(launch, given, outputs):
        earlier = (array() for array in made)
        alive.append(
            (launch.name, sum(a is not None and not any(a is b for b in given) for a in earlier))
        )
        made.extend(map(weakref.ref, outputs))

    launches.watch = watch
    batch.advance(9 * N, np.ones(9, bool))
    # Beside its own inputs, a launch finds only what `ask` has just given.
    assert alive == [("ask", 0), ("evaluate", 1), ("tell", 1)] * 9


MIX = np.random.default_rng(0).normal(size=(4, 2)).astype(np.float32)


@pytest.mark.parametrize(("chosen", "expected"), [(None, "HIGHEST"), ("tensorfloat32", "HIGH")])
def test_matrix_products_keep_their_precision_unless_the_user_lowers_it(chosen, expected):
    with jax.default_matmul_precision(chosen) if chosen else contextlib.nullcontext():
        traced = evaluator_for(problem(lambda x: x @ MIX)).traced(N)
        descent = jax.make_jaxpr(ar.ops.common_descent)(MIX, MIX[:, 0])

    def precisions(jaxpr):
        products = (e for e in equations(jaxpr) if e.primitive.name == "dot_general")
        return {e.params["precision"] and e.params["precision"][0].name for e in products}

    assert precisions(traced.jaxpr) == {expected} and precisions(descent.jaxpr) == {"HIGHEST"}


def test_work_that_was_stored_with_the_precision_left_open_goes_on_in_silence(tmp_path):
    def run(budget, mix=MIX):
        return ar.minimize(problem(lambda x: x @ mix), QUICK, budget, 9, checkpoint=tmp_path / "c")

    with precision_left_open():
        run(2 * N)
    with pytest.raises(ar.InputError, match="different run"):
        run(3 * N, 2 * MIX)
    with warnings.catch_warnings(action="error", category=ar.ResultWarning):
        assert (run(6 * N).evaluations == 6 * N).all()
