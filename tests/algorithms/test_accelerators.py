"""The form of each algorithm that a GPU or TPU runs."""

import re

import cases
import jax
import numpy as np
import pytest
from cases import BUDGET, N

import argrde_jax as ar
from argrde_jax._xla.tracing import equations
from argrde_jax.algorithms import ALGORITHMS, DEFAULT
from argrde_jax.ops._array import pairwise
from benchmarks.gpu.kinds import KINDS


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


OWN = ["ar-rgdemo", DEFAULT]
LARGE = 30_000


@pytest.mark.parametrize("name", [*OWN, *slow(*(n for n in ALGORITHMS if n not in OWN))])
def test_a_whole_run_lowers_without_host_callbacks(name):
    algorithm, problem = ar.get_algorithm(name, pop_size=N), cases.problem()

    def run(seed):
        return ar.solve(problem, algorithm, jax.random.key(seed), BUDGET).f

    with ar.ops.use_form("parallel"):
        exported = jax.export.export(jax.jit(jax.vmap(run)), platforms=["cuda", "tpu"])(
            np.arange(3)
        )
    text = exported.mlir_module()  # a callback would appear in it as a custom call
    assert "stablehlo.while" in text and exported.out_avals[0].shape == (3, N, 2)
    assert not re.search("custom_call|infeed|outfeed|stablehlo.(send|recv)", text)


@pytest.mark.parametrize("name", [DEFAULT, *slow("ar-rgdemo", "moead-de", "mo-cma-es", "ccmo")])
def test_both_forms_take_the_same_steps(name):
    # In a batch this wide, XLA would compute the default's scaling twice and round it differently.
    algorithm, seeds = ar.get_algorithm(name, pop_size=N), 40 if name == DEFAULT else 3
    with ar.ops.use_form("parallel"):
        early, late = (ar.minimize(cases.problem(), algorithm, n, seeds) for n in (3 * N, BUDGET))
    np.testing.assert_allclose(
        early.f, ar.minimize(cases.problem(), algorithm, 3 * N, seeds).f, rtol=1e-4, atol=1e-5
    )
    assert cases.distance(late) < 0.06


def operations(name, problem, size=100, constraints=0):
    """Those of one generation."""
    algorithm, m = ar.get_algorithm(name, pop_size=size), problem.n_obj

    def generation(state):
        x, state = algorithm.ask(state)
        return algorithm.tell(state, x[:, :m], x[:, m : m + constraints])

    state = jax.eval_shape(lambda: algorithm.init(jax.random.key(0), problem))
    return list(equations(jax.make_jaxpr(generation)(state).jaxpr))


@pytest.mark.parametrize("name", [*OWN, "nsga2", *slow("ccmo", "rpea")])
def test_a_large_generation_has_no_array_of_all_pairs_and_no_sum_that_stalls(accelerator, name):
    # XLA's GPU compiler takes minutes over a large reduction of signed 32-bit integers.
    for eqn in operations(name, ar.get_problem("dtlz2", 3), LARGE, 2):
        assert all(np.size(v.aval) <= 2 * LARGE * pairwise.BLOCK * 3 for v in eqn.outvars), eqn
        if eqn.primitive.name.startswith("reduce") and len(eqn.outvars) == 1:
            given = eqn.invars[0].aval
            assert given.dtype != np.int32 or given.size < 100 * LARGE, eqn


def test_a_generation_of_the_default_has_one_loop_of_unknown_length(accelerator):
    names = [eqn.primitive.name for eqn in operations(DEFAULT, ar.get_problem("zdt1"))]
    assert names.count("while") == 1


def test_mixed_variables_take_no_loop_over_their_entries(accelerator):
    # Beside ranking, one loop avoids copies, and one repairs an order that is none.
    names = [eqn.primitive.name for eqn in operations(DEFAULT, KINDS["mixed"].problem())]
    assert names.count("while") == 3


def test_no_scatter_leaves_it_to_xla_to_drop_a_value(accelerator):
    # Its deterministic form would let such a value displace one of the next run.
    scatters = [
        eqn.params["mode"].name
        for eqn in operations(DEFAULT, KINDS["mixed"].problem(), 100, 2)
        if eqn.primitive.name == "scatter" and eqn.invars[1].aval.size > 1
    ]
    assert set(scatters) == {"PROMISE_IN_BOUNDS"}


def test_no_scatter_adds_since_a_gpu_would_do_that_in_any_order(accelerator):
    names = {e.primitive.name for e in operations(DEFAULT, KINDS["mixed"].problem(), 100, 2)}
    assert "scatter" in names and "scatter-add" not in names
