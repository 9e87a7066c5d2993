import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import BUDGET, QUICK, N

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("solve")


def assert_near(found, result):
    for name, values in zip(("x", "f", "violation"), found, strict=True):
        np.testing.assert_allclose(values, getattr(result, name), rtol=1e-4, atol=1e-5)


def test_it_is_the_run_that_minimize_makes_and_compiles_once(compilations):
    problem = ar.Problem(
        lambda x, key: (x[0] + 0.01 * jax.random.normal(key), x[1] - x[0]), [0] * 4, 3,
        maximize=[False, True], integer=[False, True, False, False], noisy=True,
    )  # fmt: skip
    found = ar.solve(problem, QUICK, jax.random.key(5), 4 * N + 1)
    assert_near([a[None] for a in found], ar.minimize(problem, QUICK, 4 * N, [5]))
    compilations.clear()
    ar.solve(problem, QUICK.replace(mutation_eta=3), jax.random.key(6), 9 * N)
    assert not compilations


@pytest.mark.slow
def test_it_maps_over_keys_problems_numbers_and_budgets():
    problems = [cases.problem(), cases.problem(0.1, least=0.4)]
    algorithms = [QUICK.replace(mutation_eta=eta) for eta in (2, 30)]
    stacks = [jax.tree.map(lambda *a: np.stack(a), *each) for each in (problems, algorithms)]
    keys, budgets = jax.vmap(jax.random.key)(jnp.arange(3)), np.array([3 * N, 5 * N])
    over_keys = jax.vmap(ar.solve, (None, None, 0, None))
    over_algorithms = jax.vmap(over_keys, (None, 0, None, 0))
    found = jax.jit(jax.vmap(over_algorithms, (0, None, None, None)))(*stacks, keys, budgets)
    assert found.f.shape == (2, 2, 3, N, 2)
    for i, j in np.ndindex(2, 2):
        expected = ar.minimize(problems[i], algorithms[j], budgets[j], 3)
        assert_near([a[i, j] for a in found], expected)


def test_the_problem_and_the_algorithm_may_be_built_from_traced_values():
    def best(shift, scale):
        problem = ar.Problem(lambda x: (x[0] + shift, 1 - x[0] + x[1]), [0] * 4, 1)
        algorithm = ar.get_algorithm("moead-de", pop_size=N, scale=scale)
        return ar.solve(problem, algorithm, jax.random.PRNGKey(0), BUDGET).f[:, 0].min()

    found = jax.jit(jax.vmap(best))(jnp.array([0.0, 7]), jnp.array([0.4, 0.6]))
    np.testing.assert_allclose(found, [0, 7], atol=0.01)


def test_it_does_no_host_work_on_an_accelerator():
    def run(seed):
        return ar.solve(cases.problem(), QUICK, jax.random.key(seed), BUDGET)

    with ar.ops.use_form("parallel"):
        lowered = jax.jit(jax.vmap(run)).trace(np.arange(3)).lower(lowering_platforms=("cuda",))
    assert "stablehlo.while" in lowered.as_text() and "custom_call" not in lowered.as_text()
