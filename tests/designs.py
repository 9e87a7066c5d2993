"""Small problems over variables that are not plain reals, shared so that they compile only once."""

import functools

import jax.numpy as jnp
import numpy as np

import argrde_jax as ar

POOLS = ["max", "total", "=sum, then\nmean"]
EVERY_KIND = {
    "bits": ar.Binary(6),
    "count": ar.Integer(-2, 5),
    "method": ar.Choice(POOLS),
    "order": ar.Permutation(5),
    "rate": ar.Real(1e-6, 1, log=True),
    "shares": ar.Simplex(3),
    "size": ar.Choice([4, 1, 2]),
    "where": ar.Real(0, 1),
}
BEST = {
    "bits": np.array([1, 0, 1, 1, 0, 0], bool),
    "count": 3,
    "method": "total",
    "order": np.array([3, 0, 4, 1, 2]),
    "rate": 1e-4,
    "shares": np.array([0.0, 1.0, 0.0]),
    "size": 2,
    "where": 0.5,
}


def excess(x):
    """0 at `BEST`, wherever `where` is."""
    is_other = x["method"] != ("total" if isinstance(x["method"], str) else 1)
    wrong = (x["bits"] != BEST["bits"]).sum() + (x["order"] != BEST["order"]).sum()
    wrong += abs(x["count"] - 3) + is_other + (x["size"] != 2)
    log10 = np.log10 if isinstance(x["rate"], float) else jnp.log10
    return 0.2 * wrong + 0.1 * abs(log10(x["rate"]) + 4) + 1 - x["shares"][1]


def objectives(x):
    return x["where"] + excess(x), 1 - x["where"] + excess(x)


@functools.cache
def every_kind(host=False):
    return ar.Problem(objectives, variables=EVERY_KIND, host=host, n_obj=2, name="mixed")


def assert_valid(x):
    """Points of `EVERY_KIND`, checked without the library."""
    x = np.asarray(x, float).reshape(-1, 19)
    bits, count, method, order, rate, shares, size, where = np.split(
        x, [6, 7, 8, 13, 14, 17, 18], 1
    )
    assert np.isin(bits, (0, 1)).all() and np.isin(count, range(-2, 6)).all()
    assert np.isin([method, size], range(3)).all() and (np.sort(order) == range(5)).all()
    assert (rate >= 1e-6).all() and (rate <= 1).all() and (where >= 0).all() and (where <= 1).all()
    assert (shares >= 0).all() and np.allclose(shares.sum(1), 1, rtol=0, atol=1e-6)


def knapsack(n, seed=0):
    """Two profits, the weights, and the capacity."""
    rng = np.random.default_rng(seed)
    weights = rng.integers(5, 40, n)
    return {"profits": rng.integers(5, 40, (n, 2)), "weights": weights, "room": weights.sum() // 3}


def profits(x, data):
    return x @ data["profits"]


def overload(x, data):
    return x @ data["weights"] - data["room"]


def whole_numbers(x):
    """For stored runs that had `integer=True`."""
    return jnp.sum((x - 1) ** 2), jnp.sum((x - 2) ** 2) + x[0]
