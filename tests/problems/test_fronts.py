"""The fronts of LIR-CMOP, MW and WFG: each point can be reached, and none that can is better."""

import jax
import moocore
import numpy as np
import pymoo.problems
import pytest
from cases import values
from scipy.spatial import KDTree

import argrde_jax as ar


def some_rows(front, n=150):
    return front[np.unique(np.linspace(0, len(front) - 1, n).astype(int))]


def lead(points, front):
    """By how much, in every objective, the front would have to move to dominate the points."""
    best = points[moocore.is_nondominated(points)]
    return moocore.epsilon_additive(front, best)


def root(function, low, high):
    """Where each entry of a function rises through zero, by bisection."""
    for _ in range(50):
        middle = (low + high) / 2
        is_above = function(middle) > 0
        low, high = np.where(is_above, low, middle), np.where(is_above, middle, high)
    return low


def sphere_angles(f):
    """In quarter turns, starting with the one that sets the last objective."""
    rest = np.sqrt(np.cumsum(f**2, 1))
    return np.arctan2(f[:, 1:], rest[:, :-1])[:, ::-1] * 2 / np.pi


def lircmop_points(number, t, sums, n_var):
    """Points whose odd and even variables have these sums of squares from their targets."""
    t, x = t[:, None], np.empty((len(t), n_var))
    angle = np.pi / 2 * t * (np.arange(1, n_var + 1) / n_var if number > 4 else np.ones(n_var))
    for start, wave, total in zip((2, 1), (np.sin, np.cos), sums, strict=True):
        target = (t + 0 * angle if number in (2, 3, 4) else wave(angle))[:, start::2]
        step = np.sqrt(np.maximum(total, 0) / target.shape[1])[:, None]
        x[:, start::2] = np.where(target < 0.5, target + step, target - step)
    x[:, :1] = t
    return x


def lircmop_preimage(number, f, n_var):
    if number > 12:
        excess = np.maximum(np.linalg.norm(f, axis=1, keepdims=True) - 1.7057, 0)
        distance = 0.5 + np.sqrt(excess / 10 / (n_var - 2)) * np.ones(n_var - 2)
        return np.hstack([sphere_angles(f), distance])
    if number <= 4:
        return lircmop_points(number, f[:, 0] - 0.5, np.full((2, len(f)), 0.5), n_var)
    f = f.T - 0.7057 if number <= 8 else f.T / 1.7057
    power, inside = 0.5 if number in (5, 7, 10, 11) else 2, f.clip(0, 1)
    t = np.where(f[0] <= 1, inside[0], (1 - inside[1]) ** (1 / power))
    least = np.array([t, 1 - t**power])
    excess = f - least if number <= 8 else f / np.maximum(least, 1e-12) - 1
    return lircmop_points(number, t, excess / 10, n_var)


@pytest.mark.slow
@pytest.mark.parametrize("number", range(1, 15))
def test_lircmop_fronts_are_reached_and_not_beaten(number):
    problem = ar.get_problem(f"lircmop{number}", n_var=5)
    front, rng = problem.reference_front(), np.random.default_rng(0)
    rows = some_rows(front)
    if number > 12:
        tried = rng.uniform([0, 0, 0.5, 0.5, 0.5], [1, 1, 0.6, 0.5, 0.5], (3000, 5))
    else:
        t, sums = rng.uniform(-0.02, 1.02, 50_000).clip(0, 1), rng.random((2, 50_000)) ** 4
        tried = lircmop_points(number, t, 0.2 * sums if number > 4 else 0.501 - sums / 500, 5)
    with jax.enable_x64():
        x = np.vstack([lircmop_preimage(number, rows, 5), tried])
        f, g = np.hsplit(values(problem, x), [problem.n_obj])
    np.testing.assert_allclose(f[: len(rows)], rows, atol=1e-8)
    assert g[: len(rows)].max() < 1e-8
    # Between the points of a surface, or beside the one point of a short arc, there is more room.
    room = 0.02 if number > 10 else 3e-4
    assert lead(f[len(rows) :][g[len(rows) :].max(1) <= 0], front) < room


class MW:
    """pymoo's problem as a function of the position variables, and a detour from 0 to 1."""

    def __init__(self, number, n_obj):
        self.number, self.m = number, n_obj
        sizes = {"n_obj": n_obj} if number in (4, 8, 14) else {}
        self.theirs = pymoo.problems.get_problem(f"mw{number}", n_var=n_obj + 1, **sizes)

    def values(self, position, detour):
        x, n_var = list(position.T), self.m + 1
        for j in (self.m - 1, self.m):
            if self.number in (1, 4, 5, 9, 12):
                best = 0.5 + j / (2 * n_var)
            elif self.number in (2, 6, 8, 10, 13):
                best = j / n_var
            else:
                best = 1 - (x[-1] - 0.5) ** 2
            x.append(best + detour * ((best < 0.5) - best))
        return self.theirs.evaluate(np.column_stack(x))

    def position(self, f):
        if self.number in (1, 2, 3, 14):
            return f[:, :-1]
        if self.number == 4:
            return (f / f.cumsum(1))[:, :0:-1]
        if self.number == 8:
            return sphere_angles(f)

        def turn(t):
            nearest = self.values(t[:, None], np.zeros(len(t)))[0]
            return nearest[:, 0] * f[:, 1] - nearest[:, 1] * f[:, 0]

        return root(turn, np.zeros(len(f)), np.full(len(f), self.theirs.xu[0]))[:, None]


@pytest.mark.parametrize(
    ("number", "m"),
    [(n, 2) for n in range(1, 15)] + [(n, m) for n in (4, 8, 14) for m in (3, 5)],
)
def test_mw_fronts_are_reached_and_not_beaten(number, m):
    mw, front = MW(number, m), ar.get_problem(f"mw{number}", m).reference_front()
    rows, rng = some_rows(front), np.random.default_rng(0)
    position, zeros = mw.position(rows), np.zeros(len(rows))
    detour = root(lambda d: (mw.values(position, d)[0] - rows).sum(1), zeros, zeros + 1)
    f, g = mw.values(position, detour)
    np.testing.assert_allclose(f, rows, atol=1e-5)
    assert g.max() < 1e-5
    n = 50_000 if m == 2 else 2000
    f, g = mw.values(rng.uniform(0, mw.theirs.xu[0], (n, m - 1)), rng.random(n) ** 4)
    assert lead(f[g.max(1) <= 0], front) < {2: 6e-4, 3: 0.02, 5: 0.2}[m]


def wfg_values(number, position, distance):
    """pymoo's objectives of WFG1, 2 or 3, at these positions and distances after all reductions."""
    m = position.shape[1] + 1
    y = np.repeat(position ** (50 if number == 1 else 1), 4 if m == 2 else 2, 1)
    # With one pair of distance variables, the shifted values (d, 0) are reduced to d.
    pair = [0.35 + 0.65 * distance, 0.35 + 0 * distance]
    y = np.column_stack([y, *pair])
    theirs = pymoo.problems.get_problem(f"wfg{number}", n_var=y.shape[1], n_obj=m)
    theirs.xu = np.ones(y.shape[1])  # scaling there and back would round the optimum 0.35
    return theirs.evaluate(y)


def wfg_preimage(number, f):
    scales = 2 * np.arange(1, f.shape[1] + 1)
    if number == 3:
        distance = np.maximum((f / scales).sum(1) - 1, 0) / (1 / scales).sum()
        h = (f - distance[:, None]) / scales
        p = 1 - (h / np.maximum(h.cumsum(1), 1e-300))[:, :0:-1]
        p[:, 1:] = 0.5 + (p[:, 1:] - 0.5) / np.maximum(distance, 1e-9)[:, None]
        return p.clip(0, 1), distance
    # The first two objectives give the last position and their common factor, and so on.
    h, zeros = (f / scales).T, np.zeros(len(f))
    factor, angles = h[0], []
    for side in h[1:-1]:
        angle = root(
            lambda a, u=factor, v=side: (1 - np.cos(a)) * v - (1 - np.sin(a)) * u,
            zeros,
            zeros + np.pi / 2,
        )
        factor = (factor + side) / (2 - np.cos(angle) - np.sin(angle))
        angles.append(angle)
    angles.append(np.arccos((1 - factor).clip(0, 1)))
    return np.column_stack(angles[::-1]) * 2 / np.pi, zeros


@pytest.mark.parametrize("m", [2, 3, 5])
@pytest.mark.parametrize("number", [1, 2, 3])
def test_the_irregular_wfg_fronts_are_reached_and_not_beaten(number, m):
    front, rng = ar.get_problem(f"wfg{number}", m).reference_front(), np.random.default_rng(0)
    rows = some_rows(front)
    np.testing.assert_allclose(wfg_values(number, *wfg_preimage(number, rows)), rows, atol=1e-5)
    assert moocore.is_nondominated(some_rows(front, 3000)).all()
    position = rng.uniform(-0.1, 1.1, (3000, m - 1)).clip(0, 1)
    tried = wfg_values(number, position, rng.random(3000) * (number == 3))
    assert lead(tried, front) < {2: 1e-3, 3: 0.04, 5: 0.5 if number == 3 else 0.3}[m]


@pytest.mark.parametrize("m", [3, 10])
def test_the_front_of_wfg3_has_the_published_line_and_the_far_corner(m):
    front, t = ar.get_problem("wfg3", m).reference_front(), np.linspace(0, 1, 50)
    straight = wfg_values(3, np.column_stack([t] * (m - 1)), 0 * t)
    assert KDTree(front).query(straight)[0].max() < 0.002 * m
    assert [3] + [1] * (m - 1) in front.tolist()


@pytest.mark.parametrize("m", [2, 3, 5])
@pytest.mark.parametrize("number", range(4, 10))
def test_the_other_wfg_fronts_are_the_ellipsoid_of_pymoos_optimal_points(number, m):
    problem = ar.get_problem(f"wfg{number}", m)
    theirs = pymoo.problems.get_problem(problem.name, n_var=problem.n_var, n_obj=m)
    position = np.random.default_rng(0).random((300, theirs.k))
    optimal, front = (
        theirs.evaluate(theirs._positional_to_optimal(position)),
        problem.reference_front(),
    )
    for points in (optimal, front):
        np.testing.assert_allclose(np.linalg.norm(points / theirs.S, axis=1), 1, atol=1e-6)
    assert lead(optimal, front) < {2: 1e-3, 3: 0.04, 5: 0.4}[m]
