"""`argrde sweep`."""

import math
from contextlib import nullcontext
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from typer import Option

from argrde_jax import limits
from argrde_jax.algorithms import DEFAULT
from argrde_jax.algorithms.loading import find_algorithm, find_part
from argrde_jax.cli import options, output
from argrde_jax.cli.saving import Outputs
from argrde_jax.errors import InputError
from argrde_jax.experiments import sweep as engine
from argrde_jax.experiments.settings import sample_settings
from argrde_jax.problems.loading import find_problem
from argrde_jax.results.scorer import mean_and_deviation, point_text
from argrde_jax.results.sweep_result import SweepResult

_SHOWN = 10

Texts = list[str] | None


def _evenly(text: str) -> tuple[float, float, int] | None:
    match [options.value(part) for part in text.split(":")]:
        case [int() | float() as low, int() | float() as high, int() as n] if n > 0:
            return low, high, n
    return None


def _grid(items: Texts, is_sampled: bool) -> dict[str, Any]:
    texts = options.pairs("--grid", items)
    spans = {name: span for name, text in texts.items() if (span := _evenly(text))}
    sizes = [n for _, _, n in spans.values()]
    limits.require_within(
        limits.SETTINGS, sum(sizes) if is_sampled else math.prod(sizes), "settings"
    )
    return {
        name: [float(f"{v:.12g}") for v in np.linspace(*spans[name])]
        if name in spans
        else [find_part(name, options.value(each)) for each in text.split(",")]
        for name, text in texts.items()
    }


def _settings(grid: Texts, ranges: Texts, listed: Texts, samples: int | None, method: Any) -> Any:
    axes = _grid(grid, samples is not None)
    if bool(listed) == bool(grid or ranges) or (ranges and samples is None):
        raise InputError("give --grid, or --range with --samples, or --setting for each one to try")
    if listed:
        tables = (options.pairs("--setting", text.split(",")) for text in listed)
        return [
            {k: find_part(k, options.value(text)) for k, text in table.items()} for table in tables
        ]
    spans = {
        k: tuple(map(options.value, v.split(":")))
        for k, v in options.pairs("--range", ranges).items()
    }
    return axes if samples is None else sample_settings(axes | spans, samples, method)


def _print_summary(result: SweepResult) -> None:
    scores = result.scores.reshape(len(result.settings), -1)
    losses = scores.mean(1) * (1 if result.lower_is_better else -1)
    order = [k for k in np.argsort(losses, kind="stable") if result.finished.flat[k]]
    names = list(dict.fromkeys(name for setting in result.settings for name in setting))
    rows = [[*names, f"{result.score_name}: mean (deviation)"]]
    for k in order[:_SHOWN]:
        values = (result.settings[k].get(name, "") for name in names)
        text = output.figure_text(*mean_and_deviation(scores[k]))
        rows.append([*(f"{v:.4g}" if isinstance(v, float) else v for v in values), text])
    print(f"the best {len(rows) - 1} of {len(scores)} settings, {len(result.seeds)} seeds each")
    output.print_rows(rows)
    best = result.best()
    if len(result.seeds) > 1:
        print(f"95% confidence interval of the first mean: {best.low:.4g} to {best.high:.4g}")
    else:
        print("one seed gives no confidence interval, and this order may be chance")
    if not result.lower_is_better:
        print(f"HV is measured up to {point_text(result.config['ref_point'])}")
    print(f"compile {result.compile_seconds:.2f} s, run {result.run_seconds:.2f} s")


def _print_facts(result: SweepResult) -> None:
    facts = ["axes", "settings", "score_name", "scores", "finished", "revisions"]
    facts += ["compile_seconds", "run_seconds"]
    summary = {"best": result.best()._asdict(), "ref_point": result.config["ref_point"]}
    output.print_json(summary | {name: getattr(result, name) for name in facts})


def sweep(
    problem: options.ProblemName,
    grid: Annotated[
        Texts, Option(metavar="NAME=A,B,C", help="Values to try; LOW:HIGH:N spaces N evenly.")
    ] = None,
    ranges: Annotated[
        Texts,
        Option("--range", metavar="NAME=LOW:HIGH", help="To sample; add :log for a log scale."),
    ] = None,
    samples: Annotated[
        int | None,
        Option(metavar="COUNT", help="How many settings to draw from the ranges and grids."),
    ] = None,
    sampler: Annotated[str, Option(metavar="NAME", help="sobol or random.")] = "sobol",
    listed: Annotated[
        Texts, Option("--setting", metavar="A=1,B=2", help="One setting to try.")
    ] = None,
    seeds: options.Seeds = "1",
    algorithm: options.AlgorithmName = DEFAULT,
    n_obj: options.NObj = None,
    n_var: options.NVar = None,
    evaluations: options.Evaluations = None,
    pop_size: options.PopSize = None,
    settings: options.Settings = None,
    score: Annotated[
        str | None, Option(metavar="NAME", help="igd_plus, igd, gd or hypervolume.")
    ] = None,
    ref_point: options.RefPoint = None,
    scores_only: Annotated[
        bool, Option("--scores-only", help="Drop each run's points once scored.")
    ] = False,
    halving: Annotated[
        int | None, Option(metavar="K", help="Keep the best 1 / K of the settings in each round.")
    ] = None,
    checkpoint: Annotated[
        Path | None,
        Option(metavar="FOLDER", help="A folder for finished parts, to resume or share."),
    ] = None,
    out: options.Out = None,
    plot: options.Plot = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
    scheduler: options.Scheduler = None,
    distributed: options.Distributed = False,
    coordinator: options.Coordinator = None,
    processes: options.Processes = None,
    process_id: options.ProcessId = None,
    assume_same: options.AssumeSame = False,
) -> None:
    """Try many settings of an algorithm, each with many seeds.

    PROBLEM is a benchmark such as zdt1, or my_file.py:problem. --plot draws a heat map.
    """
    outputs = Outputs(out, plot, SweepResult.kind, {"the checkpoint": checkpoint})
    if (distributed or coordinator) and not checkpoint:
        if not out:
            raise InputError("processes share a sweep through a folder; give --checkpoint or --out")
        checkpoint = out.with_name(out.name + ".parts")
    tried = _settings(grid, ranges, listed, samples, sampler)
    chosen = find_algorithm(algorithm, options.algorithm_options(settings, pop_size))
    with options.cluster_at(scheduler, distributed or bool(coordinator)) as client:
        is_first = options.cluster_index(distributed, coordinator, processes, process_id) == 0
        found, corner = find_problem(problem, n_obj, n_var), options.point(ref_point)
        with outputs.keeping_any_runs() if is_first else nullcontext():
            result = engine.sweep(
                found, chosen, tried, evaluations, options.seeds(seeds),  # type: ignore[arg-type]
                score=score, ref_point=corner, keep="scores" if scores_only else "fronts",
                halving=halving, checkpoint=checkpoint, executor=client,
                progress=is_first and not quiet, assume_same=assume_same,
            )  # fmt: skip
    if is_first:
        with outputs.saved(result):
            (_print_facts if json else _print_summary)(result)
            outputs.draw(result.heatmap)
