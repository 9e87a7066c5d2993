"""Short runs of every algorithm on every kind of problem, and through every interface.

Only public names are used, so that `benchmarks.unchanged` can make them under any commit.
"""

import hashlib
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import argrde_jax as ar

N, BUDGET, SEEDS = 24, 1_440, 3
ALGORITHMS = (
    *("ar-rgdemo-plus", "ar-rgdemo", "ar-rgdemo-no-archive", "nsga2", "nsga3", "rpea", "spear"),
    *("ccmo", "mo-cma-es", "maoea-igd", "moead-de", "moead-frrmab", "moead-dyts", "moead-pas"),
)
_MIXED = {
    "bits": ar.Binary(6),
    "count": ar.Integer(-2, 5),
    "order": ar.Permutation(5),
    "rate": ar.Real(1e-6, 1, log=True),
    "shares": ar.Simplex(3),
    "size": ar.Choice([4, 1, 2]),
    "where": ar.Real(0, 1),
}
_WEIGHTS = np.arange(20) % 7 + 1


def _valley(x: Any, shift: Any = 0.3) -> Any:
    return x[0], 1 - x[0] ** 2 + ((x[1:] - shift) ** 2).sum()


def _sphere(x: Any, n_obj: int) -> Any:
    g = 1 + ((x[n_obj:] - 0.5) ** 2).sum()
    return g * (x[:n_obj] + 0.01) / jnp.linalg.norm(x[:n_obj] + 0.01)


def _mixed(x: Any) -> Any:
    excess = x["bits"].sum() + abs(x["count"] - 3) + abs(x["order"] - np.arange(5)).sum()
    excess = 0.1 * (excess + x["size"] + abs(jnp.log10(x["rate"]) + 4)) + x["shares"][1]
    return x["where"] + excess, 1 - x["where"] + excess


def _tour(x: Any) -> Any:
    return abs(jnp.diff(x)).sum(), abs(jnp.diff(x * 5 % 9)).sum()


def _simulator(x: np.ndarray) -> ar.Evaluation:
    if x[1] > 0.9:
        raise ArithmeticError("no convergence")
    return ar.Evaluation(_valley(x), constraints=[0.2 - x[0]], extra={"total": x.sum()})


_box = partial(ar.Problem, lower=np.zeros(6), upper=1)
PROBLEMS: dict[str, Callable[[], ar.Problem]] = {
    "reals": lambda: _box(_valley),
    "constrained": lambda: _box(
        partial(_sphere, n_obj=3),
        constraints=lambda x: 0.4 - x[0] - x[1],
        equalities=lambda x: x[4] - x[5] ** 2,
        tolerance=0.01,
    ),
    "mixed": lambda: ar.Problem(_mixed, variables=_MIXED),
    "repaired bits": lambda: ar.Problem(
        lambda x: (x @ _WEIGHTS, x @ _WEIGHTS[::-1]),
        variables=ar.Binary(20),
        repair=lambda x: x & (jnp.cumsum(x) <= 8),
        maximize=True,
    ),
    "many objectives": lambda: ar.Problem(partial(_sphere, n_obj=6), np.zeros(10), 1),
    "noisy": lambda: _box(lambda x, key: _valley(x, jax.random.uniform(key)), noisy=True),
    "host": lambda: _box(_simulator, host=True, on_error="skip"),
}
# These take paths of their own in the default algorithm or the engine, and in no baseline.
MORE_PROBLEMS: dict[str, Callable[[], ar.Problem]] = {
    "permutation": lambda: ar.Problem(_tour, variables=ar.Permutation(9)),
    "few integers": lambda: ar.Problem(_valley, [0, 0], [3, 4], integer=True),
    "one objective": lambda: _box(lambda x: [_valley(x)[1]]),
    "many variables": lambda: ar.Problem(_valley, np.zeros(120), 1),
    "gradients": lambda: _box(_valley, constraints=lambda x: 0.2 - x[0], differentiable=True),
    "skipping": lambda: _box(_valley, constraints=lambda x: 0.4 - x[1], skip_infeasible=True),
    "vectorised host": lambda: _box(
        lambda x: np.stack([x[:, 0], (1 - x).sum(1)], 1), host=True, vectorized=True
    ),
    "noisy host": lambda: _box(lambda x, rng: _valley(x, rng.uniform()), host=True, noisy=True),
    "repairing host": lambda: _box(_valley, repair=lambda x: x.round(1), host=True),
    "workers": lambda: _box(_simulator, host=True, on_error="skip", workers=2),
}


def _minimized(problem: str, algorithm: ar.Algorithm, **options: Any) -> ar.Result:
    return ar.minimize((PROBLEMS | MORE_PROBLEMS)[problem](), algorithm, BUDGET, SEEDS, **options)


def _in_parallel_form(problem: str, algorithm: ar.Algorithm, **options: Any) -> ar.Result:
    with ar.ops.use_form("parallel"):
        return _minimized(problem, algorithm, **options)


def _resumed(problem: str, algorithm: ar.Algorithm) -> ar.Result:
    with tempfile.TemporaryDirectory() as folder:
        ar.minimize(PROBLEMS[problem](), algorithm, 10 * N, SEEDS, checkpoint=f"{folder}/c.npz")
        return _minimized(problem, algorithm, checkpoint=f"{folder}/c.npz")


def _asked_and_told(algorithm: ar.Algorithm) -> ar.Population:
    problem = PROBLEMS["constrained"]()
    state = algorithm.init(jax.random.key(0), problem)
    ask, tell = jax.jit(algorithm.ask), jax.jit(algorithm.tell)
    for _ in range(20):
        x, state = ask(state)
        state = tell(state, *problem.values(x))
    return algorithm.result(state)


def _solved(problem: str, algorithm: ar.Algorithm) -> ar.Population:
    return ar.solve((PROBLEMS | MORE_PROBLEMS)[problem](), algorithm, jax.random.key(0), BUDGET)


def _family(algorithm: ar.Algorithm) -> ar.Result:
    shifts = np.array([0.2, 0.7], np.float32)
    return ar.minimize(_box(_valley, args=shifts[0]), algorithm, BUDGET, SEEDS, batch_args=shifts)


def _swept(problem: str, algorithm: ar.Algorithm) -> ar.Result:
    return ar.sweep(PROBLEMS[problem](), algorithm, {"mutation_eta": [5, 30]}, BUDGET, SEEDS)


WAYS: dict[str, Callable[[ar.Algorithm], Any]] = {
    **{name: partial(_minimized, name) for name in MORE_PROBLEMS},
    **{
        f"{name}, parallel form": partial(_in_parallel_form, name)
        for name in ("reals", "constrained", "mixed", "repaired bits", "gradients", "host")
    },
    **{
        f"{name}, fused": partial(_minimized, name, fuse=True)
        for name in ("reals", "repaired bits", "noisy", "gradients")
    },
    "noisy, fused in the parallel form": partial(_in_parallel_form, "noisy", fuse=True),
    **{f"{name}, solve": partial(_solved, name) for name in ("repaired bits", "gradients")},
    **{f"{name}, resumed": partial(_resumed, name) for name in ("reals", "host")},
    **{f"{name}, sweep": partial(_swept, name) for name in ("reals", "host")},
    "watched": partial(_minimized, "reals", history=5, stagnation=10, keep="all"),
    "starting points": partial(_minimized, "reals", initial=np.full((3, 6), 0.25)),
    "family": _family,
    "ask and tell": _asked_and_told,
}
CASES: dict[str, tuple[str, Callable[[ar.Algorithm], Any]]] = {
    **{f"{a}: {way}": (a, run) for a in ("ar-rgdemo-plus", "nsga2") for way, run in WAYS.items()},
    **{f"{a}: {p}": (a, partial(_minimized, p)) for p in PROBLEMS for a in ALGORITHMS},
}


def digest(case: str) -> str:
    """A hash of all that the case's runs give, or "refused"."""
    name, run = CASES[case]
    try:
        with warnings.catch_warnings(action="ignore"):
            found = run(ar.get_algorithm(name, pop_size=N))
    except ar.InputError:
        return "refused"
    arrays = [found.x, found.f, found.violation]
    if isinstance(found, ar.Result):
        failures = [failure.evaluation for failure in found.failures]
        arrays += [found.evaluations, failures, found.history, found.extra]
    return hashlib.sha256(
        b"".join(np.array(a).tobytes() for a in jax.tree.leaves(arrays))
    ).hexdigest()
