"""Random instances of design problems, some with the exact front that dynamic programming gives.

Every function takes a batch of points, in NumPy or JAX, and all objectives are minimised.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import argrde_jax as ar


class Design(NamedTuple):
    variables: Any
    objectives: Callable[[Any], Any]
    constraints: Callable[[Any], Any] | None = None
    exact_front: Callable[[], np.ndarray] | None = None

    def problem(self, host: bool = False) -> ar.Problem:
        options = {"variables": self.variables, "constraints": self.constraints, "host": host}
        return ar.Problem(self.objectives, vectorized=True, **options)


def _module(x: Any) -> Any:
    return np if isinstance(x, np.ndarray) else jnp


def _staircase(least: np.ndarray) -> np.ndarray:
    """The front of the points (k, least[k])."""
    is_step = least < np.minimum.accumulate(np.r_[np.inf, least[:-1]])
    return np.c_[np.flatnonzero(is_step), least[is_step]]


def _chain_front(own: np.ndarray, links: np.ndarray) -> np.ndarray:
    """For costs own[i, option] and links[i, option, next option], each a pair of whole numbers."""
    size = own[..., 0].max(1).sum() + links[..., 0].max((1, 2)).sum() + 1
    options = range(own.shape[1])

    def added(least: np.ndarray, cost: np.ndarray) -> np.ndarray:
        return np.r_[np.full(cost[0], np.inf), least[: size - cost[0]]] + cost[1]

    empty = np.r_[0, np.full(size - 1, np.inf)]
    least = [added(empty, cost) for cost in own[0]]  # by the last option, then by the first cost
    for costs, link in zip(own[1:], links, strict=True):
        least = [
            np.min([added(least[a], link[a, b] + costs[b]) for a in options], 0) for b in options
        ]
    return _staircase(np.min(least, 0))


def selection(n: int, seed: int = 0, spread: int | None = None) -> Design:
    """A knapsack's weight against the profit left out. With `spread`, profit follows weight."""
    rng = np.random.default_rng([seed, n, 1])
    weight, profit = rng.integers(10, 100, (2, n))
    if spread:
        profit = np.maximum(weight + rng.integers(-spread, spread + 1, n), 1)
    own = np.stack([np.c_[0 * weight, profit], np.c_[weight, 0 * profit]], 1)

    def objectives(x: Any) -> Any:
        return x @ weight.astype(float), profit.sum() - x @ profit.astype(float)

    links = np.zeros((n - 1, 2, 2, 2), int)
    return Design(ar.Binary(n), objectives, None, lambda: _chain_front(own, links))


def knapsack(n: int, seed: int = 0, room: float = 0.5) -> Design:
    """Two profits, within a share of the total weight (Zitzler and Thiele, 1999)."""
    rng = np.random.default_rng([seed, n, 2])
    weight, profits = rng.integers(10, 100, n), rng.integers(10, 100, (n, 2))
    capacity = int(room * weight.sum())

    def exact_front() -> np.ndarray:
        # The most of the second profit, by the weight allowed and the first profit.
        most = np.full((capacity + 1, profits[:, 0].sum() + 1), -(2**30), np.int32)
        most[:, 0] = 0
        for w, (a, b) in zip(weight, profits.tolist(), strict=True):
            np.maximum(most[w:, a:], most[:-w, :-a] + b, out=most[w:, a:])
        least = np.where(most[-1] >= 0, -most[-1], np.inf)[::-1]
        return _staircase(least) - [len(least) - 1, 0]

    return Design(
        ar.Binary(n),
        lambda x: -(x @ profits.astype(float)),
        lambda x: x @ weight.astype(float) - capacity,
        exact_front,
    )


def stages(n: int, options: int, seed: int = 0, linked: bool = False) -> Design:
    """An option for each stage, with two costs. If `linked`, each change-over has two as well."""
    rng = np.random.default_rng([seed, n, options, 3])
    own = rng.integers(0, 50, (n, options, 2))
    links = rng.integers(0, 50, (n - 1, options, options, 2)) * linked

    def objectives(x: Any) -> Any:
        xp, at = _module(x), np.arange(n)[None]
        x = x.astype(int)
        total = xp.asarray(own)[at, x].sum(1)
        return (
            total + xp.asarray(links)[at[:, :-1], x[:, :-1], x[:, 1:]].sum(1) if linked else total
        )

    kind = ar.Binary(n) if options == 2 else ar.Choice(range(options), shape=n)
    return Design(kind, objectives, None, lambda: _chain_front(own, links))


def tour(n: int, seed: int = 0) -> Design:
    """The length of one round trip on each of two maps."""
    places = np.random.default_rng([seed, n, 4]).random((n, 2, 2))
    distances = np.linalg.norm(places[:, None] - places[None], axis=-1)

    def objectives(p: Any) -> Any:
        return _module(p).asarray(distances)[p, _module(p).roll(p, 1, 1)].sum(1)

    return Design(ar.Permutation(n), objectives)


def flow_shop(jobs: int, machines: int, seed: int = 0) -> Design:
    """The makespan and the total tardiness of jobs that pass all machines in one order."""
    rng = np.random.default_rng([seed, jobs, machines, 5])
    times = rng.integers(1, 100, (jobs, machines)).astype(float)
    due = times.sum(1) * (1 + 3 * rng.random(jobs))

    def objectives(p: Any) -> Any:
        xp = _module(p)

        def add(free: list[Any], job: Any) -> tuple[list[Any], Any]:
            ends = [0 * free[0]]
            for machine in range(machines):
                start = xp.maximum(ends[-1], free[machine])
                ends.append(start + xp.asarray(times[:, machine])[job])
            return ends[1:], xp.maximum(ends[-1] - xp.asarray(due)[job], 0)

        free, late = [xp.zeros(len(p))] * machines, 0
        if xp is jnp:
            free, each = jax.lax.scan(add, free, p.T)
            return free[-1], each.sum(0)
        for job in p.T:
            free, more = add(free, job)
            late += more
        return free[-1], late

    return Design(ar.Permutation(jobs), objectives)


def assignment(n: int, seed: int = 0) -> Design:
    """Facilities placed on sites, with two kinds of flow between them."""
    rng = np.random.default_rng([seed, n, 6])
    sites, flows = rng.random((n, 2)), rng.random((n * n, 2)) ** 4
    distances = np.linalg.norm(sites[:, None] - sites[None], axis=-1)

    def objectives(p: Any) -> Any:
        between = _module(p).asarray(distances)[p[:, :, None], p[:, None]]
        return between.reshape(len(p), -1) @ flows

    return Design(ar.Permutation(n), objectives)


def plant(n: int, seed: int = 0) -> Design:
    """Cost against loss, for stages with a make, a number of units, a speed and maybe a filter.

    The best speed depends on the make.
    """
    rng = np.random.default_rng([seed, n, 7])
    price, quality, best = rng.uniform([1, 0.5, 0.1], [5, 2, 0.9], (n, 5, 3)).transpose(2, 0, 1)
    filters = rng.uniform(0.5, 4, (1, n))

    def objectives(x: Any) -> Any:
        xp, speed, units = _module(x["make"]), x["speed"], x["units"]
        own = (xp.asarray(a)[np.arange(n)[None], x["make"]] for a in (price, quality, best))
        cost, loss = next(own) * units * (1 + speed), 1 / (next(own) * units)
        loss = loss * (1 - 0.4 * x["filter"]) + 4 * (speed - next(own)) ** 2
        return (cost + filters * x["filter"]).sum(1), loss.sum(1)

    variables = {
        "filter": ar.Binary(n),
        "make": ar.Choice(range(5), shape=n),
        "speed": ar.Real(0, 1, shape=n),
        "units": ar.Integer(1, 8, shape=n),
    }
    return Design(variables, objectives)
