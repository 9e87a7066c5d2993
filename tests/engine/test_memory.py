"""Pieces that fit a device. A CPU in the accelerators' form stands in for one."""

import collections
import itertools
import os
import threading
from types import SimpleNamespace

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import QUICK, N
from jax.errors import JaxRuntimeError

import argrde_jax as ar
from argrde_jax.engine import memory

pytestmark = pytest.mark.xdist_group("memory")

SEEDS, BUDGET = 20, 6 * N
HOST = {"host": True, "vectorized": True, "n_obj": 2}


def exact(x):
    return x[..., 0], 1 - x[..., 0] + x[..., 1]


def hungry(x):
    """It holds some twenty arrays of 2**10 numbers at once, which no one of them shows."""
    tables = [jnp.sort(jnp.sin((k + x[1]) * jnp.arange(2.0**10))) for k in range(20)]
    return x[0], 1 - x[0] + jnp.prod(jnp.stack(tables)[:, ::2] ** 2, 0).sum()


def depths(launches):
    """Those of the pieces that have taken steps, in order."""
    return [launch.slots for launch in launches if launch.name in ("tell", "advance")]


def run_out(launches, name, first, depth, message="RESOURCE_EXHAUSTED: out of memory"):
    """From this launch on, deeper programs of that name fail once they have taken their input."""
    count = itertools.count(1)

    def watch(launch, *_):
        if launch.name == name and next(count) >= first and launch.slots > depth:
            raise (ValueError if first > 1 else JaxRuntimeError)(message)  # as JAX has it

    launches.watch = watch


@pytest.fixture
def small_machine(monkeypatch):
    """Its bytes of memory."""
    sizes, ask = {"SC_PHYS_PAGES": 2**12, "SC_PAGE_SIZE": 2**12}, os.sysconf
    monkeypatch.setattr(os, "sysconf", lambda name: sizes.get(name) or ask(name))
    return 2**24


@pytest.mark.slow
def test_the_functions_own_memory_sets_the_size_of_a_piece(accelerator, launches, small_machine):
    result = ar.minimize(ar.Problem(hungry, [0] * 4, 1), QUICK, 2 * N, SEEDS)
    most = max(launch.program.memory_analysis().temp_size_in_bytes for launch in launches)
    assert small_machine / 8 < most < small_machine / 2
    assert max(depths(launches)) < 8 and (result.evaluations == 2 * N).all()


@pytest.mark.slow
def test_on_a_cpu_it_limits_the_threads(launches, small_machine, monkeypatch):
    monkeypatch.setenv("ARGRDE_CORES", "64")
    threads = collections.defaultdict(set)
    launches.watch = lambda launch, *_: threads[launch.name].add(threading.current_thread())
    ar.minimize(ar.Problem(hungry, [0] * 4, 1), QUICK, N, 64)
    assert 1 <= len(threads["evaluate"]) <= 4


@pytest.mark.parametrize(
    ("name", "launch", "how", "keep"),
    [
        pytest.param("start", 1, {}, "fronts", marks=pytest.mark.slow),
        ("tell", 4, {}, "fronts"),
        pytest.param("tell", 3, {}, "all", marks=pytest.mark.slow),
        ("tell", 3, HOST, "all"),
    ],
)
def test_pieces_are_halved_when_memory_runs_out_and_nothing_is_lost(
    accelerator, launches, tmp_path, name, launch, how, keep
):
    problem = ar.Problem(exact, [0] * 4, 1, **how)
    whole = ar.minimize(problem, QUICK, BUDGET, SEEDS, keep=keep)
    run_out(launches, name, launch, 16)
    result = ar.minimize(problem, QUICK, BUDGET, SEEDS, keep=keep, checkpoint=tmp_path / "run")
    assert (depths(launches)[0], depths(launches)[-1]) == (20, 10)
    for found in (result, ar.load(tmp_path / "run")):
        cases.assert_same(found, whole)
        assert keep == "fronts" or found.evaluated_frame().equals(whole.evaluated_frame())


def test_fused_pieces_are_halved_too(accelerator, launches):
    call = ar.Problem(exact, [0] * 4, 1), ar.get_algorithm("moead-de", pop_size=N), BUDGET, SEEDS
    whole = ar.minimize(*call)
    run_out(launches, "advance", 2, 16)
    cases.assert_same(ar.minimize(*call), whole)
    assert depths(launches)[-1] == 10


def test_the_limit_is_what_is_free_on_the_fullest_device(monkeypatch):
    def card(used):
        return SimpleNamespace(memory_stats=lambda: {"bytes_limit": 1000, "bytes_in_use": used})

    monkeypatch.setattr(jax, "local_devices", lambda backend: [card(100), card(700)])
    assert memory.free_on_device() == 300


def test_the_runs_go_on_from_their_last_finished_step(accelerator, launches):
    rows = []
    problem = ar.Problem(lambda x: rows.append(len(x)) or exact(x), [0] * 4, 1, **HOST)
    run_out(launches, "tell", 4, 16)
    ar.minimize(problem, QUICK, BUDGET, SEEDS)
    assert SEEDS * BUDGET <= sum(rows) <= SEEDS * (BUDGET + N)


def test_a_run_that_cannot_fit_is_told_so_and_other_errors_are_left_alone(accelerator, launches):
    problem = ar.Problem(exact, np.zeros(4), 1)
    run_out(launches, "start", 1, 16, "INTERNAL: something else")
    with pytest.raises(JaxRuntimeError, match="something else"):
        ar.minimize(problem, QUICK, BUDGET, SEEDS)
    run_out(launches, "start", 1, 0)
    with pytest.raises(JaxRuntimeError, match="Even one run at a time"):
        ar.minimize(problem, QUICK, BUDGET)
