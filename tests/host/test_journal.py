"""No finished call is made again: after an interruption, or for a design that comes up twice."""

import collections
import functools
import os
import shutil
import signal
import time

import cases
import numpy as np
import pytest
import simulators
from cases import QUICK, N
from hypothesis import given
from hypothesis import strategies as st
from simulators import is_gone, noted, problem, valley, wait_for

import argrde_jax as ar
from argrde_jax.store.journal import Journal

pytestmark = pytest.mark.filterwarnings("ignore:.*failed and were skipped")
own = pytest.mark.xdist_group("own")


class Interrupted:
    """Counts the points that it finishes, and breaks off at certain calls."""

    def __init__(self, fn, *breaks):
        self.fn, self.breaks, self.calls, self.points = fn, breaks, 0, []

    def __call__(self, x, *more):
        self.calls += 1
        if self.calls in self.breaks:
            raise KeyboardInterrupt
        self.points += [row.tobytes() for row in np.atleast_2d(x + 0.0)]
        return self.fn(x, *more)


def assert_only_checks_recur(points, resumes=0):
    """Two calls replay each resume. A few more of each attempt look for undeclared noise."""
    assert len(points) - len(set(points)) <= 2 * resumes + 6 * (resumes + 1)


def until_finished(call, breaks):
    for _ in breaks:
        with pytest.raises(KeyboardInterrupt):
            call()
    return call()


def noisy(x, rng):
    return x[..., :2] + rng.normal(size=x[..., :2].shape)


@own
@pytest.mark.parametrize(
    ("fn", "options", "breaks"),
    [
        (simulators.with_everything, {"on_error": "skip"}, (2, 9, 60, 130)),
        (noisy, {"noisy": True}, (2, 9, 60, 130)),
        (noisy, {"noisy": True, "vectorized": True}, (2, 4, 7)),
        (lambda x: x[:, :2] * [1, -1], {"vectorized": True}, (2, 4)),
    ],
)
def test_a_resumed_run_repeats_nothing_and_ends_the_same(fn, options, breaks, tmp_path):
    def run(fn, **more):
        return ar.minimize(problem(fn, **options), QUICK, 4 * N, 2, keep="all", **more)

    broken, whole = Interrupted(fn, *breaks), Interrupted(fn)
    result = until_finished(lambda: run(broken, checkpoint=tmp_path / "c"), breaks)
    simulators.assert_same(result, run(whole))
    simulators.assert_same(result, ar.load(tmp_path / "c"))
    wanted = whole.points if "noisy" in options else set(whole.points)
    assert not collections.Counter(wanted) - collections.Counter(broken.points)
    assert set(broken.points) == set(wanted)
    replayed = 2 * len(breaks) * (N if "vectorized" in options else 1)
    assert len(broken.points) - len(wanted) <= replayed + 3 * len(breaks) * ("noisy" not in options)


KILLED = """
import os, sys, time, warnings
import argrde_jax as ar, simulators as s

def slow(x):
    time.sleep(0.004 * x[3])
    return s.with_everything(x)

warnings.filterwarnings("error", ".*taken for the same")
problem = s.problem(s.Noted(slow, sys.argv[1]), workers=2, on_error="skip")
algorithm = ar.get_algorithm("nsga2", pop_size=24)
ar.minimize(problem, algorithm, 960, 3, keep="all", checkpoint=os.path.join(sys.argv[1], "c"))
"""


@pytest.mark.slow
def test_twenty_kills_lose_no_finished_call(tmp_path):
    """A worker is given a call only when its last one is written down, so only that can be lost."""
    fine = problem(simulators.with_everything, on_error="skip")
    wanted, rng = ar.minimize(fine, QUICK, 40 * N, 3, keep="all"), np.random.default_rng(0)
    signals = [signal.SIGKILL] * 20 + [signal.SIGTERM, signal.SIGINT]
    for number, calls in zip(signals, [1, 3, *rng.integers(1, 120, 20)], strict=True):
        goal = len(noted(tmp_path)) + calls
        process = cases.start("-c", KILLED, tmp_path)
        wait_for(lambda: len(noted(tmp_path)) >= goal or process.poll() is not None)  # noqa: B023
        time.sleep(0.02 * rng.random())
        process.send_signal(number)
        cases.finish(process, 128 + number if number == signal.SIGTERM else -number)
        wait_for(lambda: all(map(is_gone, dict(noted(tmp_path)))))
    cases.finish(cases.start("-c", KILLED, tmp_path))
    simulators.assert_same(ar.load(tmp_path / "c"), wanted)
    calls = noted(tmp_path)
    in_flight = collections.Counter(dict(calls).values())
    counts = collections.Counter(point for _, point in calls)
    again = sum(max(count - 1 - in_flight[point], 0) for point, count in counts.items())
    assert again <= (2 + 4) * len(signals)  # to replay, and to look for noise
    assert len(counts) == len(np.unique(wanted.kept["x"].reshape(-1, 4), axis=0))


def test_a_signal_to_all_of_a_jobs_processes_is_no_failure_of_a_call(tmp_path):
    process = cases.start("-c", KILLED.replace("0.004 * x[3]", "0.05"), tmp_path)
    wait_for(lambda: len(noted(tmp_path)) > 10)
    for pid in dict(noted(tmp_path)):
        os.kill(pid, signal.SIGTERM)
    time.sleep(0.15)
    process.terminate()
    cases.finish(process, 128 + signal.SIGTERM)
    header = np.load(tmp_path / "c")["header"].item().decode()
    token = header.partition('"token": "')[2].partition('"')[0]
    found = [record for _, record in Journal(tmp_path / "c.calls", token).read()]
    assert len(found) > 8 and not any(b"crash" in record for record in found)


@own
@pytest.mark.parametrize("vectorized", [False, True])
def test_a_design_is_simulated_once_among_all_runs(vectorized):
    def grid(fn, **options):
        options |= {"integer": True, "host": True, "vectorized": vectorized}
        return ar.minimize(ar.Problem(fn, [0] * 4, 3, **options), QUICK, 10 * N, 3, keep="all")

    def bowls(x, *_):
        return (x**2).sum(-1), ((x - 3) ** 2).sum(-1)

    once, always = Interrupted(bowls), Interrupted(bowls)
    result = grid(once)
    assert len(set(once.points)) == len(np.unique(result.kept["x"].reshape(-1, 4), axis=0)) < 256
    assert_only_checks_recur(once.points)
    cases.assert_same(result, grid(always, noisy=True))
    assert len(always.points) == 30 * N


@own
def test_a_slow_function_is_spared_repeats_in_a_box_of_reals():
    slow = Interrupted(lambda x: time.sleep(0.01) or valley(x))
    ar.minimize(ar.Problem(slow, [0.5] * 4, 0.5, host=True), QUICK, 3 * N, 2)
    assert_only_checks_recur(slow.points)


@own
def test_a_familys_members_do_not_share_values(tmp_path):
    family = problem(lambda x, shift: np.add(valley(x), shift), args=0.0)
    result = ar.minimize(family, QUICK, N, batch_args=np.arange(2.0), checkpoint=tmp_path / "c")
    np.testing.assert_allclose(np.sort(result.f[1], 1), np.sort(result.f[0], 1) + 1, rtol=1e-6)


@pytest.fixture
def begun(tmp_path):
    """A run that broke off in its first population."""

    def run(fn, algorithm=QUICK, **options):
        return ar.minimize(problem(fn), algorithm, 2 * N, checkpoint=tmp_path / "c", **options)

    fn = Interrupted(valley, 11)
    with pytest.raises(KeyboardInterrupt):
        run(fn)
    return run, fn


@own
def test_another_functions_calls_are_not_used(begun, tmp_path):
    run, _ = begun
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(ar.InputError, match="fn has changed"):
        run(lambda x: np.add(valley(x), 1))
    with pytest.raises(ar.InputError, match="no whole generation yet"):
        ar.load(tmp_path / "c")
    assert before == {path: path.read_bytes() for path in tmp_path.iterdir()}
    other = Interrupted(lambda x: np.add(valley(x), 1))
    run(other, assume_same=True)
    assert other.calls <= 2 * N - 10 + 2 + 3


@own
def test_deleting_the_checkpoint_starts_afresh(begun, tmp_path):
    run, fn = begun
    (tmp_path / "c").unlink()
    run(fn)
    assert fn.points[10:20] == fn.points[:10]


@own
def test_a_checkpoint_goes_on_without_its_journal(tmp_path):
    awkward = problem(simulators.with_everything, on_error="skip")
    ar.minimize(awkward, QUICK, 2 * N, checkpoint=tmp_path / "c")
    result = ar.minimize(
        awkward, QUICK, 4 * N, checkpoint=shutil.move(tmp_path / "c", tmp_path / "d")
    )
    simulators.assert_same(result, ar.minimize(awkward, QUICK, 4 * N))


@own
@pytest.mark.parametrize(
    ("words", "text"),
    [
        ("no journal", "my notes"),
        ("no journal", ""),
        ("format 99", '{"format": 99, "kind": "journal", "token": "a"}'),
    ],
)
def test_a_file_in_the_journals_place_is_left_alone(words, text, tmp_path):
    (tmp_path / "c.calls").write_text(text)
    with pytest.raises(ar.InputError, match=words):
        ar.minimize(problem(), QUICK, N, checkpoint=tmp_path / "c")
    assert [path.read_text() for path in tmp_path.iterdir()] == [text]


@own
def test_a_journal_that_cannot_be_written_does_not_end_the_run(tmp_path):
    def fn(x):
        (tmp_path / "c.calls" / "in the way").mkdir(parents=True, exist_ok=True)
        return valley(x)

    with pytest.warns(ar.ResultWarning, match="journal.*not up to date"):
        assert ar.minimize(problem(fn), QUICK, N, checkpoint=tmp_path / "c").evaluations == [N]


@given(st.lists(st.binary(max_size=40), min_size=2, max_size=6), st.data())
def test_damage_costs_a_journal_only_the_calls_that_it_touches(tmp_path_factory, records, data):
    path = tmp_path_factory.mktemp("journal") / "calls"
    calls = {b"%16d" % k: record for k, record in enumerate(records)}
    journal = Journal(path, "token")
    for key, record in calls.items():
        journal.write([key], [record])
    journal.close()
    content = bytearray(path.read_bytes())
    content[data.draw(st.integers(content.index(b"\n") + 1, len(content) - 1))] ^= 1
    path.write_bytes(content[: -data.draw(st.integers(1, 20))])
    journal = Journal(path, "token")
    journal.write([b"n" * 16], [b"new"])
    journal.close()
    found = dict(Journal(path, "token").read())
    assert found.pop(b"n" * 16) == b"new" and found.items() < calls.items()
    assert len(found) >= len(calls) - 3 and not list(Journal(path, "other").read())


@own
def test_a_sweep_keeps_its_calls_until_it_is_finished(tmp_path):
    def run(fn, **options):
        awkward = problem(fn, on_error="skip", n_obj=2)
        return ar.sweep(awkward, QUICK, {"mutation_eta": range(5, 11)}, 2 * N, 2, **options)

    breaks = (9, 80, 120)
    fn = Interrupted(simulators.with_everything, *breaks)
    result = until_finished(functools.partial(run, fn, checkpoint=tmp_path), breaks)
    simulators.assert_same(result, run(simulators.with_everything))
    assert_only_checks_recur(fn.points, len(breaks))
    assert not list(tmp_path.glob("calls*"))
    alone = ar.minimize(problem(fn, on_error="skip"), QUICK.replace(mutation_eta=10), 2 * N, 2)
    np.testing.assert_equal({name: a[-1] for name, a in result.extra.items()}, alone.extra)
    last = [f._replace(run=f.run[1]) for f in result.failures if f.run[0] == 5]
    assert last == alone.failures != []


@own
def test_a_study_keeps_a_cells_calls_until_it_is_stored(tmp_path):
    def run(fn, seeds, folder=tmp_path):
        awkward = problem(fn, on_error="skip", n_obj=2, name="p")
        study = {"algorithms": [QUICK], "problems": [awkward], "evaluations": 2 * N}
        return ar.run_study(study | {"seeds": seeds}, folder).result("nsga2", "p")

    fn = Interrupted(simulators.with_everything, 9, 40)
    until_finished(lambda: run(fn, [1]), fn.breaks)
    assert_only_checks_recur(fn.points, len(fn.breaks))
    assert not list(tmp_path.rglob("running*"))
    result, alone = run(fn, [0, 1]), ar.minimize(problem(fn, on_error="skip"), QUICK, 2 * N, 2)
    np.testing.assert_equal(result.extra, alone.extra)
    assert result.failures == alone.failures
    with pytest.raises(KeyboardInterrupt):
        run(Interrupted(lambda x: x[:2], 9), 1, tmp_path / "other")
    with pytest.warns(ar.ResultWarning, match="different run"), pytest.raises(ar.InputError):
        run(valley, 1, tmp_path / "other")
    assert list(tmp_path.rglob("running*.calls"))
