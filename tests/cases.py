"""One small problem whose data can make it awkward in many ways, so that it compiles only once."""

import functools
import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import oracles

import argrde_jax as ar
from argrde_jax.engine.plan import Plan
from argrde_jax.problems.problem import evaluator_for

ROOT = Path(__file__).parent.parent
STORED = ROOT / "tests" / "stored" / "format1"
N, D, BUDGET = 24, 4, 2400
QUICK = ar.get_algorithm("nsga2", pop_size=N)  # the quickest to compile
_T = np.linspace(0, 1, 200)
FRONT = np.column_stack([_T, 1 - np.sqrt(_T)])
PLAIN = {"scale": [1, 1], "shift": [0, 0], "hole": 2, "junk": np.nan, "least": -1, "agree": 0}


class Bulky(type(QUICK)):
    """It claims so much memory that each core holds one of its runs at a time."""

    def state_bytes(self, n_var, n_obj):
        return 2**27


def objectives(x, a):
    g = 1 + 3 * jnp.sum((x[1:] - 0.3) ** 2)
    f = jnp.stack([x[0], jnp.where(a["agree"], x[0] + g, g - jnp.sqrt(x[0] * g))])
    return jnp.where(x[1] > a["hole"], a["junk"], f * a["scale"] + a["shift"])


def constraints(x, a):
    return a["least"] - x[0]


def data(**changes):
    return {name: np.array(value, np.float32) for name, value in (PLAIN | changes).items()}


def build(lower, upper):
    return ar.Problem(
        objectives, lower, upper, constraints=constraints, args=data(), reference_front=FRONT,
        name="valley",
    )  # fmt: skip


_plain = functools.cache(build)  # building takes as long as a run


def problem(lower=0, upper=(1,) * D, **changes):
    is_plain = isinstance(lower, int) and isinstance(upper, tuple)
    return (_plain if is_plain else build)(lower, upper).with_args(data(**changes))


def plan(runs, made=None, evaluations=N, algorithm=QUICK):
    """What `minimize` hands to the engine."""
    evaluator, seeds = evaluator_for(made or problem()), np.arange(runs)
    algorithms = [algorithm.sized(evaluator.n_var, evaluator.n_obj)] * runs
    return Plan(evaluator, evaluations, algorithms, seeds, seeds, np.zeros(runs, np.int32))


def distance(result, scale=1, shift=0):
    """The median IGD+ of the runs, in the plain problem's units."""
    runs = np.ndindex(result.evaluations.shape)
    return np.median([oracles.igd_plus((result.front(r)[1] - shift) / scale, FRONT) for r in runs])


def assert_same(a, b):
    for name in ("x", "f", "violation", "evaluations", "nonfinite"):
        np.testing.assert_array_equal(getattr(a, name), getattr(b, name), name)


def start(*arguments, cwd=None, **variables):
    """A Python process that can import these helpers."""
    env = (
        os.environ
        | {"PYTHONPATH": os.pathsep.join(map(str, [ROOT / "tests", ROOT])), "MPLBACKEND": "agg"}
        | variables
    )
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, *map(str, arguments)], cwd=cwd, env=env, **pipes)


def finish(process, status=0, seconds=150):
    try:
        out, err = process.communicate(timeout=seconds)
    finally:
        process.kill()
    assert process.returncode == status, err
    return out


def another_release(folder):
    """Puts a copy of the package, with one comment more, into the folder."""
    copy = shutil.copytree(ROOT / "argrde_jax", folder / "argrde_jax")
    with (copy / "limits.py").open("a") as file:
        file.write("# another release\n")
    return folder


def on_host(x):
    return x[0], 1 - x[0] + np.sum((x[1:] - 0.3) ** 2)


def with_noise(x, rng):
    return np.add(on_host(x), rng.normal(0, 0.1, 2))


def lowered():
    """The plain problem, with negative values in its second objective."""
    front = FRONT - [0, 0.5]
    return ar.Problem(objectives, [0] * D, 1, args=data(shift=[0, -0.5]), reference_front=front)


def values(problem, x):
    """Objectives beside constraint values."""
    return np.hstack(problem.values(x))
