"""Quality on COCO's `bbob-biobj` suite: `scripts/bench coco [--help]`.

The score is COCO's own: how far the hypervolume of all evaluated points falls short of the best
known. Each finished function is kept under build/coco/, so an interrupted call resumes.
"""

import argparse
import json
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import cocoex
import numpy as np

import argrde_jax as ar
from argrde_jax._xla.precision import float_type
from argrde_jax.algorithms import ALGORITHMS, DEFAULT
from argrde_jax.files import write_text
from benchmarks.common import ROOT, publish, table

SUITE, FUNCTIONS, BOX = "bbob-biobj", range(1, 56), 5
DIMENSIONS = (2, 3, 5, 10, 20, 40)
INSTANCES = range(1, 11)  # later ones have no valid reference
POP_SIZES = {"mo-cma-es": 50}  # the others have 100
POOR = 0.05
FLOOR = 1e-8  # for the geometric mean: a run that beats the best known has a negative gap


class Setting(NamedTuple):
    dimension: int
    instance: int
    evaluations: int
    seed: int


def final_gap(algorithm: ar.Algorithm, function: int, setting: Setting) -> float:
    """Run once, and read the last gap that COCO's observer wrote."""
    dimension, instance, evaluations, seed = setting
    options = f"dimensions: {dimension} function_indices: {function}"
    suite = cocoex.Suite(SUITE, f"instances: {instance}", options)
    with tempfile.TemporaryDirectory() as logs:
        observer = cocoex.Observer(SUITE, f'outer_folder: "{logs}" log_nondominated: none')
        observed = suite.get_problem(0, observer)
        try:
            problem = ar.Problem(
                lambda points: np.array([observed(x) for x in points]),
                [-BOX] * dimension,
                BOX,
                host=True,
                vectorized=True,
                n_obj=2,
            )
            spent = ar.minimize(problem, algorithm, evaluations, [seed]).evaluations[0]
        finally:
            observed.free()  # writes the last line
        (log,) = Path(logs).rglob("*_hyp.tdat")
        counted, gap = np.loadtxt(log, comments="%", ndmin=2)[-1]
    if counted != spent:
        raise RuntimeError(f"COCO's log ends at {counted:.0f} evaluations, not {spent}")
    return float(gap)


def stored_at(algorithm: ar.Algorithm, setting: Setting, folder: Path) -> Path:
    key = f"{algorithm.name}-r{algorithm.revision}-n{algorithm.pop_size}-{float_type()}"
    return folder / "d{}-i{}-e{}-s{}".format(*setting) / f"{key}.json"


def gaps(name: str, functions: Sequence[int], setting: Setting, folder: Path) -> np.ndarray:
    """The gap on each function, from `folder` if it is there."""
    algorithm = ar.get_algorithm(name, pop_size=POP_SIZES.get(name, 100))
    path = stored_at(algorithm, setting, folder)
    known = json.loads(path.read_text("utf-8")) if path.exists() else {}
    for function in functions:
        if str(function) not in known:
            known[str(function)] = gap = final_gap(algorithm, function, setting)
            write_text(path, json.dumps(known, indent=0))
            print(f"{name} f{function}: {gap:.2e}", file=sys.stderr, flush=True)
    return np.array([known[str(function)] for function in functions])


def summary(found: dict[str, np.ndarray], setting: Setting) -> str:
    rows: list[list[object]] = [
        ["algorithm", "geometric mean gap", f"gaps above {POOR}", "better than the default on"]
    ]
    for name, gap in found.items():
        mean = np.exp(np.log(np.maximum(gap, FLOOR)).mean())
        wins = "" if name == DEFAULT else (gap < found[DEFAULT]).sum()
        rows.append([f"`{name}`", f"{mean:.2e}", (gap > POOR).sum(), wins])
    return (
        f"{len(found[DEFAULT])} functions of `{SUITE}`, instance {setting.instance}, with "
        f"{setting.dimension} variables in ±{BOX} and one run of {setting.evaluations:,} "
        f"evaluations each.\n\n{table(rows)}"
    )


def main() -> None:
    # `publish` looks for --write in full, so no abbreviation may pass for it.
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    add = parser.add_argument
    rivals, beside = ["mo-cma-es", "nsga2"], "to show beside the default; none for it alone"
    add("--algorithms", nargs="*", choices=ALGORITHMS, default=rivals, metavar="NAME", help=beside)
    add("--functions", nargs="+", type=int, choices=FUNCTIONS, default=FUNCTIONS, metavar="1..55")
    add("--dimension", type=int, choices=DIMENSIONS, default=10)
    add("--instance", type=int, choices=INSTANCES, default=2)
    add("--evaluations", type=int, default=50_000)
    add("--seed", type=int, default=0)
    add("--folder", type=Path, default=ROOT / "build" / "coco", help="where results are kept")
    add("--write", action="store_true", help="put the table in the docs")
    given = parser.parse_args()
    setting = Setting(given.dimension, given.instance, given.evaluations, given.seed)
    names, functions = dict.fromkeys([DEFAULT, *given.algorithms]), sorted(set(given.functions))
    cocoex.log_level("warning")
    try:
        found = {name: gaps(name, functions, setting, given.folder) for name in names}
    except ar.InputError as error:
        parser.error(str(error))
    publish("coco", summary(found, setting))


if __name__ == "__main__":
    main()
