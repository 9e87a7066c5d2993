import json
import signal
import time

import cases
import numpy as np
import pytest
from cases import BUDGET, QUICK

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("nsga2")

# It pauses in every round, so that it is still running when the signal comes.
ENDLESS = """
import signal, sys, time, cases, argrde_jax as ar
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits "ignore"
ar.minimize(cases.problem(), cases.QUICK, 10**9, 3, checkpoint=sys.argv[1],
            history=ar.History("f", 50), progress=lambda *_: time.sleep(0.05))
"""


def spent(path):
    return int(ar.load(path).evaluations.max()) if path.exists() else 0


@pytest.mark.slow
def test_a_process_that_is_signalled_again_and_again_loses_nothing(tmp_path):
    path, statuses = tmp_path / "run.npz", {"SIGKILL": -9, "SIGTERM": 143, "SIGINT": -2}
    for name, status in statuses.items():
        before, process = spent(path), cases.start("-c", ENDLESS, path)
        try:
            while (seen := spent(path)) == before and process.poll() is None:
                time.sleep(0.02)
            time.sleep(0.4)
            process.send_signal(getattr(signal, name))
        finally:
            cases.finish(process, status)
        assert spent(path) > seen or name == "SIGKILL"
    call = (cases.problem(), QUICK, spent(path) + BUDGET, 3)
    resumed, whole = (ar.minimize(*call, history=50, checkpoint=p) for p in (path, None))
    cases.assert_same(resumed, whole)
    np.testing.assert_array_equal(resumed.history["f"], whole.history["f"])


@pytest.fixture
def saved(tmp_path):
    ar.minimize(cases.problem(), QUICK, BUDGET, 2, checkpoint=tmp_path / "run.npz")
    return tmp_path / "run.npz"


def assert_refused(path, words, **changes):
    call = {"problem": cases.problem(), "algorithm": QUICK, "evaluations": BUDGET, "seeds": 2}
    before = path.read_bytes()
    with pytest.raises(ar.InputError, match=words):
        ar.minimize(**call | changes, checkpoint=path)
    assert path.read_bytes() == before


def test_a_checkpoint_of_another_run_is_refused_and_left_alone(saved):
    doubled = ar.Problem(
        lambda x, a: 2 * cases.objectives(x, a), [0] * 4, 1, constraints=cases.constraints,
        args=cases.data(),
    )  # fmt: skip
    assert_refused(saved, "give other values", problem=doubled)
    assert_refused(saved, "args differ", problem=cases.problem(least=0))
    assert_refused(saved, "bounds differ", problem=cases.problem(0.1))
    assert_refused(saved, "mutation_eta was 20.0", algorithm=QUICK.replace(mutation_eta=3))
    assert_refused(saved, "was 'nsga2'", algorithm="rpea")
    assert_refused(saved, "seeds was", seeds=3)
    assert_refused(saved, "initial differ", initial=[[0.5] * 4])
    assert_refused(saved, "already spent", evaluations=BUDGET // 2)


def test_another_tolerance_or_kind_of_file_is_refused(tmp_path):
    def problem(tolerance):
        return ar.Problem(
            lambda x: x[:2], [0] * 4, 1, equalities=lambda x: x[3], tolerance=tolerance
        )

    path = tmp_path / "run.npz"
    result = ar.minimize(problem(0.5), QUICK, BUDGET, 2, checkpoint=path)
    assert_refused(path, "equality_tolerance was 0.5", problem=problem(0.6))
    with pytest.raises(ar.InputError, match="is a checkpoint, which this would replace"):
        result.save(path)
    result.save(path := tmp_path / "result.npz")
    assert_refused(path, "holds a result, not a checkpoint")


def test_damaged_newer_and_pickled_files_are_refused(saved):
    arrays, whole = dict(np.load(saved)), saved.read_bytes()
    header = json.loads(arrays["header"].item())
    assert header["format"] == 7 and "jax" in header["versions"]
    np.savez(saved, **arrays | {"header": json.dumps(header | {"format": 99})})
    assert_refused(saved, "format 99.*upgrade")
    np.savez(saved, **arrays | {"x": np.array([{}])})
    assert_refused(saved, "damaged")
    saved.write_bytes(whole[: len(whole) // 2])
    assert_refused(saved, "truncated")
