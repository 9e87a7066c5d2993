"""Whether a change has kept every run and its speed: `scripts/bench unchanged [PART ...]`.

The working tree is compared with `--base COMMIT`, by default the last one, on this machine. The
parts are runs and times, and `--only REGEX` picks cases. The exit status is 1 if a run's bits
differ, or a time has grown by more than 5%.
"""

import argparse
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

import argrde_jax as ar
from benchmarks import short_runs
from benchmarks.common import NO_CACHE, ROOT, fresh, measured_once, median_time, table, timed
from benchmarks.functions import CASES, function

ROUNDS, MOST_RATIO = 5, 1.05
_ZDT1 = CASES[0]
# The algorithm, the case, the number of runs, and whether the function is a NumPy one
TIMED = {
    "default, 30 runs": ("ar-rgdemo-plus", _ZDT1, 30, False),
    "default, 1 run": ("ar-rgdemo-plus", _ZDT1, 1, False),
    "default, ten objectives": ("ar-rgdemo-plus", CASES[-1], 4, False),
    "default, NumPy function": ("ar-rgdemo-plus", _ZDT1, 30, True),
    "ar-rgdemo, 30 runs": ("ar-rgdemo", _ZDT1, 30, False),
    "nsga2, 30 runs": ("nsga2", _ZDT1, 30, False),
    "moead-de, 4 runs": ("moead-de", _ZDT1, 4, False),
}


def exported(commit: str) -> Path:
    """A folder with that commit's package, and today's benchmarks."""
    git = ["git", "-C", str(ROOT)]
    name = subprocess.check_output([*git, "rev-parse", "--short", commit], text=True).strip()
    folder = ROOT / "build" / "unchanged" / name
    if not (folder / "argrde_jax").exists():
        archive = subprocess.check_output([*git, "archive", commit, "argrde_jax"])
        folder.mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-xC", folder], input=archive, check=True)
    shutil.copytree(ROOT / "benchmarks", folder / "benchmarks", dirs_exist_ok=True)
    return folder


def note_digests(cases: list[str]) -> dict[str, str]:
    """Under the base, where each is computed only once."""
    (folder := ROOT / "digests").mkdir(exist_ok=True)
    paths = {case: folder / (re.sub(r"\W+", "-", case) + ".json") for case in cases}
    return {c: measured_once(paths[c], lambda c=c: short_runs.digest(c)) for c in cases}


def runs(base: Path, only: str) -> bool:
    cases = [case for case in short_runs.CASES if re.search(only, case)]
    before, same = fresh("unchanged.note_digests", cases, cwd=base), 0
    for case in cases:
        if short_runs.digest(case) == before[case]:
            same += 1
        else:
            print(f"differs: {case}", flush=True)
    print(f"{same} of {len(cases)} cases are the same bit for bit")
    return same == len(cases)


def seconds(name: str) -> dict[str, float]:
    """In a process that has compiled nothing yet."""
    algorithm, case, seeds, on_host = TIMED[name]
    fn, options = function(case, np if on_host else jnp), {"host": on_host, "vectorized": on_host}

    def run(scale: float) -> Any:
        def scaled(x: Any) -> Any:
            return fn(x) * scale

        problem = ar.Problem(scaled, np.zeros(case.n_var), 1, **options)
        return ar.minimize(problem, algorithm, case.evaluations, seeds)

    first, warm = timed(lambda: run(2.0))[0], median_time(lambda: run(2.0), 3)
    return {"first": first, "warm": warm, "edited": timed(lambda: run(3.0))[0]}


def times(base: Path, only: str) -> bool:
    """The two trees take turns, since a shared machine drifts. A ratio is the rounds' median."""
    rows, worst = [["case", "call", "before, s", "now, s", "ratio"]], 0.0
    for name in (name for name in TIMED if re.search(only, name)):
        rounds = []
        for k in range(ROUNDS):
            found = {}
            for tree in (base, ROOT)[:: (-1) ** k]:
                with tempfile.TemporaryDirectory() as folder:
                    empty = NO_CACHE | {"ARGRDE_CACHE": "on", "ARGRDE_CACHE_DIR": folder}
                    found[tree] = fresh("unchanged.seconds", name, cwd=tree, **empty)
            rounds.append((found[base], found[ROOT]))
        for call in rounds[0][0]:
            each = [(a[call], b[call], b[call] / a[call]) for a, b in rounds]
            medians = list(map(statistics.median, zip(*each, strict=True)))
            rows.append([name, call, *(f"{value:.3f}" for value in medians)])
            worst = max(worst, medians[-1])
    print(table(rows))
    return worst <= MOST_RATIO


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*")
    parser.add_argument("--base", default="HEAD")
    parser.add_argument("--only", default="")
    given = parser.parse_args()
    parts = [part for part in (runs, times) if part.__name__ in given.parts] or (runs, times)
    passed = [part(exported(given.base), given.only) for part in parts]
    sys.exit(not all(passed))
