"""The form of each algorithm that a GPU or TPU runs."""

import importlib
import re

import cases
import jax
import numpy as np
import pytest
from cases import BUDGET, N

import argrde_jax as ar
from argrde_jax.algorithms import ALGORITHMS, DEFAULT
from argrde_jax.engine.program import run_until


def slow(*names):
    return [pytest.param(name, marks=pytest.mark.slow) for name in names]


OWN = ["ar-rgdemo", DEFAULT]


@pytest.mark.parametrize("name", [*OWN, *slow(*(n for n in ALGORITHMS if n not in OWN))])
def test_a_whole_run_lowers_without_host_callbacks(name):
    algorithm, problem = ar.get_algorithm(name, pop_size=N), cases.problem()

    def run(seed):
        state = algorithm.init(jax.random.key(seed), problem, BUDGET)
        return algorithm.result(run_until(problem.model, algorithm, state, problem.args, BUDGET)).f

    with ar.ops.use_form("parallel"):
        exported = jax.export.export(jax.jit(jax.vmap(run)), platforms=["cuda", "tpu"])(
            np.arange(3)
        )
    text = exported.mlir_module()  # a callback would appear in it as a custom call
    assert "stablehlo.while" in text and exported.out_avals[0].shape == (3, N, 2)
    assert not re.search("custom_call|infeed|outfeed|stablehlo.(send|recv)", text)


@pytest.mark.parametrize("name", [DEFAULT, *slow("ar-rgdemo", "moead-de", "mo-cma-es", "ccmo")])
def test_both_forms_take_the_same_steps(name):
    # In a batch this wide, XLA would compute the default's ruler twice and round it differently.
    algorithm, seeds = ar.get_algorithm(name, pop_size=N), 40 if name == DEFAULT else 3
    with ar.ops.use_form("parallel"):
        early, late = (ar.minimize(cases.problem(), algorithm, n, seeds) for n in (3 * N, BUDGET))
    np.testing.assert_allclose(
        early.f, ar.minimize(cases.problem(), algorithm, 3 * N, seeds).f, rtol=1e-4, atol=1e-5
    )
    assert cases.distance(late) < 0.06


@pytest.fixture
def counting(monkeypatch):
    monkeypatch.syspath_prepend(cases.ROOT)
    return importlib.import_module("benchmarks.accelerator")


def test_loops_of_unknown_length_are_told_from_others_and_their_turns_are_counted(counting):
    class Looping(ar.Algorithm):
        def propose(self, key, state):
            halve = jax.jit(lambda a: jax.lax.while_loop(lambda a: a > 1, lambda a: a // 2, a))
            n = jax.lax.fori_loop(0, 3, lambda _, n: n + halve(state.evaluations), 0)
            return state.asked + 0 * n, state

        def select(self, key, state, trials):
            return state

    found = counting.waits(cases.problem(), Looping(4), 3, 2)
    assert found.loops == 1 and found.turns.tolist() == [0, 3 * 2, 3 * 3]


@pytest.mark.parametrize("name", ["ar-rgdemo", *slow(DEFAULT)])
def test_a_generation_waits_for_the_host_only_a_few_times(counting, name):
    found = counting.waits(ar.get_problem("zdt1"), ar.get_algorithm(name), 40, 3)
    assert 0 < found.turns.max() <= 15
