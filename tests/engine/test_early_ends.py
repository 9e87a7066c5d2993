"""Whatever ends a call, its runs so far are kept, and no other call writes over them."""

import signal
import time

import cases
import numpy as np
import pytest
import simulators
from cases import QUICK, N

import argrde_jax as ar

pytestmark = [pytest.mark.xdist_group("own"), pytest.mark.filterwarnings("ignore:a budget of")]


def breaking(kind, after):
    """A problem, and the values of its finished calls."""
    found = []

    def fn(x):
        if len(found) == after:
            raise kind
        found.append(simulators.valley(x))
        return found[-1]

    return simulators.problem(fn), found


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt])
@pytest.mark.parametrize("after", [7, 3 * N + 5])
def test_an_exception_holds_every_finished_call(kind, after):
    problem, found = breaking(kind, after)
    with pytest.raises(kind) as caught:
        ar.minimize(problem, QUICK, 9 * N, keep="all")
    result = caught.value.result
    assert set(found) <= set(map(tuple, result.evaluated()[1]))
    np.testing.assert_array_equal(result.front()[1].min(0), np.min(found, 0))


def test_before_any_run_it_holds_none():
    with pytest.raises(ZeroDivisionError) as caught:
        ar.minimize(breaking(ZeroDivisionError, 0)[0], QUICK, 9 * N)
    assert caught.value.result is None


def test_finished_waves_and_settings_are_kept(monkeypatch):
    monkeypatch.setenv("ARGRDE_CORES", "1")
    with pytest.raises(ZeroDivisionError) as caught:
        ar.minimize(breaking(ZeroDivisionError, 3 * N)[0], cases.Bulky(N), 2 * N, 3)
    whole, result = ar.minimize(simulators.problem(), QUICK, 2 * N), caught.value.result
    np.testing.assert_array_equal(result.f[0], whole.f[0])
    assert result.evaluations[2] == 0 and not len(result.front(2)[1])

    grid, problem = {"pop_size": [N, N + 2]}, breaking(ZeroDivisionError, 3 * N)[0]
    with pytest.raises(ZeroDivisionError) as caught:
        ar.sweep(problem, QUICK, grid, 2 * N + 4, ref_point=3)
    assert np.isfinite(caught.value.result.scores).ravel().tolist() == [True, False]


def test_two_calls_cannot_write_one_checkpoint(tmp_path):
    refusals = []

    def fn(x):
        if not refusals:
            with pytest.raises(ar.InputError, match="another run is using") as caught:
                ar.minimize(cases.problem(), QUICK, N, checkpoint=tmp_path / "link")
            refusals.append(caught.value)
        return simulators.valley(x)

    (tmp_path / "link").symlink_to(tmp_path / "c")
    result = ar.minimize(simulators.problem(fn), QUICK, N, checkpoint=tmp_path / "c")
    cases.assert_same(ar.load(tmp_path / "c"), result)
    assert refusals and not list(tmp_path.glob(".*"))


ENDLESS = """
import argrde_jax as ar, cases
problem = cases.problem()
print(flush=True)
try:
    ar.minimize(problem, cases.QUICK, 10**9, 4)
except KeyboardInterrupt as error:
    print(error.result and error.result.evaluations.min())
    raise
"""


@pytest.mark.parametrize("seconds", [0.3, pytest.param(8, marks=pytest.mark.slow)])
def test_ctrl_c_ends_the_process_while_it_compiles_or_runs(seconds):
    process = cases.start("-c", ENDLESS, ARGRDE_CACHE="off", JAX_COMPILATION_CACHE_DIR="")
    process.stdout.readline()
    time.sleep(seconds)
    process.send_signal(signal.SIGINT)
    spent = cases.finish(process, -signal.SIGINT, 60).strip()
    assert spent.isdecimal() or (spent == "None" and seconds < 1)
