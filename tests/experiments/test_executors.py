"""Sweeps, studies and a host function's calls on executors, and on a real Dask cluster."""

import json
import multiprocessing
import os
import signal
import socket
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import cases
import dask
import equinox
import jax
import numpy as np
import pytest
import simulators
from cases import QUICK, N
from distributed import Client, LocalCluster
from simulators import Noted, noted, problem, wait_for

import argrde_jax as ar
from argrde_jax.cli import main

pytestmark = [
    pytest.mark.xdist_group("cluster"),
    pytest.mark.filterwarnings("ignore:.*failed and were skipped"),
]

GRID = {"mutation_eta": range(5, 17)}


@pytest.fixture(scope="module")
def cluster():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        LocalCluster(2, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}, **options) as local,
    ):
        yield local


@pytest.fixture
def client(cluster):
    with Client(cluster, set_as_default=False) as client:
        client.wait_for_workers(2)
        yield client


def disturbed(client, folder, call):
    """`call()`, during which a busy worker is killed and a new one joins."""

    def disturb():
        wait_for(lambda: len(noted(folder)) > 30)
        os.kill(noted(folder)[-1][0], signal.SIGKILL)
        client.cluster.scale(len(client.cluster.workers) + 1)
        client.wait_for_workers(len(client.cluster.workers))
        (folder / "go on").touch()

    with ThreadPoolExecutor(1) as pool:
        disturbing = pool.submit(disturb)
        result = call()
        disturbing.result()
    return result


def waiting(folder):
    """A function that is slow until the cluster has been disturbed."""
    folder, table = str(folder), np.zeros(100_000)  # large enough to be sent only once

    def fn(x):
        time.sleep(0 if os.path.exists(os.path.join(folder, "go on")) else 0.1)
        return simulators.with_everything(x + table[0])

    return Noted(fn, folder)


def sweep(problem, **options):
    return ar.sweep(problem, QUICK, GRID, 2 * N, 2, ref_point=[2, 3], **options)


def assert_same_sweep(a, b):
    simulators.assert_same(a, b)
    np.testing.assert_array_equal(a.scores, b.scores)


@pytest.mark.slow
def test_a_host_functions_calls_outlast_a_killed_worker(client, tmp_path):
    def run(fn, **options):
        return ar.minimize(problem(fn, on_error="skip", **options), QUICK, 5 * N, 3, keep="all")

    result = disturbed(client, tmp_path, lambda: run(waiting(tmp_path), executor=client))
    simulators.assert_same(result, run(simulators.with_everything))
    assert len(dict(noted(tmp_path))) > 2 and os.getpid() not in dict(noted(tmp_path))


@pytest.mark.slow
def test_a_sweep_outlasts_a_killed_worker(client, tmp_path):
    options = {"on_error": "skip", "n_obj": 2}
    slow = problem(waiting(tmp_path), **options)
    result = disturbed(client, tmp_path, lambda: sweep(slow, executor=client))
    assert_same_sweep(result, sweep(problem(simulators.with_everything, **options)))
    assert result.failures and os.getpid() not in dict(noted(tmp_path))


def test_a_study_outlasts_a_killed_worker(client, tmp_path):
    def run(fn, folder, **options):
        entry = {"name": problem(fn, on_error="skip", n_obj=2), "label": "slow"}
        study = {"algorithms": [QUICK], "problems": [entry], "evaluations": 5 * N, "seeds": 2}
        return ar.run_study(study, tmp_path / folder, **options).result("nsga2", "slow")

    result = disturbed(client, tmp_path, lambda: run(waiting(tmp_path), "there", executor=client))
    simulators.assert_same(result, run(simulators.with_everything, "here"))
    assert len(dict(noted(tmp_path))) > 1 and os.getpid() not in dict(noted(tmp_path))


def test_only_the_driver_writes_and_a_stored_part_is_not_sent_again(client, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # which the workers do not share
    result = sweep(cases.problem(), executor=client, checkpoint="parts")
    assert_same_sweep(result, sweep(cases.problem()))
    assert len(list(tmp_path.glob("parts/*.npz"))) == 3
    assert not any(client.run(os.path.exists, "parts").values())
    with ThreadPoolExecutor(1) as closed:
        pass
    assert_same_sweep(sweep(cases.problem(), executor=closed, checkpoint="parts"), result)


def test_float64_travels_with_the_work(client):
    with jax.enable_x64():
        scale = jax.numpy.array(1 + 1e-12)
        precise = ar.Problem(lambda x: (scale * x[0], -x[0]), [0] * 4, 1)
        result = ar.sweep(precise, QUICK, {"mutation_eta": [5]}, N, executor=client)
    np.testing.assert_array_equal(result.f[..., 0], (1 + 1e-12) * result.x[..., 0])


def test_a_notebooks_equinox_module_keeps_its_values(client):
    class Scaled(equinox.Module):
        scale: float = 1.0
        name: str = equinox.field(default="", static=True)

    def fn(x, model):
        return jax.jit(lambda model: model.scale * len(model.name) * x[0])(model), -x[0]

    scaled = ar.Problem(fn, [0] * 4, 1, args=Scaled(3.0, "ab"))
    result = ar.sweep(scaled, QUICK, {"mutation_eta": [5]}, N, executor=client)
    np.testing.assert_allclose(result.f[..., 0], 6 * result.x[..., 0], rtol=1e-6)


def test_a_function_that_gives_other_values_on_a_worker_is_refused(client):
    here = os.getpid()
    moody = ar.Problem(lambda x: (x[0], (os.getpid() == here) - x[0]), [0] * 4, 1)
    with pytest.raises(ar.InputError, match="on a worker the problem gives other values"):
        sweep(moody, executor=client)


def test_a_study_reports_its_workers_failures_and_warnings(client, tmp_path):
    lock = threading.Lock()
    problems = {
        "fine": cases.problem(),
        "infeasible": cases.problem(least=2),
        "broken": problem(lambda x: x.typo, n_obj=2),
        "stuck": problem(lambda x: (x[0], lock.locked()), n_obj=2),
        "costly": problem(Noted(simulators.valley, tmp_path), n_obj=2, workers=1),
    }
    entries = [{"name": each, "label": label} for label, each in problems.items()]
    study = {"algorithms": [QUICK], "problems": entries, "evaluations": 2 * N, "seeds": 2}
    with pytest.warns(ar.ResultWarning) as caught:
        remote = ar.run_study(study, tmp_path / "remote", executor=client)
    assert any("no feasible point" in str(warning.message) for warning in caught)
    assert dict(noted(tmp_path)).keys() <= set(client.run(os.getpid).values())
    assert isinstance(remote.failed.pop(("nsga2", "broken")), AttributeError)
    assert "cannot be sent" in str(remote.failed.pop(("nsga2", "stuck"))) and not remote.failed
    with pytest.warns(ar.ResultWarning):
        local = ar.run_study(study, tmp_path / "local")
    assert [label for _, label in remote.computed] == ["fine", "infeasible", "costly"]
    for cell in remote.computed:
        simulators.assert_same(remote.result(*cell), local.result(*cell))


MINE = """
import argrde_jax as ar, my_helper

class Gentle(type(ar.get_algorithm("nsga2"))):
    mutation_eta: float = ar.number(50.0, 0)

def objectives(x):
    return x[0], my_helper.SCALE * (1 - x[0] + x[1])

problem = ar.Problem(objectives, [0] * 4, 1)
costly = ar.Problem(objectives, [0] * 4, 1, host=True, workers=2)
"""


@pytest.mark.slow
def test_the_commands_send_the_users_files_as_they_are_now(client, tmp_path, capsys):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "s.toml").write_text(
        f'algorithms = ["mine.py:Gentle"]\nproblems = ["mine.py"]\nevaluations = 48\nseeds = 2\n'
        f"pop_size = {N}"
    )

    def command(text):
        address = ["--scheduler", client.scheduler.address]
        assert main([*text.replace("~", str(tmp_path)).split(), *address, "-q", "--json"]) == 0
        return json.loads(capsys.readouterr().out)

    sizes = f"-a nsga2 --pop-size {N} --evaluations 48"
    for scale in (2, 30):
        sys.modules.pop("my_helper", None)
        (tmp_path / "my_helper.py").write_text(f"SCALE = {scale}")
        assert command(f"study ~/s.toml --out ~/study{scale}")["computed"]
        results = [ar.load_study(tmp_path / f"study{scale}").result("nsga2", "objectives")]
        for text in ("sweep ~/mine.py --grid mutation_eta=5,9", "run ~/mine.py:costly"):
            out = tmp_path / f"{text.split()[0]}.npz"
            command(f"{text} {sizes} --out {out}")
            results.append(ar.load(out))
        for result in results:
            wanted = scale * (1 - result.x[..., 0] + result.x[..., 1])
            np.testing.assert_allclose(result.f[..., 1], wanted, rtol=1e-5)


def test_a_call_that_hangs_on_a_cluster_costs_only_its_point(client):
    slow = problem(simulators.hanging, executor=client, timeout=1, on_error="skip")
    values = slow.evaluate([[0, 1, 0, 0], [0, 0.3, 0.3, 0.3]])
    np.testing.assert_array_equal(values, [[np.nan, np.nan], [0, 1]])


def test_a_call_that_kills_a_clusters_workers_costs_only_its_point(client):
    x = np.full((8, 4), 0.3)
    x[2, 1] = 1
    values = problem(simulators.crashing, executor=client, on_error="skip").evaluate(x)
    assert np.isnan(values).all(1).tolist() == (x[:, 1] == 1).tolist()


def test_a_worker_with_another_version_is_refused(tmp_path, monkeypatch):
    monkeypatch.syspath_prepend(cases.another_release(tmp_path))  # which a new process inherits
    executor = ProcessPoolExecutor(1, multiprocessing.get_context("spawn"))
    with executor, pytest.raises(ar.InputError, match="another version"):
        sweep(cases.problem(), executor=executor)


def test_the_standard_librarys_executors():
    local, spawning = sweep(cases.problem(), halving=2), multiprocessing.get_context("spawn")
    for executor in (ThreadPoolExecutor(2), ProcessPoolExecutor(1, spawning)):
        with executor:
            assert_same_sweep(sweep(cases.problem(), halving=2, executor=executor), local)
    with pytest.raises(ar.InputError, match="executor must be a Dask client"):
        sweep(cases.problem(), executor="a cluster")


def test_a_scheduler_that_does_not_answer(capsys):
    with socket.socket() as silent, dask.config.set({"distributed.comm.timeouts.connect": "0.2s"}):
        silent.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{silent.getsockname()[1]}"
        assert main(["sweep", "zdt1", "--grid", "pop_size=8", "--scheduler", address]) == 2
    assert "no Dask scheduler answers" in capsys.readouterr().err


def test_sigterm_ends_a_process_that_has_joined_a_cluster():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{free.getsockname()[1]}"
    code = (
        "import os, signal, time, argrde_jax.cli.options as o;"
        f"o.cluster_index(False, {address!r}, 1, 0); os.kill(os.getpid(), 15); time.sleep(20)"
    )
    cases.finish(cases.start("-c", code), -signal.SIGTERM)
