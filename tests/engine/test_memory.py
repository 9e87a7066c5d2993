"""Pieces that fit a device. A CPU in the accelerators' form stands in for one."""

from types import SimpleNamespace

import cases
import jax.numpy as jnp
import numpy as np
import pytest
from cases import QUICK, N
from jax.errors import JaxRuntimeError

import argrde_jax as ar
from argrde_jax._xla.programs import Program
from argrde_jax.engine import devices, driver, forms

pytestmark = pytest.mark.xdist_group("memory")

SEEDS, BUDGET = 20, 6 * N
HOST = {"host": True, "vectorized": True, "n_obj": 2}


def exact(x):
    return x[..., 0], 1 - x[..., 0] + x[..., 1]


def hungry(x):
    """It holds some twenty arrays of 2**10 numbers at once, which no one of them shows."""
    tables = [jnp.sort(jnp.sin((k + x[1]) * jnp.arange(2.0**10))) for k in range(20)]
    return x[0], 1 - x[0] + jnp.prod(jnp.stack(tables)[:, ::2] ** 2, 0).sum()


@pytest.fixture
def batches(monkeypatch):
    made = []

    def begin(*arguments):
        made.append(forms.begin_batch(*arguments))
        return made[-1]

    monkeypatch.setattr(driver, "begin_batch", begin)
    return made


def run_out(monkeypatch, name, launch, depth, message="RESOURCE_EXHAUSTED: out of memory"):
    """From this launch on, deeper programs of that name fail once they have taken their input."""
    begin, launches = Program.begin, iter(range(1, 10**6))

    class Failing:
        def __init__(self, program):
            self.program, self.memory_analysis = program, program.memory_analysis

        def __call__(self, *arrays):
            outputs = self.program(*arrays)
            if next(launches) >= launch and len(outputs[0]) > depth:
                raise (ValueError if launch > 1 else JaxRuntimeError)(message)  # as JAX has it
            return outputs

    def begin_failing(self):
        wait = begin(self)
        return (lambda: Failing(wait())) if self.name == name else wait

    monkeypatch.setattr(Program, "begin", begin_failing)


@pytest.mark.slow
def test_the_functions_own_memory_sets_the_size_of_a_piece(accelerator, batches, monkeypatch):
    problem, limit = ar.Problem(hungry, [0] * 4, 1), 2**24
    monkeypatch.setattr(devices, "device_memory_limit", lambda: limit)
    result = ar.minimize(problem, QUICK, 2 * N, SEEDS)
    most = max(program.memory_analysis().temp_size_in_bytes for program in batches[0]._launched())
    assert limit / 8 < most < limit / 2
    assert batches[0].slots.depth < 8 and (result.evaluations == 2 * N).all()


@pytest.mark.slow
def test_on_a_cpu_it_limits_the_threads(batches, monkeypatch):
    monkeypatch.setenv("ARGRDE_CORES", "64")
    monkeypatch.setattr(devices, "device_memory_limit", lambda: 2**24)
    ar.minimize(ar.Problem(hungry, [0] * 4, 1), QUICK, N, 64)
    assert 1 <= batches[0]._workers <= 4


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
    accelerator, batches, monkeypatch, tmp_path, name, launch, how, keep
):
    problem = ar.Problem(exact, [0] * 4, 1, **how)
    whole = ar.minimize(problem, QUICK, BUDGET, SEEDS, keep=keep)
    run_out(monkeypatch, name, launch, 16)
    result = ar.minimize(problem, QUICK, BUDGET, SEEDS, keep=keep, checkpoint=tmp_path / "run")
    assert (batches[0].slots.depth, batches[-1].slots.depth) == (20, 10)
    for found in (result, ar.load(tmp_path / "run")):
        cases.assert_same(found, whole)
        assert keep == "fronts" or found.evaluated_frame().equals(whole.evaluated_frame())


def test_fused_pieces_are_halved_too(accelerator, batches, monkeypatch):
    call = ar.Problem(exact, [0] * 4, 1), ar.get_algorithm("moead-de", pop_size=N), BUDGET, SEEDS
    whole = ar.minimize(*call)
    run_out(monkeypatch, "advance", 2, 16)
    cases.assert_same(ar.minimize(*call), whole)
    assert batches[-1].slots.depth == 10


def test_the_limit_is_what_is_free_on_the_fullest_device(monkeypatch):
    def card(used):
        return SimpleNamespace(memory_stats=lambda: {"bytes_limit": 1000, "bytes_in_use": used})

    monkeypatch.setattr(devices, "devices", lambda: [card(100), card(700)])
    assert devices.device_memory_limit() == 300


def test_the_runs_go_on_from_their_last_finished_step(accelerator, monkeypatch):
    rows = []
    problem = ar.Problem(lambda x: rows.append(len(x)) or exact(x), [0] * 4, 1, **HOST)
    run_out(monkeypatch, "tell", 4, 16)
    ar.minimize(problem, QUICK, BUDGET, SEEDS)
    assert SEEDS * BUDGET <= sum(rows) <= SEEDS * (BUDGET + N)


def test_a_run_that_cannot_fit_is_told_so_and_other_errors_are_left_alone(accelerator, monkeypatch):
    problem = ar.Problem(exact, np.zeros(4), 1)
    with monkeypatch.context() as patch:
        run_out(patch, "start", 1, 16, "INTERNAL: something else")
        with pytest.raises(JaxRuntimeError, match="something else"):
            ar.minimize(problem, QUICK, BUDGET, SEEDS)
    run_out(monkeypatch, "start", 1, 0)
    with pytest.raises(JaxRuntimeError, match="Even one run at a time"):
        ar.minimize(problem, QUICK, BUDGET)
