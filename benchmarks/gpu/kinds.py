"""A problem of every kind, all with one known front, and a check of a result against it.

Each has the objectives t and 1 - sqrt(t) + d, where d >= 0 is 0 only at known values of the other
variables. NumPy computes d again for the points of a result.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import argrde_jax as ar

N_VAR, SIZE, BUDGET = 8, 24, 4800
LIMIT = 0.04  # on both `Errors`, at that size and budget
_BEST, _LEAST, _NOISE = 0.3, 0.25, 0.002
_TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(N_VAR - 1,) * 2))[0].astype(np.float32)
_ORDER, _BITS, _WEIGHTS = np.array([2, 0, 3, 1]), np.arange(4) % 2 == 0, np.array([0.5, 0.3, 0.2])


def _objectives(t: Any, d: Any) -> tuple[Any, Any]:
    return t, 1 - (t + 1e-6) ** 0.5 + d


def plain(x: Any) -> tuple[Any, Any]:
    return _objectives(x[0], 3 * ((x[1:] - _BEST) ** 2).sum())


def turned(x: Any, turn: Any = _TURN) -> tuple[Any, Any]:
    """The same values by way of a matrix product, in which TF32 would show."""
    return _objectives(x[0], 3 * ((turn @ x[1:] - turn.sum(1) * _BEST) ** 2).sum())


def mixed(x: dict[str, Any]) -> tuple[Any, Any]:
    misses = (x["bits"] != _BITS).sum() + (x["order"] != _ORDER).sum() + (x["option"] != 5)
    near = ((x["weights"] - _WEIGHTS) ** 2).sum() + (x["scale"] - 0.1) ** 2
    return _objectives(x["t"], 0.3 * (misses + abs(x["count"] - 4)) + near)


def noisy(x: jax.Array, key: jax.Array) -> jax.Array:
    return jnp.stack(plain(x)) + _NOISE * jax.random.normal(key, (2,))


def calling_back(x: jax.Array) -> jax.Array:
    def simulate(x: np.ndarray) -> np.ndarray:
        return np.column_stack(on_host(np.asarray(x)))

    return jax.pure_callback(simulate, jax.ShapeDtypeStruct((len(x), 2), x.dtype), x)


def on_host(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _objectives(x[:, 0], 3 * ((x[:, 1:] - _BEST) ** 2).sum(1))


def with_extra(x: jax.Array) -> ar.Evaluation:
    return ar.Evaluation(plain(x), extra={"total": x.sum()})


def at_least(x: Any) -> Any:
    return _LEAST - x[0]


def rollout(x: jax.Array) -> tuple[jax.Array, jax.Array]:
    """The error and the effort of a small network that steers four coupled states to rest."""
    weights = x.reshape(4, -1)

    def step(state: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        push = jnp.tanh(jnp.tanh(state @ weights) @ weights[::-1].T)
        costs = jnp.stack([state @ state, push @ push])
        return state + 0.05 * (0.5 * jnp.roll(state, 1) - 0.6 * state + push), costs

    return tuple(jax.lax.scan(step, jnp.ones(4), length=200)[1].mean(0))


def by_loops(x: jax.Array) -> tuple[Any, Any]:
    """`plain`, by way of a solver, a sort, and loops of known and of unknown length."""
    gaps = jnp.sort(jnp.linalg.solve(_TURN, _TURN @ (x[1:] - _BEST)))
    squares = jax.lax.scan(lambda total, gap: (total + gap**2, None), 0 * x[0], gaps)[0]
    return _objectives(
        x[0], jax.lax.while_loop(lambda k: k < 3, lambda k: k + 1, x[0] // 1) * squares
    )


class Kind(NamedTuple):
    """A problem, and what is known of it.

    Attributes:
        least: The smallest t that is allowed.
        call: More arguments of `minimize`.
    """

    problem: Callable[[], ar.Problem]
    least: float = 0
    truth: Callable[[Any], tuple[Any, Any]] = plain
    call: dict[str, Any] = {}  # noqa: RUF012


def _in_a_box(fn: Callable[..., Any], **options: Any) -> Callable[[], ar.Problem]:
    return functools.partial(ar.Problem, fn, np.zeros(N_VAR), 1, **options)


_VARIABLES = {
    "t": ar.Real(0, 1),
    "scale": ar.Real(0.01, 1, log=True),
    "count": ar.Integer(0, 9),
    "option": ar.Choice([2, 5, 11]),
    "bits": ar.Binary(len(_BITS)),
    "order": ar.Permutation(len(_ORDER)),
    "weights": ar.Simplex(len(_WEIGHTS)),
}
_SKIPPING = {"constraints": at_least, "skip_infeasible": True}

KINDS = {
    "plain": Kind(_in_a_box(plain)),
    "constraints": Kind(
        _in_a_box(plain, constraints=at_least, equalities=lambda x: x[1] - x[2], tolerance=0.05),
        _LEAST,
    ),
    "mixed": Kind(functools.partial(ar.Problem, mixed, variables=_VARIABLES), truth=mixed),
    "gradients": Kind(_in_a_box(turned, differentiable=True)),
    "noise": Kind(_in_a_box(noisy, noisy=True)),
    "host": Kind(_in_a_box(on_host, host=True, vectorized=True, n_obj=2)),
    "family": Kind(_in_a_box(turned, args=_TURN), call={"batch_args": np.stack([_TURN, _TURN.T])}),
    "repair": Kind(_in_a_box(plain, repair=lambda x: x.at[0].max(_LEAST)), _LEAST),
    "skipping": Kind(_in_a_box(plain, **_SKIPPING), _LEAST),
    "skipping gradients": Kind(_in_a_box(plain, differentiable=True, **_SKIPPING), _LEAST),
    "callback": Kind(_in_a_box(calling_back, vectorized=True)),
    "logged": Kind(_in_a_box(with_extra), call={"keep": "all"}),
}


def named(name: str) -> ar.Problem:
    """A kind, "rollout", or a benchmark with its number of objectives, as in "dtlz2-10"."""
    if name == "rollout":
        return ar.Problem(rollout, np.full(64, -1), 1)
    benchmark, _, n_obj = name.partition("-")
    return KINDS[name].problem() if name in KINDS else ar.get_problem(benchmark, int(n_obj))


class Errors(NamedTuple):
    """Medians over the runs, from true values. Random search leaves both far above `LIMIT`."""

    igd_plus: float
    lag: float  # of a front's median point behind the true front


def errors(kind: Kind, problem: ar.Problem, result: ar.Result) -> Errors:
    """It asserts that the fronts are feasible, and that their reported values are the true ones."""
    t, slack = np.linspace(kind.least, 1, 500), 6 * _NOISE * problem.functions.noisy + 1e-5
    front, found = np.column_stack(_objectives(t, 0)), []
    for run in np.ndindex(result.evaluations.shape):
        x, f = result.front(run)
        points = (jax.tree.map(np.asarray, problem.unflatten(row)) for row in x)
        true = np.array([kind.truth(point) for point in points], float)
        np.testing.assert_allclose(f, true, rtol=1e-5, atol=slack)
        np.testing.assert_array_less(kind.least - 1e-6, true[:, 0])
        lags = true[:, 1] - _objectives(true[:, 0], 0)[1]
        found.append((moocore.igd_plus(true, ref=front), np.median(lags)))
    return Errors(*np.median(found, 0).tolist())


def solved(name: str, algorithm: str, seeds: int) -> Errors:
    kind, sized = KINDS[name], ar.get_algorithm(algorithm, pop_size=SIZE)
    problem = kind.problem()
    result = ar.minimize(problem, sized, BUDGET, seeds, **kind.call)
    np.testing.assert_array_equal(result.evaluations, BUDGET)
    return errors(kind, problem, result)
