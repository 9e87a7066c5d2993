import math

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import QUICK

import argrde_jax as ar


def same(x):
    return x


def solve(*args, **options):
    return ar.minimize(cases.problem(), QUICK, *args, **options)


def sweep(*args, **options):
    return ar.sweep(cases.problem(), QUICK, *args, **options)


MISTAKES = {
    "x2 has bounds.*swap": lambda: ar.Problem(same, [0, 2], [1, 1]),
    "x2 has bounds.*finite": lambda: ar.Problem(same, [0, 0], [1, np.inf]),
    "variable b has bounds.*finite": lambda: ar.Problem(same, {"a": 0, "b": np.nan}, 1),
    "same length": lambda: ar.Problem(same, [0, 0], [1, 1, 1]),
    "at least one variable": lambda: ar.Problem(same, [], []),
    "no whole number": lambda: ar.Problem(same, [0.2], [0.8], integer=True),
    "not indices": lambda: ar.Problem(same, [0, 0], [3, 3], integer=[0, 2]),
    r"returned shape \(2, 2\)": lambda: ar.Problem(lambda x: jnp.outer(x, x), [0, 0], 1),
    r"returned shape \(2, 3\)": lambda: ar.Problem(lambda x: x.T, [0, 0], 1, vectorized=True),
    "got None": lambda: ar.Problem(lambda x: None, [0], 1),
    "trace.*host=True": lambda: ar.Problem(lambda x: math.sin(x[0]), [0], 1),
    "cannot trace.*host=True": lambda: ar.Problem(lambda x: x if x[0] else -x, [0], 1),
    "maximize lists 3": lambda: ar.Problem(same, [0, 0], 1, maximize=[True] * 3),
    "starting point 2 has x4 = 2": lambda: solve(initial=[[0] * 4, [0, 0, 0, 2]]),
    r"shape \(k, 4\)": lambda: solve(initial=[[0, 0]]),
    "below one population of 24": lambda: solve(23),
    "evaluations must be a whole number": lambda: solve(100.5),
    "seeds must be at least 1": lambda: solve(seeds=0),
    "each seed must be at least 0": lambda: solve(seeds=[-1]),
    "max_seconds must be a positive": lambda: solve(max_seconds=0),
    "leading axis": lambda: solve(batch_args=cases.data()),
    "did you mean 'igd_plus'": lambda: solve(history="igdplus"),
    "crossover_rate must be between 0 and 1": lambda: ar.ArRGDEMO(crossover_rate=1.5),
    "pop_size must be at least 4": lambda: ar.ArRGDEMO(3),
    "did you mean 'scale'": lambda: ar.ArRGDEMO(scael=1),
    "did you mean 'nearest'": lambda: ar.ArRGDEMO(truncation="neerest"),
    "did you mean 'nsga2'": lambda: ar.get_algorithm("nsga-2"),
    "did you mean 'imop1'": lambda: ar.get_problem("imop-1"),
    "zdt1 has 2 objectives": lambda: ar.get_problem("zdt1", n_obj=3),
    "must be an instance": lambda: ar.minimize(cases.problem(), ar.ArRGDEMO),
    "one JAX key.*not int": lambda: ar.solve(cases.problem(), QUICK, 0, 240),
    "under jax.vmap": lambda: ar.solve(cases.problem(), QUICK, jnp.zeros((3, 2), np.uint32), 240),
    "host problem with minimize": lambda: ar.solve(
        ar.Problem(same, [0], 1, host=True), QUICK, jnp.zeros(2, np.uint32), 240
    ),
    "must be a Problem": lambda: ar.minimize(same),
    "GB of memory.*limit is.*fewer runs": lambda: ar.minimize(
        cases.problem(), QUICK.replace(pop_size=10**5), 10**6, 10**6
    ),
    "GB of memory.*lower pop_size": lambda: ar.minimize(
        ar.get_problem("zdt1", n_var=10**5), ar.ArRGDEMO(10**6), 10**7
    ),
    "list of values for mutation_eta": lambda: sweep({"mutation_eta": 5}),
    "did you mean 'mutation_eta'": lambda: sweep({"mutation_eat": [5]}),
    r"must be \(low, high\)": lambda: ar.sample_settings({"scale": (1, 0)}, 4),
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_mistake_fails_at_once_and_names_its_cause(words, compilations):
    with pytest.raises(ar.InputError, match=words):
        MISTAKES[words]()
    assert not any(step in name for name in compilations for step in ("ask", "tell", "advance"))


@pytest.mark.parametrize("bounds", [((0, 0), (2, 2)), (np.zeros(2, int), 2), (0, [2.0, 2])])
def test_bounds_in_any_form(bounds):
    problem = ar.Problem(same, *bounds)
    assert problem.lower.tolist() == [0, 0] and problem.upper.tolist() == [2, 2]
    assert problem.space.lower.dtype == np.float32


def test_tell_refuses_constraints_that_are_booleans():
    x, state = QUICK.ask(QUICK.init(jax.random.key(0), cases.problem()))
    with pytest.raises(ar.InputError, match="boolean"):
        QUICK.tell(state, x[:, :2], x[:, 0] <= 0.3)
