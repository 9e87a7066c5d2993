"""A failed call costs its own point, in the caller's thread and in workers."""

import contextlib
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from subprocess import PIPE

import cases
import numpy as np
import psutil
import pytest
import simulators
from cases import QUICK, N
from pymoo.core.problem import ElementwiseProblem
from pymoo.problems import get_problem
from simulators import Noted, is_awkward, is_gone, noted, problem, valley, wait_for

import argrde_jax as ar

pytestmark = [
    pytest.mark.xdist_group("own"),
    pytest.mark.filterwarnings("ignore:.*failed and were skipped"),
]


def run(problem, populations=2, seeds=2, **options):
    return ar.minimize(problem, QUICK, populations * N, seeds, keep="all", **options)


def reference():
    """The same run in the way that JAX functions report a failure."""
    return run(problem(lambda x: (np.nan, np.nan) if is_awkward(x) else valley(x)))


def assert_only_awkward_points_failed(result, kind, words):
    wanted = reference()
    cases.assert_same(result, wanted)
    places = np.argwhere(wanted.kept["x"][..., 1] > 0.93).tolist()
    assert [[f.run, f.evaluation] for f in result.failures] == places != []
    for failure in result.failures:
        assert failure.x == tuple(wanted.kept["x"][failure.run, failure.evaluation])
        assert failure.kind == kind and words in failure.message


def raising(x):
    if is_awkward(x):
        raise KeyError("no licence")
    return valley(x)


@pytest.mark.parametrize(
    ("value", "kind", "words"),
    [
        (None, "no value", "returned None"),
        (np.nan, "no value", "returned nan"),
        (np.float32("inf"), "no value", "returned inf"),
        ([np.nan], "no value", "returned nan"),
        (ar.Evaluation(None), "no value", "returned None"),
        ((1.0, np.nan), "not finite", "objective values were [1.0, nan]"),
    ],
)
def test_a_function_can_report_a_failure_itself(value, kind, words):
    result = run(problem(lambda x: value if is_awkward(x) else valley(x)))
    assert_only_awkward_points_failed(result, kind, words)


def test_an_exception_is_skipped_only_on_request_and_then_with_a_warning():
    with pytest.raises(KeyError, match="no licence"):
        run(problem(raising))
    with pytest.warns(ar.ResultWarning, match="of 96 evaluations failed.*KeyError: 'no licence'"):
        result = run(problem(raising, on_error="skip"))
    assert_only_awkward_points_failed(result, "error", "KeyError: 'no licence'")
    values = problem(raising, on_error="skip").evaluate([[0, 1, 0, 0], [0, 0.3, 0.3, 0.3]])
    np.testing.assert_array_equal(values, [[np.nan, np.nan], [0, 1]])


def test_one_bad_point_does_not_take_its_batch_along():
    batched = problem(lambda x: np.array(list(map(raising, x))), vectorized=True, on_error="skip")
    assert_only_awkward_points_failed(run(batched), "error", "no licence")


def test_the_objectives_are_counted_at_the_first_point_that_works():
    calls = []

    def late(x):
        calls.append(x)
        return valley(x) if len(calls) > 5 else np.nan

    result = run(problem(late), seeds=1)
    assert len(calls) == 2 * N and [f.evaluation for f in result.failures] == list(range(5))
    centre = problem(lambda x: None if x[0] == 0.5 else valley(x))
    assert ar.sweep(centre, QUICK, {"mutation_eta": [5]}, N).f.shape == (1, 1, N, 2)


@pytest.mark.slow
def test_a_generation_can_fail_whole_before_any_constraint_is_known():
    def fn(x, limit):
        return ar.Evaluation(valley(x), constraints=(x[0] - 0.9, -1)) if x[1] < limit else None

    limits, algorithm = np.array([-1.0, 2.0]), ar.ArRGDEMOPlus(pop_size=N)
    with pytest.warns(ar.ResultWarning, match="1 of 2 runs found no finite"):
        result = ar.minimize(problem(fn, args=0.0, n_obj=2), algorithm, 3 * N, batch_args=limits)
    assert result.nonfinite.tolist() == [[3 * N], [0]] and result.failures[0].run == (0, 0)


@pytest.mark.parametrize("options", [{}, {"n_obj": 2}, {"n_obj": 2, "workers": 2}])
def test_a_run_in_which_every_point_fails_stops_with_the_first_error(options, tmp_path):
    broken = problem(Noted(lambda x: x.typo, tmp_path), on_error="skip", **options)
    with pytest.raises(AttributeError, match=r"(?s)typo.*All \d+ points") as caught:
        run(broken, 1000, checkpoint=tmp_path / "c")
    assert len(noted(tmp_path)) <= 4 * N and "x = [" in caught.value.__notes__[-1]
    assert os.listdir(tmp_path) == ["calls.log"]  # so the mended function starts afresh


def test_a_function_that_never_returns_anything():
    with pytest.raises(ar.InputError, match="objective function returned None"):
        run(problem(lambda x: None, n_obj=2), 1000)


def test_a_wrong_number_of_values_is_never_skipped():
    with pytest.raises(ar.InputError, match="returned 3 objectives, not 2"):
        run(problem(lambda x: x[: 2 + is_awkward(x)], on_error="skip"))


def test_a_programs_own_complaint_is_in_the_message():
    def fn(x):
        if is_awkward(x):
            subprocess.run("echo bad mesh | tr b s >&2; false", shell=True, check=True, stderr=PIPE)
        return valley(x)

    assert_only_awkward_points_failed(run(problem(fn, on_error="skip")), "error", "sad mesh")


def exiting(x):
    return sys.exit("bad input deck") if is_awkward(x) else valley(x)


def raising_the_unpicklable(x):
    class Odd(Exception):
        def __init__(self, code, lock):
            super().__init__(f"code {code}")
            self.lock = lock

    if is_awkward(x):
        raise Odd(7, threading.Lock())
    return valley(x)


def descendants():
    return {p.pid for p in psutil.Process().children(True) if "tracker" not in str(p.cmdline())}


@pytest.mark.parametrize(
    ("fn", "kind", "words"),
    [
        (raising_the_unpicklable, "error", "Odd: code 7"),
        (exiting, "error", "SystemExit: bad input deck"),
        (simulators.hanging, "timeout", "within 1.5 seconds"),
        (simulators.crashing, "crash", "SIGKILL"),
    ],
)
def test_a_worker_survives_or_is_replaced(fn, kind, words):
    before = descendants()
    result = run(problem(fn, workers=3, timeout=1.5, on_error="skip"))
    assert_only_awkward_points_failed(result, kind, words)
    assert descendants() <= before
    assert not any(p.info["cmdline"] == ["sleep", "1000"] for p in psutil.process_iter(["cmdline"]))


@pytest.mark.parametrize(
    ("fn", "error", "words"),
    [
        (raising, KeyError, r"(?s)no licence.*in raising.*x = \[.*on_error"),
        (simulators.hanging, TimeoutError, "no answer within"),
        (simulators.crashing, RuntimeError, "ended its worker"),
    ],
)
def test_unless_told_to_skip_the_run_ends_and_so_do_its_workers(fn, error, words):
    before = descendants()
    with pytest.raises(error, match=words):
        run(problem(fn, workers=2, timeout=1))
    assert descendants() <= before


def test_a_worker_gives_its_exit_status_and_its_complaints():
    with pytest.raises(RuntimeError, match="with exit status 3"):
        problem(lambda x: os._exit(3), workers=1).evaluate([0] * 4)
    misshapen = problem(lambda x: np.eye(2) if x[0] else (0, 1), workers=1, on_error="skip")
    with pytest.raises(ar.InputError, match=r"returned shape \(2, 2\)"):
        misshapen.evaluate([[0] * 4, [1] * 4])


def test_a_crash_shows_though_a_child_outlives_the_worker(tmp_path):
    def fn(x):
        os.system(f"sleep 998 & echo $! > {tmp_path}/pid")  # it inherits the worker's pipes
        os._exit(3)

    with pytest.raises(RuntimeError, match="with exit status 3"):
        problem(fn, workers=1).evaluate([0] * 4)
    wait_for(lambda: is_gone(int((tmp_path / "pid").read_text())))


@pytest.mark.slow
def test_a_worker_that_grows_keeps_what_it_has_set_up():
    def fn(x, mesh=[]):  # noqa: B006
        if not mesh:
            mesh.append(np.ones(50_000_000))
            time.sleep(1.1)  # loky looks at a worker's size once a second
        return os.getpid(), 0

    assert len(set(problem(fn, workers=1).evaluate(np.eye(4))[:, 0])) == 1


def test_a_ctrl_c_that_the_function_swallows_still_ends_an_evaluation():
    def fn(x):
        with contextlib.suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return valley(x)

    with pytest.raises(KeyboardInterrupt):
        problem(fn).evaluate(np.eye(4))


def test_a_time_limit_holds_on_an_executor_too():
    with ThreadPoolExecutor(2) as pool:
        slow = problem(simulators.hanging, executor=pool, timeout=1, on_error="skip")
        values = slow.evaluate([[0, 1, 0, 0], [0, 0.3, 0.3, 0.3]])
    np.testing.assert_array_equal(values, [[np.nan, np.nan], [0, 1]])


def test_workers_take_a_notebooks_function_and_do_not_import_jax():
    cell = {"ar": ar, "sys": sys, "os": os, "__name__": "__main__", "SCALE": 3.0}
    exec(
        "def fn(x):\n"
        "    extra = {'jax': 'jax' in sys.modules, 'pid': os.getpid(), 'metal': x['metal']}\n"
        "    return ar.Evaluation((SCALE * x['size'], -x['size']), extra=extra)",
        cell,
    )
    variables = {"size": ar.Real(0, 1), "metal": ar.Choice(["tin", "lead"])}
    frame = run(ar.Problem(cell["fn"], variables=variables, host=True, workers=2)).evaluated_frame()
    assert not frame["jax"].any() and os.getpid() not in set(frame["pid"])
    assert (frame["metal"] == frame["metal_extra"]).all()
    np.testing.assert_allclose(frame["f1"], 3 * frame["size"], rtol=1e-6)


def test_a_worker_has_the_whole_package_if_the_function_wants_it():
    def fn(x):
        from argrde_jax import Result

        return ar.indicators.hypervolume([x[:2]], [1, 1]), float(Result is ar.Result)

    assert problem(fn, workers=1).evaluate([0.5] * 4).tolist() == [0.25, 1]


def test_a_run_goes_on_while_another_waits_for_a_slow_call():
    others, has_waited = [], []

    def fn(x, which):
        if which:
            others.append(x)
        elif not has_waited:
            has_waited.append(True)
            wait_for(lambda: len(others) > 2 * N)
        return valley(x)

    family = {"batch_args": np.arange(2), "seeds": 1, "populations": 4}
    with ThreadPoolExecutor(2) as pool:
        result = run(problem(fn, args=0, executor=pool, n_obj=2), **family)
    simulators.assert_same(result, run(problem(lambda x, _: valley(x), args=0), **family))


def test_runs_that_overtake_each_other_are_recorded_and_repaired_alike():
    def uneven(x):
        time.sleep(0.004 * x[3] ** 4)
        return simulators.with_everything(x)

    options = {"on_error": "skip", "repair": lambda x: np.minimum(x, 0.95)}
    call = {"populations": 12, "seeds": 5, "history": 4, "stagnation": ar.Stagnation(3, 0.05)}
    with ThreadPoolExecutor(8) as pool:
        result = run(problem(uneven, executor=pool, **options), **call)
    simulators.assert_same(result, run(problem(simulators.with_everything, **options), **call))


def test_an_executor_with_nothing_but_map():
    class Plain:
        def map(self, fn, jobs):
            return [fn(job) for job in jobs]

    result = run(problem(raising, executor=Plain(), on_error="skip"))
    assert_only_awkward_points_failed(result, "error", "no licence")


@pytest.mark.parametrize("elementwise", [True, False])
def test_a_pymoo_problem_runs_in_parallel(elementwise):
    meeting, met = threading.Barrier(3), []

    class Theirs(ElementwiseProblem):
        def _evaluate(self, x, out, *args, **kwargs):
            if not met:
                met.append(meeting.wait(30))
            out["F"], out["G"] = x[..., :2], 0.5 - x[..., :1] - x[..., 1:2]

    theirs = Theirs(elementwise=elementwise, n_var=4, n_obj=2, n_ieq_constr=1, xl=0, xu=1)
    with ThreadPoolExecutor(3) as pool:
        result = run(ar.from_pymoo(theirs, executor=pool), seeds=1)
    cases.assert_same(result, run(ar.from_pymoo(theirs), seeds=1))
    assert len(met) == 3


def test_a_pymoo_problem_on_workers():
    theirs, x = get_problem("welded_beam"), np.linspace([1, 1, 1, 1], [4, 4, 4, 4], 6)
    values = cases.values(ar.from_pymoo(theirs, workers=2), x)
    np.testing.assert_allclose(values, np.hstack(theirs.evaluate(x)))


def test_killing_the_run_kills_a_worker_that_native_code_holds(tmp_path):
    code = (
        "import simulators as s, sys, subprocess, ctypes\n"
        "def fn(x):\n"
        "    print(subprocess.Popen(['sleep', '999']).pid, s.os.getpid(), flush=True)\n"
        "    ctypes.PyDLL(None).sleep(999)\n"
        "s.problem(fn, workers=1).evaluate([0] * 4)"
    )
    with cases.start("-c", code) as process:
        pids = list(map(int, process.stdout.readline().split()))
        process.send_signal(signal.SIGKILL)
        wait_for(lambda: all(map(is_gone, pids)), 20)
    assert len(pids) == 2


@pytest.mark.parametrize(
    ("words", "options"),
    [
        ("workers must be at least 1", {"workers": 0}),
        ("workers must be a whole number", {"workers": True}),
        ("timeout must be a positive", {"timeout": "10m"}),
        ("timeout must be a positive", {"timeout": np.nan}),
        ("did you mean 'skip'", {"on_error": "skipp"}),
        ("write workers=", {"executor": 4}),
        ("not both", {"executor": ThreadPoolExecutor(), "workers": 2}),
        ("workers= is for.*host=True", {"workers": 2, "host": False}),
        ("on_error= is for.*host=True", {"on_error": "skip", "host": False}),
        ("skip_infeasible needs constraints", {"skip_infeasible": True}),
        ("skip_infeasible needs n_obj", {"skip_infeasible": True, "constraints": sum}),
    ],
)
def test_a_bad_option_is_named(words, options):
    with pytest.raises(ar.InputError, match=words):
        ar.Problem(valley, [0] * 4, 1, **{"host": True} | options)


def test_a_function_that_cannot_travel_is_refused_even_if_errors_are_skipped():
    lock = threading.Lock()
    with pytest.raises(ar.InputError, match=r"cannot be sent to a worker.*lock"):
        run(problem(lambda x: (x[0], lock.locked()), workers=1, on_error="skip"))
