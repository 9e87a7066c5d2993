"""`argrde run`."""

import dataclasses
from collections import Counter
from pathlib import Path
from typing import Annotated

from numpy.typing import ArrayLike
from typer import Option

from argrde_jax.algorithms import DEFAULT
from argrde_jax.algorithms.loading import find_algorithm
from argrde_jax.cli import options, output
from argrde_jax.cli.saving import Outputs
from argrde_jax.engine.checks import checked_seeds
from argrde_jax.engine.minimize import minimize
from argrde_jax.experiments.study.published import published_figures
from argrde_jax.files import Header
from argrde_jax.problems.loading import find_problem
from argrde_jax.problems.problem import Problem, counted, on_executor
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import Scorer, Unit, box_text, median_run, signs
from argrde_jax.tables.points import read_points

_ONLY_HOST = (
    "run sends only a host function's calls to a cluster; for a JAX problem, give --scheduler to "
    "study or sweep"
)


def _scorer(problem: Problem, ref_point: ArrayLike | None) -> Scorer:
    front = problem.reference_front() if problem.has_reference_front else None
    unit: Unit = "volume" if front is None else "share"
    return Scorer.of(signs(problem.maximize), unit, front, ref_point)


def _scores(result: Result, scorer: Scorer) -> Header:
    f, published = result.minimized(), published_figures(result)
    scorer = scorer.for_size(f.shape[-2]).around([f])
    if published and scorer.unit == "share" and not scorer.agrees_with_platemo(f):
        scorer = dataclasses.replace(scorer, unit="platemo")  # as the figure beside it is
    scores: Header = {}
    if scorer.front is not None:
        scores["igd_plus"] = output.summary(scorer.distance("igd_plus", f))
    volumes, box = scorer.volumes(f), scorer.box()
    scores["hv"] = output.summary(volumes.values) | {"approximate": volumes.approximate, "box": box}
    scores["hv"]["ref_point"] = box["ref_point"] if scorer.unit == "volume" else None
    for name, (mean, deviation) in published.items():
        if name == "igd_plus" or scorer.unit != "volume":
            scores[name]["published"] = {"mean": mean, "std": deviation}
    return scores


def _print_summary(result: Result, scores: Header) -> None:
    n, d = result.x.shape[-2:]
    print(
        f"{result.config['algorithm']['name']} on {result.problem_name} "
        f"({len(result.sign)} objectives, {d} variables): "
        f"{len(result.seeds)} x {result.evaluations.max():,} evaluations, population {n}"
    )
    rows = [["", "mean (deviation)", "published" * any("published" in s for s in scores.values())]]
    for name, score in scores.items():
        title = "IGD+" if name == "igd_plus" else "HV" + " (approximate)" * score["approximate"]
        published = output.figure_text(*score["published"].values()) if "published" in score else ""
        rows.append([title, output.figure_text(score["mean"], score["std"]), published])
    output.print_rows(rows)
    print("HV is", box_text(scores["hv"]["box"]))
    if n_bad := result.nonfinite.sum():
        print(f"{n_bad:,} evaluations gave NaN or infinity" + ", or failed" * bool(result.failures))
    for (kind, message), count in Counter(f[-2:] for f in result.failures).most_common(3):
        print(f"{count:,} of them, {kind}: {message.partition(chr(10))[0]}")
    print(f"compile {result.compile_seconds:.2f} s, run {result.run_seconds:.2f} s")


def _print_facts(result: Result, scores: Header) -> None:
    facts = ["evaluations", "nonfinite", "compile_seconds", "run_seconds"]
    facts += ["config", "versions", "revisions"]
    algorithm = result.config["algorithm"]["name"]
    names = {"problem": result.problem_name, "algorithm": algorithm, "seeds": result.seeds}
    failures = {"failures": [failure._asdict() for failure in result.failures]}
    output.print_json(names | scores | failures | {name: getattr(result, name) for name in facts})


def run(
    problem: options.ProblemName,
    seeds: options.Seeds = "1",
    algorithm: options.AlgorithmName = DEFAULT,
    n_obj: options.NObj = None,
    n_var: options.NVar = None,
    evaluations: options.Evaluations = None,
    pop_size: options.PopSize = None,
    settings: options.Settings = None,
    initial: Annotated[
        Path | None, Option(metavar="FILE", help="A table of starting points, one per row.")
    ] = None,
    checkpoint: Annotated[
        Path | None, Option(metavar="FILE", help="Keep this file up to date, and resume it.")
    ] = None,
    max_seconds: Annotated[
        float | None, Option(metavar="SECONDS", help="Stop after about this long.")
    ] = None,
    stagnation: Annotated[
        int | None,
        Option(metavar="COUNT", help="Stop a run after so many generations without gain."),
    ] = None,
    history: Annotated[
        int | None, Option(metavar="COUNT", help="Record the objectives every so many generations.")
    ] = None,
    keep_all: Annotated[
        bool, Option("--keep-all", help="Keep every evaluation, and write all of them to --out.")
    ] = False,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler, for a host function's calls.")
    ] = None,
    ref_point: options.RefPoint = None,
    out: options.Out = None,
    plot: options.Plot = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
    assume_same: options.AssumeSame = False,
) -> None:
    """Solve a problem once per seed, and summarise the fronts.

    PROBLEM is a benchmark such as zdt1, or my_file.py:problem. --plot draws the median run.
    """
    outputs = Outputs(out, plot, Result.kind, {"the checkpoint": checkpoint, "--initial": initial})
    listed = checked_seeds(options.seeds(seeds))
    chosen = find_algorithm(algorithm, options.algorithm_options(settings, pop_size))
    found, corner = find_problem(problem, n_obj, n_var), options.point(ref_point)
    if corner is not None or found.knows_n_obj:  # what cannot be scored is refused before it runs
        found = counted(found)
        _scorer(found, corner)
    points = None if initial is None else read_points(initial, found.variables)
    with options.cluster_at(scheduler) as client, outputs.keeping_any_runs():
        if client is not None:
            found = on_executor(found, client, _ONLY_HOST)
        result = minimize(
            found, chosen, evaluations, listed, initial=points, history=history,  # type: ignore[arg-type]
            keep="all" if keep_all else "fronts", checkpoint=checkpoint, max_seconds=max_seconds,
            stagnation=stagnation, progress=not quiet, assume_same=assume_same,
        )  # fmt: skip
    with outputs.saved(result):
        front = found.reference_front() if found.has_reference_front else None
        scores = _scores(result, _scorer(found, corner))
        (_print_facts if json else _print_summary)(result, scores)
        median = median_run({name: score["runs"] for name, score in scores.items()})
        outputs.draw(lambda: result.plot(median, reference=front))
