"""A request past a limit is refused before anything of its size is made."""

import functools
import tracemalloc

import cases
import pytest
from cases import QUICK, N

import argrde_jax as ar
from argrde_jax.cli import main

HUGE = 10**9
NESTED = functools.reduce(lambda inner, _: [inner], range(5000), 0.0)


def fn(x):
    return 0, 0


CALLS = {
    "seeds": lambda: ar.minimize(cases.problem(), QUICK, N, HUGE),
    "a range of seeds": lambda: ar.minimize(cases.problem(), QUICK, N, range(10**30)),
    "a study's seeds": lambda: ar.run_study(
        {"algorithms": ["nsga2"], "problems": ["zdt1"], "seeds": HUGE}, "study"
    ),
    "a grid": lambda: ar.sweep(
        cases.problem(), QUICK, dict.fromkeys(["mutation_eta", "crossover_eta"], range(1, 10**5))
    ),
    "an axis": lambda: ar.sweep(cases.problem(), QUICK, {"mutation_eta": range(1, HUGE)}),
    "population": lambda: ar.minimize(cases.problem(), QUICK.replace(pop_size=HUGE), HUGE),
    "bits": lambda: ar.Problem(fn, variables=ar.Binary(HUGE)),
    "a shape": lambda: ar.Problem(fn, variables=ar.Real(0, 1, shape=(10**5, 10**5))),
    "an order": lambda: ar.Problem(fn, variables=ar.Permutation(HUGE)),
    "options": lambda: ar.Problem(fn, variables=ar.Choice(range(HUGE))),
    "a benchmark's variables": lambda: ar.get_problem("zdt1", n_var=HUGE),
    "a benchmark's objectives": lambda: ar.get_problem("dtlz2", n_obj=HUGE),
    "nested bounds": lambda: ar.Problem(fn, NESTED, 1),
}


@pytest.fixture(autouse=True)
def nothing_large_is_made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cases.problem()
    tracemalloc.start()
    yield
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**8


@pytest.mark.parametrize("name", CALLS)
def test_a_call_names_the_limit(name):
    with pytest.raises(ar.InputError, match=r"(limit is|at most|more than) \d"):
        CALLS[name]()


@pytest.mark.parametrize("flags", ["--seeds 0-999999999", f"--pop-size {HUGE}", f"--n-var {HUGE}"])
def test_a_command_names_it_in_one_line(flags, capsys):
    assert main(f"run zdt1 {flags}".split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert ",000,000" in line
