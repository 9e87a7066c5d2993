"""Particular algorithms: their options, their pure layer, and the sizes at the limits."""

import cases
import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from cases import BUDGET, N

import argrde_jax as ar


def test_the_default_is_the_variant():
    default = ar.minimize(cases.problem(), evaluations=600)
    cases.assert_same(default, ar.minimize(cases.problem(), ar.ArRGDEMOPlus(), 600))
    assert default.config["algorithm"]["name"] == "ar-rgdemo-plus"


def test_ar_rgdemo_reproduces_the_paper_on_zdt1():
    problem = ar.get_problem("zdt1")
    result = ar.minimize(problem, ar.ArRGDEMO(), seeds=4)
    assert ar.indicators.igd_plus(result, problem.reference_front()).mean() < 3e-3


@pytest.mark.slow
def test_the_other_readings_of_the_paper_converge():
    other = ar.ArRGDEMO(
        N, truncation="nearest", nadir="corners", force_crossover=True, divisions=48
    )
    assert cases.distance(ar.minimize(cases.problem(), other, BUDGET, 3)) < 0.06


@pytest.mark.slow
def test_the_pure_layer_runs_under_jit_and_nested_vmap():
    problem = cases.problem()

    def run(scale, key):
        algorithm = ar.ArRGDEMO(N, scale=scale)

        def step(state, _):
            x, state = algorithm.ask(state)
            return algorithm.tell(state, *problem.values(x)), None

        return algorithm.result(jax.lax.scan(step, algorithm.init(key, problem), length=3)[0]).f

    keys = jax.vmap(jax.random.key)(jnp.arange(2))
    f = jax.jit(jax.vmap(jax.vmap(run, (None, 0)), (0, None)))(jnp.array([0.3, 0.7]), keys)
    whole = ar.minimize(problem, ar.ArRGDEMO(N, scale=0.7), 3 * N, 2)
    np.testing.assert_allclose(f[1], whole.f, rtol=1e-4, atol=1e-5)


def test_a_schedule_sets_the_value_of_each_generation():
    # With no crossover, a population changes only while the mutation rate is above zero.
    rate = optax.piecewise_constant_schedule(0.5, {5: 0.0})
    algorithm = cases.QUICK.replace(crossover_rate=0, mutation_rate=rate)
    x = ar.minimize(cases.problem(), algorithm, 12 * N, history=ar.History("x", 1)).history["x"][0]
    seen = [set(map(tuple, rows)) for rows in x]
    assert seen[5] - seen[4] and seen[-1] <= seen[5]
    with pytest.raises(ar.InputError, match="mutation_rate in generation"):
        ar.minimize(
            cases.problem(), algorithm.replace(mutation_rate=optax.linear_schedule(0, 2, 9))
        )


@pytest.mark.slow
def test_four_members_one_variable_one_objective():
    problem = ar.Problem(lambda x: (x[0] - 2) ** 2, -5, 5)
    x, _ = ar.minimize(problem, ar.ArRGDEMOPlus(4), 4000).front()
    np.testing.assert_allclose(x, [[2]], atol=0.01)


@pytest.mark.slow
def test_fifteen_objectives_and_a_thousand_variables():
    problem = ar.get_problem("dtlz2", n_obj=15, n_var=1000)
    result = ar.minimize(problem, ar.ArRGDEMOPlus(60), 30_000, history=500)
    radius = np.median(np.linalg.norm(result.history["f"][0], axis=-1), -1)
    assert radius[-1] < 0.7 * radius[0]
