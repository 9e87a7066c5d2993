"""`scripts/gpu-check`, small and on a CPU."""

import contextlib
import json
import os
import subprocess
import sys
import time

import cases
import psutil
import pytest

from benchmarks.gpu import jobs, speed
from benchmarks.gpu.jobs import Job, Outcome


def gpu_check(folder, *arguments):
    command = [cases.ROOT / "scripts" / "gpu-check", folder, *arguments]
    env = os.environ | {"PYTHON": sys.executable}
    done = subprocess.run(command, env=env, capture_output=True, text=True, timeout=1500)
    found = json.loads((folder / "findings.json").read_text("utf-8"))
    return done, {title: o for section in found.values() for title, o in section.items()}


QUICK = "^(kind: host|algorithm: nsga2|repeatability|resuming|moving.*|out of memory|workers)$"
QUICK += "|^(.*sweep|`nsga2`, N 100|peer, N 100, evox)$"


@pytest.mark.parametrize(
    ("only", "least"), [(QUICK, 11), pytest.param("", 50, marks=pytest.mark.slow)]
)
def test_it_passes_on_a_cpu_and_says_that_it_had_no_gpu(tmp_path, only, least):
    done, outcomes = gpu_check(tmp_path, "--only", only, "--seconds", "1400")
    assert done.returncode == 0, done.stdout + done.stderr
    assert len(outcomes) >= least and {o["status"] for o in outcomes.values()} == {"passed"}
    page = (tmp_path / "findings.md").read_text("utf-8")
    assert "No GPU was found" in page.splitlines()[0]
    assert outcomes["ZDT1, a scored sweep"]["value"]["seconds"] > 0


def test_what_there_was_no_time_for_is_listed_and_fails_it(tmp_path):
    done, outcomes = gpu_check(tmp_path, "--seconds", "1")
    assert done.returncode == 1 and {o["status"] for o in outcomes.values()} == {"NOT RUN"}
    assert list(outcomes)[1].startswith("README")


@pytest.mark.parametrize(
    ("function", "args", "status", "value"),
    [
        ("math.sqrt", [4], "passed", 2),
        ("math.sqrt", [-1], "FAILED", "ValueError: "),
        ("os.abort", [], "FAILED", "exit status -6"),
    ],
)
def test_an_error_or_a_crash_is_an_outcome(function, args, status, value):
    found = jobs.carry_out(Job("", function, args, {"PYTHONPATH": str(cases.ROOT)}), float("inf"))
    assert found.status == status and str(found.value).startswith(str(value))


def test_a_hang_is_ended_with_all_that_it_started():
    variables = {"PYTHONPATH": str(cases.ROOT)}
    job = Job("", "os.system", ["echo $$; exec sleep 300"], variables, 3)
    found = jobs.carry_out(job, time.monotonic() + 100)
    assert found.status == "TIMED OUT"
    with contextlib.suppress(psutil.NoSuchProcess):
        child, end = psutil.Process(int(found.log)), time.monotonic() + 30
        while child.status() != psutil.STATUS_ZOMBIE:
            assert time.monotonic() < end
            time.sleep(0.05)


def test_the_summary_takes_the_quickest_peer_and_leaves_out_what_failed():
    seconds = {
        "ZDT1, a scored sweep": 2.0,
        "ZDT1, a scored sweep, on the CPU": 30.0,
        "`nsga2`, N 100": 500 * 0.001,
        "peer, N 100, evox": 0.008,
        "peer, N 100, evomo": 0.005,
        "peer, N 100, evox, compiled": None,
        "`nsga2`, N 16384": 0.01,
    }
    outcomes = {title: Outcome("passed", {"seconds": value}) for title, value in seconds.items()}
    text = speed.summary(outcomes | {"ZDT1": Outcome("FAILED", "why")}, is_small=False)
    rows = {row[0]: row[1:] for row in (line[2:-2].split(" | ") for line in text.splitlines())}
    assert rows["ZDT1"][3:] == ["", "", ""]
    assert rows["ZDT1, a scored sweep"] == ["3,000", "100", "50,000", "2", "30", "15"]
    assert rows["N 100"] == ["1", "", "8", "", "5", "", "5", ""] and rows["N 16,384"][-2] == ""
