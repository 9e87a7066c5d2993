"""What gradient steps gain and cost: `scripts/bench gradients [PART ...]`.

The parts are fronts, ripples, suites and growth. Measurements are kept under build/gradients/, so
an interrupted call resumes; delete that folder after an edit.
"""

import warnings
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import jax
import matplotlib.pyplot as plt
import moocore
import numpy as np

import argrde_jax as ar
from argrde_jax._xla.machine import core_count
from benchmarks import smooth
from benchmarks.common import (
    NO_CACHE,
    ROOT,
    chosen,
    fresh,
    machine,
    measured_once,
    median_time,
    peak_mb,
    picture,
    publish,
    table,
    timed,
)
from benchmarks.unlike import suite

SEEDS, BUDGET = 30, 50_000
RATES = (0.01, 0.03, 0.1, 0.3, 1.0)
CASES = [("network", 321), *((shape, n) for shape in smooth.SHAPES for n in (500, 1000))]
SUITES = ("zdt", "dtlz", "uf", "wfg", "lircmop", "mw")
HUGE_PAGES = {"GLIBC_TUNABLES": "glibc.malloc.hugetlb=1"}


def kept(function: str, *args: Any, **variables: str) -> Any:
    """A measurement of this module, made once, in a fresh process."""
    path = ROOT / "build" / "gradients" / f"{'-'.join(map(str, (function, *args)))}.json"
    return measured_once(path, lambda: fresh(f"gradients.{function}", *args, **variables))


def case(name: str, n_var: int, differentiable: bool = False) -> smooth.Case:
    if name == "network":
        return smooth.network(differentiable)
    return smooth.rotated(name, n_var, differentiable)


def judged(fronts: list[np.ndarray], reference: np.ndarray) -> dict[str, Any]:
    """Each run's IGD+, and the median run's front."""
    scores = [moocore.igd_plus(f, reference) for f in fronts]
    middle = moocore.filter_dominated(fronts[np.argsort(scores)[len(scores) // 2]])
    return {"scores": scores, "front": middle.tolist()}


def searched(name: str, n_var: int, differentiable: bool) -> dict[str, Any]:
    problem, front = case(name, n_var, differentiable)
    cold, _ = timed(lambda: ar.minimize(problem, evaluations=BUDGET))
    warm, result = timed(lambda: ar.minimize(problem, evaluations=BUDGET, seeds=SEEDS))
    return judged([result.front(k)[1] for k in range(SEEDS)], front) | {"cold": cold, "warm": warm}


def by_adam(name: str, n_var: int) -> list[dict[str, Any]]:
    """For each rate. The runs share the cores as those of `minimize` do."""
    problem, front = case(name, n_var)
    adam = smooth.adam(problem, BUDGET)

    def run(seed: int, rate: float) -> np.ndarray:
        return np.asarray(adam(jax.random.key(seed), rate), float)

    cold, _ = timed(lambda: run(0, RATES[0]))
    with ThreadPoolExecutor(core_count()) as pool:
        found = [timed(lambda r=r: [*pool.map(run, range(SEEDS), [r] * SEEDS)]) for r in RATES]
    return [judged(fronts, front) | {"cold": cold, "warm": warm} for warm, fronts in found]


def spread(scores: list[float]) -> str:
    return f"{np.median(scores):#.3g} ({max(scores):#.3g})"


def fronts() -> None:
    titles = ["with gradients", "without", "Adam, best rate"]
    scores = [["IGD+, median (worst)", *titles, "that rate", f"Adam, rate {RATES[0]}"]]
    seconds = [[f"seconds: 1 run cold, {SEEDS} runs warm", *titles[:2], "Adam, one rate"]]
    figure, panels = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
    panel = dict(zip(["network", *smooth.SHAPES], panels, strict=True))
    for name, n_var in CASES:
        adams = kept("by_adam", name, n_var, **NO_CACHE)
        best = np.argmin([np.median(each["scores"]) for each in adams])
        found = [
            *(kept("searched", name, n_var, d, **NO_CACHE) for d in (True, False)),
            adams[best],
        ]
        label, cells = f"{name}, {n_var:,}", [spread(each["scores"]) for each in found]
        scores.append([label, *cells, RATES[best], spread(adams[0]["scores"])])
        seconds.append([label, *(f"{each['cold']:.1f}, {each['warm']:.1f}" for each in found)])
        if n_var < 1000:
            ax = panel[name]
            ax.plot(*case(name, n_var).front.T, ".", color="0.8", markersize=9, label="true front")
            for title, each, mark in zip(titles, found, "..x", strict=True):
                ax.plot(*np.transpose(each["front"]), mark, markersize=4, label=title)
            ax.set(title=f"{label} variables", xlabel="f1", ylabel="f2")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    picture("gradients", figure)
    publish("gradient machine", f"{machine(peers=())}.")
    publish("gradient fronts", table(scores))
    publish("gradient seconds", table(seconds))


def both_ways(name: str, budget: int) -> list[dict[str, Any]]:
    """A built-in problem with gradients and without."""
    warnings.simplefilter("ignore", ar.ResultWarning)  # a run with no feasible point scores ∞

    def measured(problem: ar.Problem) -> dict[str, Any]:
        ar.minimize(problem, evaluations=1000)
        warm, result = timed(lambda: ar.minimize(problem, evaluations=budget, seeds=SEEDS))
        scores = ar.indicators.igd_plus(result, problem.reference_front())
        return {"scores": scores.tolist(), "warm": warm}

    return [measured(ar.get_problem(name, differentiable=d)) for d in (True, False)]


def ratio(found: list[dict[str, Any]]) -> float:
    return np.median(found[0]["scores"]) / np.median(found[1]["scores"])


def ripples() -> None:
    heads = ["with gradients", "without", "ratio of medians", "warm seconds with, without"]
    rows = [["IGD+, median (worst)", "evaluations", *heads]]
    for name in ("zdt4", "dtlz1", "dtlz3"):
        for budget in (BUDGET // 5, BUDGET // 2, BUDGET):
            found = kept("both_ways", name, budget)
            cells = [spread(each["scores"]) for each in found]
            times = ", ".join(f"{each['warm']:.1f}" for each in found)
            rows.append([name, f"{budget:,}", *cells, f"{ratio(found):.2f}", times])
    publish("gradient ripples", table(rows))


def suites() -> None:
    rows = [["median IGD+ with / without", "median problem", "least", "most", "above 1.5"]]
    for prefix in SUITES:
        ratios = {name: ratio(kept("both_ways", name, BUDGET)) for name in suite(prefix)}
        ends = [
            f"{ratios[n]:#.3g} ({n})" for n in (pick(ratios, key=ratios.get) for pick in (min, max))
        ]
        worse = f"{sum(r > 1.5 for r in ratios.values())} of {len(ratios)}"
        rows.append([prefix, f"{np.median([*ratios.values()]):.2f}", *ends, worse])
    publish("gradient suites", table(rows))


def generation(n_var: int, differentiable: bool, _pages: str) -> tuple[float, float]:
    """Warm milliseconds, as the mean of a run's first 50 generations, and peak memory."""
    problem = smooth.separable(n_var, differentiable)
    ar.minimize(problem, evaluations=1000)
    return 20 * median_time(lambda: ar.minimize(problem, evaluations=5000), 3), peak_mb()


def growth() -> None:
    rows = [["variables", "ms a generation", "the same with huge pages", "peak MB"]]
    for n_var in (1000, 10_000, 100_000):
        # The first two fill the cache, so that the memory of the others is not the compiler's.
        huge = [kept("generation", n_var, d, "huge", **HUGE_PAGES) for d in (True, False)]
        usual = [kept("generation", n_var, d, "usual") for d in (True, False)]
        times = [f"{own[0]:.1f} ({other[0]:.1f})" for own, other in (usual, huge)]
        rows.append([f"{n_var:,}", *times, f"{usual[0][1]:,.0f} ({usual[1][1]:,.0f})"])
    publish("gradient growth", table(rows))


if __name__ == "__main__":
    for part in chosen(fronts, ripples, suites, growth):
        part()
