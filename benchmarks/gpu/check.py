"""Check and time the engine on a GPU. The findings are written as they come.

The checks share the card, several at a time, and the programs to be timed compile beside them. Then
each timing has the card to itself.
"""

import argparse
import os
import re
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from argrde_jax._xla.machine import core_count
from argrde_jax.algorithms import ALGORITHMS, DEFAULT
from benchmarks.common import ROOT
from benchmarks.gpu import flags, speed
from benchmarks.gpu.findings import Findings
from benchmarks.gpu.jobs import PASSED, Job, carry_out
from benchmarks.gpu.kinds import KINDS

_SECONDS, _SHARED_PART = 570, 0.5  # in all; and of that for the checks side by side
_MOST_AT_ONCE, _ALONE_SECONDS, _ROUNDS = 12, 60, 9
_RESERVING = "XLA_PYTHON_CLIENT_PREALLOCATE"


def _check(title: str, function: str, *args: object, **variables: str | None) -> Job:
    return Job(title, f"benchmarks.gpu.checks.{function}", args, variables)


def checks(name: str, seeds: int) -> dict[str, list[Job]]:
    """By section, the most important first. `name` is the algorithm, where any will do."""
    little = {_RESERVING: "true", "XLA_PYTHON_CLIENT_MEM_FRACTION": "0.05"}
    return {
        "The README's job": [
            _check(f"README: argrde run zdt1 --seeds {seeds}", "command", seeds),
            _check("README: the example", "example"),
        ],
        "Known answers": [
            *(_check(f"kind: {kind}", "known_answer", DEFAULT, kind) for kind in KINDS),
            _check("ranks", "ranks"),
            _check("64 bits where they are needed", "precision", name),
            _check("loops and linear algebra", "loops", name),
            *(_check(f"algorithm: {a}", "known_answer", a, "constraints") for a in ALGORITHMS),
        ],
        "Runs and processes": [
            _check("repeatability", "repeatability", name),
            _check("resuming", "resuming", name),
            _check("moving a checkpoint", "moving", name),
            _check("out of memory", "memory", **little),
            _check("fusing", "fusing", name),
            _check("repeatability, deterministic", "repeatability", name, **flags.deterministic()),
        ],
    }


def check(findings: Findings, is_small: bool, pattern: str, seconds: float) -> None:
    began = time.monotonic()
    end, end_of_sharing = began + seconds, began + _SHARED_PART * seconds

    def chosen(jobs: list[Job]) -> list[Job]:
        return [job for job in jobs if re.search(pattern, job.title)]

    device = carry_out(_check("device", "device")._replace(seconds=_ALONE_SECONDS), end)
    facts = device.value if device.status == PASSED else {"name": "no device", "software": ""}
    has_gpu = facts.get("platform") == "gpu"
    is_small |= not has_gpu
    algorithm, seeds = ("nsga2", 3) if is_small else (DEFAULT, 30)
    findings.heading = f"{facts['name']}; {core_count()} cores; {facts['software']}"
    findings.heading += "" if has_gpu else ". No GPU was found, so no time here is a GPU's"
    findings.note("Device", "device", device)

    shared = {section: chosen(jobs) for section, jobs in checks(algorithm, seeds).items()}
    beside = chosen([_check("workers", "workers", algorithm, **{_RESERVING: None})])
    timed = chosen(list(speed.jobs(is_small)))
    for section, jobs in (*shared.items(), ("Runs and processes", beside), ("Times", timed)):
        findings.expect(section, jobs)

    def note(section: str, job: Job, deadline: float) -> None:
        findings.note(section, job.title, carry_out(job, deadline))

    def prepare(job: Job) -> None:
        outcome = carry_out(job._replace(args=(*job.args, 0)), end_of_sharing)
        findings.log(f"compiling for {job.title}", outcome)

    with ThreadPoolExecutor(min(core_count(), _MOST_AT_ONCE)) as pool:
        tasks = [
            pool.submit(note, k, job, end_of_sharing) for k, jobs in shared.items() for job in jobs
        ]
        tasks += [pool.submit(prepare, job) for job in timed if has_gpu]
    for task in tasks:
        task.result()
    for job in beside:
        note("Runs and processes", job._replace(seconds=1.5 * _ALONE_SECONDS), end)
    for job in timed:
        note("Times", job._replace(args=(*job.args, _ROUNDS), seconds=_ALONE_SECONDS), end)
        findings.summary = speed.summary(findings.outcomes["Times"], is_small)
        findings.write()


def main() -> int:
    parser = argparse.ArgumentParser("scripts/gpu-check", description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=ROOT / "build" / "gpu-check")
    parser.add_argument("--small", action="store_true", help="small sizes, as without a GPU")
    parser.add_argument("--only", default="", help="a regular expression for the jobs' titles")
    parser.add_argument("--seconds", type=float, default=_SECONDS, help="the limit on the whole")
    given = parser.parse_args()
    findings = Findings(given.folder)
    with tempfile.TemporaryDirectory() as cache:
        os.environ.setdefault("ARGRDE_CACHE_DIR", cache)
        os.environ.update({_RESERVING: "false", "ARGRDE_CACHE": "on", "MPLBACKEND": "agg"})
        check(findings, given.small, given.only, given.seconds)
    print(findings.summary, f"The findings are in {given.folder / 'findings.md'}", sep="\n\n")
    return int(bool(findings.failures))


if __name__ == "__main__":
    sys.exit(main())
