"""What `scripts/gpu-check` times, and the tables that it makes of the times."""

import itertools
from collections.abc import Iterator, Mapping

from benchmarks.common import table
from benchmarks.gpu import flags
from benchmarks.gpu.jobs import PASSED, Job, Outcome
from benchmarks.gpu.timings import Work

_RUNS, _SWEEP = "ZDT1", "ZDT1, a scored sweep"
_WORK = {
    _RUNS: Work(),
    _SWEEP: Work(settings=100),
    "ZDT1, one run": Work(seeds=1),
    "DTLZ2, 10 objectives": Work("dtlz2-10", size=276),
    "DTLZ2, 3 objectives": Work("dtlz2-3", size=16_384, seeds=1, evaluations=10 * 16_384),
    "mixed variables": Work("mixed", evaluations=20_000),
    "a controller, rolled out for 200 steps": Work("rollout", evaluations=5_000),
    "ZDT1, `ar-rgdemo`": Work(algorithm="ar-rgdemo"),
    "ZDT1, `moead-de`": Work(algorithm="moead-de", evaluations=5_000),
}
_GENERATIONS, _FEW_GENERATIONS = {100: 500, 16_384: 50}, {100: 20, 600: 6}  # by population
_PEERS = ("evox", "evomo")


def _beside_peers(is_small: bool) -> dict[int, int]:
    return _FEW_GENERATIONS if is_small else _GENERATIONS


def _work(title: str, is_small: bool) -> Work:
    return _WORK[title].small() if is_small else _WORK[title]


def jobs(is_small: bool) -> Iterator[Job]:
    """The most important first. Their last argument, the number of rounds, is yet to come."""

    def ours(title: str, function: str, work: Work, **variables: str) -> Job:
        return Job(title, f"benchmarks.gpu.timings.{function}", (work,), variables)

    sizes, runs = _beside_peers(is_small).items(), _work(_RUNS, is_small)
    yield from (ours(title, "warm", _work(title, is_small)) for title in _WORK)
    for size, steps in sizes:
        work = Work("dtlz2-3", "nsga2", size, 1, size * steps)
        yield ours(f"`nsga2`, N {size}", "warm", work)
        yield ours(f"`nsga2`, N {size}, solve", "under_jit", work)
    for is_compiled, (size, steps), library in itertools.product((True, False), sizes, _PEERS):
        title = f"peer, N {size}, {library}" + ", compiled" * is_compiled
        yield Job(title, "benchmarks.gpu.evox_peer.generation", (library, is_compiled, size, steps))
    yield from (ours(f"{k}, on the CPU", "on_the_cpu", _work(k, is_small)) for k in _WORK)
    yield ours(f"{_RUNS}, fused", "fused", runs)
    yield ours(f"{_RUNS}, deterministic", "warm", runs, **flags.deterministic())
    yield ours(f"{_RUNS}, first call ever", "cold", runs)


def _shown(value: float | None, digits: int = 3) -> str:
    return f"{float(f'{value:.{digits}g}'):,g}" if value else ""


def _ratio(a: float | None, b: float | None) -> str:
    return _shown(a and b and a / b, 2)


def _beside_the_cpu(times: Mapping[str, float], is_small: bool) -> str:
    rows = [["warm", "runs", "N", "evaluations", "card, s", "CPU, s", "times as quick"]]
    for title in _WORK:
        work, card, cpu = (
            _work(title, is_small),
            times.get(title),
            times.get(f"{title}, on the CPU"),
        )
        sizes = work.seeds * max(work.settings, 1), work.size, work.evaluations
        rows.append(
            [title, *(f"{n:,}" for n in sizes), *map(_shown, (card, cpu)), _ratio(cpu, card)]
        )
    return table(rows)


def _beside_the_peers(times: Mapping[str, float], is_small: bool) -> str:
    peers = [library + way for library in _PEERS for way in ("", ", compiled")]
    rows = [["ms a generation", "`minimize`", "`solve`", *peers, "times as quick", "`solve`"]]
    for size, steps in _beside_peers(is_small).items():
        calls = (times.get(f"`nsga2`, N {size}{way}") for way in ("", ", solve"))
        own = [seconds and seconds / steps for seconds in calls]
        others = [times.get(f"peer, N {size}, {peer}") for peer in peers]
        ratios = (_ratio(min(filter(None, others), default=None), t) for t in own)
        rows.append([f"N {size:,}", *(_shown(t and 1e3 * t) for t in own + others), *ratios])
    return table(rows)


def summary(outcomes: Mapping[str, Outcome], is_small: bool) -> str:
    """A peer counts at its quickest, and a job that failed is left blank."""
    times = {k: o.value["seconds"] for k, o in outcomes.items() if o.status == PASSED}
    return f"{_beside_the_cpu(times, is_small)}\n\n{_beside_the_peers(times, is_small)}"
