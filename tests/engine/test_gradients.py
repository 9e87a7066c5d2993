"""Runs with gradient steps: what they are charged, every way to make them, and what is refused."""

import dataclasses
import re
import shutil

import cases
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
import smooth
from jax import lax
from smooth import BROKEN, BUDGET, CONCAVE, DEFAULT, D, N

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("gradients")

SHORT = 30 * N


def run(problem=None, evaluations=SHORT, seeds=2, algorithm=DEFAULT, **options):
    return ar.minimize(problem or smooth.problem(), algorithm, evaluations, seeds, **options)


def test_every_value_and_reverse_pass_is_charged_and_kept():
    calls = {"values": 0, "passes": 0}

    def note(kind, x):
        jax.debug.callback(lambda x: calls.update({kind: calls[kind] + len(x)}), x)
        return x

    counted = jax.custom_vjp(lambda x: note("values", x))
    counted.defvjp(lambda x: (note("values", x), None), lambda _, slope: (note("passes", slope),))

    def fn(x, a, key):
        f = jax.vmap(smooth.objectives, (0, None))(counted(x), a)
        return ar.Evaluation(f, extra={"first": x[:, 0], "lot": jax.random.uniform(key, (len(x),))})

    walls = jax.vmap(smooth.walls, (0, None))
    problem = smooth.build(fn, constraints=walls, vectorized=True, noisy=True)
    result = run(problem, SHORT + N - 1, 1, keep="all")
    assert calls["values"] + 2 * calls["passes"] == result.evaluations[0] == SHORT
    frame = result.evaluated_frame()
    assert calls["passes"] > 100 and len(frame) == calls["values"] == frame["lot"].nunique()
    np.testing.assert_array_equal(frame["first"], frame["x1"])
    np.testing.assert_array_equal(result.extra["first"], result.x[..., 0])


def test_a_run_depends_on_its_own_seed_and_data_alone():
    shapes = jax.tree.map(lambda *a: np.stack(a), smooth.data(), smooth.data(shape=BROKEN))
    family = run(seeds=[5, 3, 9], batch_args=shapes)
    alone = run(smooth.problem(shape=BROKEN), seeds=[3])
    np.testing.assert_array_equal(family.x[1, 1], alone.x[0])
    assert not np.array_equal(family.x[0, 1], alone.x[0])


def test_a_checkpoint_goes_on_as_one_longer_run(tmp_path):
    options = {"checkpoint": tmp_path / "run.npz", "keep": "all"}
    for evaluations in (N, 7 * N, SHORT):
        resumed = run(evaluations=evaluations, **options)
    whole = run(keep="all")
    cases.assert_same(resumed, whole)
    np.testing.assert_equal(ar.load(tmp_path / "run.npz").evaluated(1), whole.evaluated(1))
    with pytest.raises(ar.InputError, match="gradients was True and is now False"):
        run(smooth.build(differentiable=False), **options)
    with pytest.raises(ar.InputError, match="optimizer was None and is now 'optimizer "):
        run(algorithm=DEFAULT.replace(optimizer=optax.sgd(0.1)), **options)


@pytest.mark.filterwarnings("ignore:.*is taken for the same run")  # by another Python or JAX
def test_stored_runs_go_on_as_they_began(tmp_path):
    path = shutil.copy(cases.STORED.with_name("format5") / "checkpoints/gradients.npz", tmp_path)
    assert smooth.distances(run(evaluations=BUDGET, checkpoint=path)).max() < 0.013

    path = shutil.copy(cases.STORED / "checkpoints/ar-rgdemo-plus.npz", tmp_path)
    given = {"constraints": cases.constraints, "args": cases.data(), "differentiable": True}
    problem = ar.Problem(cases.objectives, [0] * cases.D, 1, **given)
    with pytest.raises(ar.InputError, match="gradients was False and is now True"):
        run(problem, algorithm=ar.ArRGDEMOPlus(cases.N), checkpoint=path)


@pytest.mark.slow
def test_a_sweep_of_optimisers_needs_no_good_rate(tmp_path):
    optimizers = [optax.adam(1e-4), optax.adam(10.0)]
    given = smooth.problem(), DEFAULT, {"optimizer": optimizers}, BUDGET, 2
    result = ar.sweep(*given, score=smooth.distances, checkpoint=tmp_path)
    assert result.scores.max() < 0.02 and len(set(result.axes["optimizer"])) == 2
    assert not np.array_equal(*result.x)
    alone = run(evaluations=BUDGET, algorithm=DEFAULT.replace(optimizer=optax.adam(10.0)))
    np.testing.assert_array_equal(result.x[1], alone.x)


@pytest.mark.slow
def test_solve_takes_the_same_steps_under_jit_and_vmap():
    def solve(seed, budget):
        return ar.solve(smooth.problem(), DEFAULT, jax.random.key(seed), budget).f

    solved = jax.jit(jax.vmap(solve, (0, None)))
    np.testing.assert_allclose(solved(np.arange(2), 5 * N), run(evaluations=5 * N).f, atol=1e-3)
    late = dataclasses.replace(run(), f=np.asarray(solved(np.arange(2), BUDGET)))
    assert smooth.distances(late, CONCAVE).max() < 0.013


@pytest.mark.slow
def test_a_run_lowers_for_accelerators_without_host_callbacks():
    def solve(seed):
        return ar.solve(smooth.problem(), DEFAULT, jax.random.key(seed), BUDGET).f

    with ar.ops.use_form("parallel"):
        export = jax.export.export(jax.jit(jax.vmap(solve)), platforms=["cuda", "tpu"])
        text = export(np.arange(3)).mlir_module()
    assert "stablehlo.while" in text and not re.search("custom_call|infeed|outfeed", text)


def test_a_function_that_places_arrays_and_so_is_called_apart_gets_the_same_steps():
    def placing(x, a):
        return smooth.objectives(jax.device_put(x, jax.devices()[0]), a)

    plain = run(smooth.build(placing), 6 * N, keep="all")
    compiled = run(evaluations=6 * N, keep="all")
    assert (smooth.share_of_passes(plain) > 0.3).all()
    np.testing.assert_allclose(plain.kept["x"], compiled.kept["x"], atol=1e-3)


def test_other_algorithms_and_polish_do_not_mind_the_flag():
    given = {"constraints": cases.constraints, "args": cases.data(), "differentiable": True}
    problem = ar.Problem(cases.objectives, [0] * cases.D, 1, **given)
    result = ar.minimize(cases.problem(), cases.QUICK, 4 * cases.N)
    cases.assert_same(ar.minimize(problem, cases.QUICK, 4 * cases.N), result)
    assert (ar.polish(problem, result, steps=5).f < result.f).any()


def test_a_study_tells_runs_with_gradient_steps_from_those_without(tmp_path):
    study = {"algorithms": [DEFAULT], "evaluations": SHORT, "seeds": 2}
    stored = ar.run_study(study | {"problems": [smooth.problem()]}, tmp_path)
    cases.assert_same(stored.result("ar-rgdemo-plus", "objectives"), run())
    with pytest.raises(ar.InputError, match="gradients was True and is now False"):
        ar.run_study(study | {"problems": [smooth.build(differentiable=False)]}, tmp_path)


def test_ask_and_tell_say_that_they_take_no_gradient_steps():
    with pytest.warns(ar.ResultWarning, match="no gradient steps; for those, use minimize"):
        state = jax.eval_shape(DEFAULT.init, jax.random.key(0), smooth.problem())
    assert state.gradient is None and state.asked.shape == (N, D)


def halved(x):
    return lax.while_loop(lambda x: x.sum() > 0.1, lambda x: x / 2, x)


def outside(x):
    return jax.pure_callback(np.sin, x, x, vmap_method="sequential")


@pytest.mark.parametrize(
    ("fn", "options", "words"),
    [
        (np.sin, {"host": True}, "with host=True JAX cannot see inside"),
        (None, {"n_obj": 2}, "fn is None"),
        (jnp.sin, {"integer": True}, "needs a real variable"),
        (halved, {}, "cannot differentiate 'halved'.*while_loop.*jax.lax.scan"),
        (outside, {}, "cannot differentiate 'outside'.*callback.*jax.custom_vjp"),
        (jnp.sin, {"constraints": halved}, "cannot differentiate 'sin'.*while_loop"),
    ],
)
def test_a_problem_without_gradients_is_refused_with_the_cause(fn, options, words):
    with pytest.raises(ar.InputError, match=words):
        ar.Problem(fn, [0, 0], 5, differentiable=True, **options)


def test_a_function_that_loses_its_gradients_in_an_edit_is_refused():
    parts = [jnp.sin]
    problem = ar.Problem(lambda x: parts[0](x), [0, 0], 1, differentiable=True)
    parts[0] = halved
    with pytest.raises(ar.InputError, match=r"cannot differentiate.*while_loop"):
        run(problem)


def test_a_loop_whose_length_is_in_args_can_be_reversed():
    def fn(x, turns):
        return lax.fori_loop(0, turns, lambda _, x: jnp.sin(x), x)

    assert ar.Problem(fn, [0, 0], 1, args=3, differentiable=True).differentiable


def test_bad_optimisers_are_refused():
    with pytest.raises(ar.InputError, match=r"like optax.adam\(0.01\), not 'adam'"):
        ar.ArRGDEMOPlus(optimizer="adam")
    with pytest.raises(ar.InputError, match=r"optax.lbfgs\(linesearch=None\)"):
        ar.ArRGDEMOPlus(optimizer=optax.lbfgs())
    with pytest.raises(ar.InputError, match="build it with differentiable=True"):
        run(cases.problem(), algorithm=ar.ArRGDEMOPlus(optimizer=optax.sgd(0.1)))


def test_a_benchmark_can_be_differentiable_as_it_is_or_inside_a_function():
    problem = ar.get_problem("wfg4", differentiable=True)
    wrapped = ar.Problem(problem.evaluate, problem.lower, problem.upper, differentiable=True)
    assert wrapped.differentiable and problem.differentiable
    assert not ar.get_problem("wfg4").differentiable
