"""Check and time the engine on a GPU. The findings are written as they come.

The checks share the card, several at a time, and the programs to be timed compile beside them. Then
each timing has the card to itself.
"""

import argparse
import itertools
import os
import re
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import NamedTuple

from argrde_jax._xla.machine import core_count
from argrde_jax.algorithms import ALGORITHMS, DEFAULT
from benchmarks.common import ROOT, table
from benchmarks.gpu import flags
from benchmarks.gpu.findings import Findings
from benchmarks.gpu.jobs import PASSED, Job, Outcome, carry_out
from benchmarks.gpu.kinds import KINDS

_SECONDS, _SHARED_PART = 520, 0.55  # in all; and of that for the checks side by side
_MOST_AT_ONCE, _ALONE_SECONDS, _ROUNDS = 12, 60, 5
_RESERVING = "XLA_PYTHON_CLIENT_PREALLOCATE"
_OPTIONS = {"": {}, ", captured": flags.CAPTURED, ", deterministic": flags.DETERMINISTIC}
_RUNS, _SWEEP, _OURS, _PEER = "runs of ZDT1", "sweep", "`nsga2`", "peer"


class Scale(NamedTuple):
    algorithm: str  # wherever the check is not of an algorithm
    seeds: int
    evaluations: int
    settings: int  # of the sweep
    generations: dict[int, int]  # by the size of the population


_FULL = Scale(DEFAULT, 30, 50_000, 100, {100: 500, 16_384: 50})
_SMALL = Scale("nsga2", 3, 2_000, 2, {100: 20, 600: 6})


def _check(title: str, function: str, *args: object, **variables: str | None) -> Job:
    return Job(title, f"benchmarks.gpu.checks.{function}", args, variables)


def _flags(options: flags.Options) -> dict[str, str]:
    return {"XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} {flags.as_flags(options)}".strip()}


def checks(scale: Scale) -> dict[str, list[Job]]:
    """By section, the most important first."""
    name, deterministic = scale.algorithm, _flags(flags.DETERMINISTIC)
    little = {_RESERVING: "true", "XLA_PYTHON_CLIENT_MEM_FRACTION": "0.05"}
    return {
        "The README's job": [
            _check(f"README: argrde run zdt1 --seeds {scale.seeds}", "command", scale.seeds),
            _check("README: the example", "example"),
        ],
        "Known answers": [
            *(_check(f"kind: {kind}", "known_answer", DEFAULT, kind) for kind in KINDS),
            *(_check(f"algorithm: {a}", "known_answer", a, "constraints") for a in ALGORITHMS),
        ],
        "Runs and processes": [
            _check("repeatability", "repeatability", name),
            _check("resuming", "resuming", name),
            _check("moving a checkpoint", "moving", name),
            _check("out of memory", "memory", **little),
            _check("fusing", "fusing", name),
            _check("repeatability, deterministic", "repeatability", name, **deterministic),
            _check(
                "constraints, captured",
                "known_answer",
                name,
                "constraints",
                **_flags(flags.CAPTURED),
            ),
        ],
    }


def timings(scale: Scale) -> Iterator[Job]:
    """The most important first. Their last argument, the number of rounds, is yet to come."""

    def job(title: str, function: str, *args: object, option: str = "") -> Job:
        variables = _flags(_OPTIONS[option])
        return Job(title + option, f"benchmarks.gpu.{function}", args, variables)

    name, sizes = scale.algorithm, scale.generations.items()
    runs = name, scale.seeds, scale.evaluations

    def ours(option: str) -> Iterator[Job]:
        yield job(_RUNS, "timings.runs", *runs, option=option)
        yield job(_SWEEP, "timings.sweep", name, scale.settings, *runs[1:], option=option)
        for size, steps in sizes:
            yield job(f"{_OURS}, N {size}", "timings.generation", size, steps, option=option)

    def peers(is_compiled: bool) -> Iterator[Job]:
        for (size, steps), library in itertools.product(sizes, ("evox", "evomo")):
            title = f"{_PEER}, N {size}, {library}" + ", compiled" * is_compiled
            yield job(title, "evox_peer.generation", library, is_compiled, size, steps)

    yield from (*ours(""), *peers(False), *ours(", captured"), *peers(True))
    yield job(_RUNS, "timings.runs", *runs, option=", deterministic")
    yield job(f"{_RUNS} on the CPU", "timings.runs_on_the_cpu", *runs)


def summary(scale: Scale, outcomes: dict[str, Outcome]) -> str:
    """The times beside the targets for an H100. A peer counts at its quickest."""
    times = {k: o.value["seconds"] for k, o in outcomes.items() if o.status == PASSED}

    def row(label: str, title: str, target: str, unit: str, over: float | None = None) -> list[str]:
        each = (times.get(title + option) for option in _OPTIONS)
        values = (t and (t if over is None else over and over / t) for t in each)
        return [label, target, *(f"{value:,.4g} {unit}" if value else "" for value in values)]

    runs = scale.settings * scale.seeds
    rows = [
        ["warm", "target", "as it is", "captured", "deterministic"],
        row(f"{scale.seeds} {_RUNS}, {scale.evaluations:,} evaluations", _RUNS, "0.10 s", "s"),
        row("the same on this machine's CPU", f"{_RUNS} on the CPU", "", "s"),
        row(f"a sweep of {runs:,} such runs, scored", _SWEEP, "2,000 a second", "a second", runs),
    ]
    for size, target in zip(scale.generations, ("10 times", "3 times"), strict=True):
        peers = [t for k, t in times.items() if t and k.startswith(f"{_PEER}, N {size},")]
        label = f"{_OURS} beside EvoX's, N {size:,}"
        rows.append(row(label, f"{_OURS}, N {size}", target, "times", min(peers, default=0)))
    return table(rows)


def check(findings: Findings, is_small: bool, pattern: str, seconds: float) -> None:
    began = time.monotonic()
    end, end_of_sharing = began + seconds, began + _SHARED_PART * seconds

    def chosen(jobs: list[Job]) -> list[Job]:
        return [job for job in jobs if re.search(pattern, job.title)]

    device = carry_out(_check("device", "device")._replace(seconds=_ALONE_SECONDS), end)
    facts = device.value if device.status == PASSED else {"name": "no device", "software": ""}
    has_gpu = facts.get("platform") == "gpu"
    scale = _FULL if has_gpu and not is_small else _SMALL
    findings.heading = f"{facts['name']}; {facts['software']}"
    findings.heading += "" if has_gpu else ". No GPU was found, so no time here is a GPU's"
    findings.note("Device", "device", device)

    shared = {section: chosen(jobs) for section, jobs in checks(scale).items()}
    beside = chosen([_check("workers", "workers", scale.algorithm, **{_RESERVING: None})])
    timed = chosen(list(timings(scale)))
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
        findings.summary = summary(scale, findings.outcomes["Times"])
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
