"""`argrde run`."""

from pathlib import Path
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike
from typer import Option

from argrde_jax import indicators
from argrde_jax.algorithms import DEFAULT
from argrde_jax.algorithms.loading import find_algorithm
from argrde_jax.cli import options, output
from argrde_jax.engine.minimize import minimize
from argrde_jax.errors import InputError
from argrde_jax.experiments.study.published import published_figures
from argrde_jax.files import Header
from argrde_jax.problems.loading import find_problem
from argrde_jax.problems.problem import counted
from argrde_jax.results.result import Result
from argrde_jax.results.scorer import median_run, run_volumes
from argrde_jax.tables import read_points


def _scores(result: Result, front: np.ndarray | None, ref_point: ArrayLike | None) -> Header:
    scores = (
        {} if front is None else {"igd_plus": output.summary(indicators.igd_plus(result, front))}
    )
    volume, approximate, ref_point = run_volumes(result, front, ref_point)
    scores["hv"] = output.summary(volume) | {"approximate": approximate, "ref_point": ref_point}
    for name, (mean, deviation) in published_figures(result).items():
        if name == "igd_plus" or ref_point is None:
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
    if scores["hv"]["ref_point"] is not None:
        print(
            "HV is measured up to",
            ", ".join(f"{v:.4g}" for v in np.atleast_1d(scores["hv"]["ref_point"])),
        )
    if result.nonfinite.any():
        print(f"{result.nonfinite.sum():,} evaluations gave NaN or infinity")
    print(f"compile {result.compile_seconds:.2f} s, run {result.run_seconds:.2f} s")


def run(
    problem: options.ProblemName,
    seeds: options.Seeds = "1",
    algorithm: options.AlgorithmName = DEFAULT,
    n_obj: options.NObj = None,
    n_var: options.NVar = None,
    evaluations: options.Evaluations = None,
    pop_size: options.PopSize = None,
    settings: options.Settings = None,
    initial: Annotated[Path | None, Option(help="A table of starting points, one per row.")] = None,
    checkpoint: Annotated[
        Path | None, Option(help="Keep this file up to date, and resume it.")
    ] = None,
    max_seconds: Annotated[float | None, Option(help="Stop after about this long.")] = None,
    stagnation: Annotated[
        int | None, Option(help="Stop a run after so many generations without gain.")
    ] = None,
    history: Annotated[
        int | None, Option(help="Record the objectives every so many generations.")
    ] = None,
    ref_point: options.RefPoint = None,
    out: options.Out = None,
    plot: options.Plot = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
) -> None:
    """Solve a problem once per seed, and summarise the fronts. --plot draws the median run."""
    options.check_outputs(out, plot)
    if out and checkpoint and out.resolve() == checkpoint.resolve():
        raise InputError("--out would overwrite the checkpoint; give the two different names")
    chosen = find_algorithm(algorithm, options.algorithm_options(settings, pop_size))
    found, corner = find_problem(problem, n_obj, n_var), options.point(ref_point)
    if corner is not None:
        found = counted(found)
        indicators.hypervolume(np.zeros((0, found.n_obj)), corner)  # fails now if it does not fit
    points = None if initial is None else read_points(initial, found.variable_names)
    result = minimize(
        found, chosen, evaluations, options.seeds(seeds), initial=points, history=history,  # type: ignore[arg-type]
        checkpoint=checkpoint, max_seconds=max_seconds, stagnation=stagnation, progress=not quiet,
    )  # fmt: skip
    output.save(result, out)
    front = found.reference_front() if found.has_reference_front else None
    scores = _scores(result, front, corner)
    if plot:
        median = median_run({name: score["runs"] for name, score in scores.items()})
        output.draw(plot, lambda: result.plot(median, reference=front))
    if not json:
        return _print_summary(result, scores)
    facts = ("evaluations", "nonfinite", "compile_seconds", "run_seconds", "config", "versions")
    names = {"problem": result.problem_name, "algorithm": chosen.name, "seeds": result.seeds}
    output.print_json(names | scores | {name: getattr(result, name) for name in facts})
