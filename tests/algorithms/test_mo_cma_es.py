"""MO-CMA-ES beside DEAP's `StrategyMultiObjective`, and beside the equations."""

import cases
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import oracles
import pytest
from deap import base, cma
from hypothesis import given

import argrde_jax as ar
from argrde_jax.algorithms.mo_cma_es import STALL_RATE, Strategy
from argrde_jax.ops._array.gaussian import correlated_steps, rank_one_update
from argrde_jax.ops.area import thin_by_area

N, D, BOX = 10, 5, 5.0
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(D, D)))[0]
AXES = 100 ** np.linspace(-1, 0, D)


def ellipsoids(x):
    """Of condition 10,000. On the front, the roots of the two objectives add up to 1."""
    ends = (AXES * (ROTATION @ (x - 1)), AXES * (ROTATION @ (x + 1)))
    return tuple((y**2).sum() / ((2 * AXES * ROTATION.sum(1)) ** 2).sum() for y in ends)


class Fitness(base.Fitness):
    weights = (-1.0, -1.0)


class Individual(list):
    def __init__(self, x):
        super().__init__(x)
        # DEAP's reference point is 1 beyond the worst values. In these units that is far.
        self.fitness = Fitness(1e-3 * np.array(ellipsoids(np.array(x))))


def deaps(x, sigma):
    return cma.StrategyMultiObjective([*map(Individual, x)], sigma, lambda_=len(x))


def covariances(factor):
    return np.swapaxes(factor, 1, 2) @ factor


def random_factors(rng, n):
    return np.triu(rng.normal(size=(n, D, D)), 1) / 3 + np.eye(D)


def one_step(seed, success_rate):
    """A state with random strategies, its children, and the state after them."""
    rng, algorithm = np.random.default_rng(seed), ar.MOCMAES(N)
    problem = ar.Problem(ellipsoids, [-BOX] * D, BOX)
    x = rng.uniform(-1, 1, (N, 1)) + rng.normal(size=(N, D)) * rng.choice([0.01, 0.5])
    x, state = algorithm.ask(algorithm.init(jax.random.key(seed), problem, initial=x))
    state = algorithm.tell(state, problem.evaluate(x))
    sigma, rate = rng.uniform(0.001, 0.01, N), rng.uniform(*success_rate, N)
    memory = Strategy(sigma, rate, rng.normal(size=(N, D)), random_factors(rng, N))
    children, state = algorithm.ask(state._replace(memory=jax.tree.map(jnp.asarray, memory)))
    after = algorithm.tell(state, problem.evaluate(children))
    return jax.tree.map(np.array, (state, children, after))


@pytest.mark.xdist_group("mo-cma-es")
@pytest.mark.parametrize("seed", range(6))
def test_a_step_is_deaps(seed):
    with jax.enable_x64():
        before, x, after = one_step(seed, (0, 0.38))
    old, new, theirs = before.memory, after.memory, deaps(before.population.x, 0)
    theirs.sigmas, theirs.psucc = list(2 * BOX * old.sigma), list(old.success_rate)
    theirs.pc, theirs.A = list(old.path), [u.T for u in old.factor]
    theirs.invCholesky = list(np.linalg.inv(theirs.A))
    children = theirs.generate(Individual)
    for child, point in zip(children, x, strict=True):
        child.__init__(point)
    theirs.update(children)

    rows = [after.population.x.tolist().index(member) for member in theirs.parents]
    is_child = np.array([member._ps[0] == "o" for member in theirs.parents])
    assert 0 < is_child.sum() < N
    np.testing.assert_allclose(new.success_rate[rows], theirs.psucc, rtol=1e-12)
    ours, sigmas = 2 * BOX * new.sigma[rows, None], np.array(theirs.sigmas)[:, None]
    np.testing.assert_allclose(ours * new.path[rows], sigmas * theirs.pc, rtol=1e-9)
    found = covariances(ours[..., None] * new.factor[rows])
    wanted = covariances(sigmas[..., None] * np.swapaxes(theirs.A, 1, 2))
    # DEAP leaves a covariance as it was if no entry of the whitened path is positive.
    learnt = [(a @ p).max() > 0 for a, p in zip(theirs.invCholesky, theirs.pc, strict=True)]
    compared = ~is_child | learnt
    np.testing.assert_allclose(found[compared], wanted[compared], rtol=1e-9, atol=1e-15)


@pytest.mark.xdist_group("mo-cma-es")
def test_a_stalled_path_gives_its_variance_back_to_the_covariance():
    """DEAP differs here: its term c (2 - c) C lacks the learning rate."""
    with jax.enable_x64():
        before, x, after = one_step(0, (STALL_RATE, 0.9))
    rows, parents = np.nonzero((after.population.x[:, None] == x[None]).all(2))
    old = jax.tree.map(lambda a: a[parents], before.memory)
    new = jax.tree.map(lambda a: a[rows], after.memory)
    c, learning = 2 / (D + 2), 2 / (D**2 + 6)
    path, covariance = (1 - c) * old.path, covariances(old.factor)
    covariance += learning * (path[:, None] * path[..., None] + (c * (2 - c) - 1) * covariance)
    sigma = old.sigma * np.exp((new.success_rate - 2 / 11) / ((1 + D / 2) * 9 / 11))
    assert len(rows)
    np.testing.assert_allclose(new.sigma[:, None] * new.path, sigma[:, None] * path)
    found = covariances(new.sigma[:, None, None] * new.factor)
    np.testing.assert_allclose(found, sigma[:, None, None] ** 2 * covariance, atol=1e-15)


@pytest.mark.slow
@pytest.mark.xdist_group("mo-cma-es")
def test_it_does_as_well_as_deap_on_rotated_ellipsoids():
    def gap(f):
        return 5 / 6 - moocore.hypervolume(f, ref=1)

    def deap_gap(seed):
        np.random.seed(seed)
        strategy = deaps(np.random.uniform(-BOX, BOX, (N, D)), 0.2 * 2 * BOX)
        for _ in range(generations - 1):
            strategy.update(strategy.generate(Individual))
        return gap([ellipsoids(np.array(x)) for x in strategy.parents])

    def our_gap(algorithm):
        problem = ar.Problem(ellipsoids, [-BOX] * D, BOX)
        return np.median([*map(gap, ar.minimize(problem, algorithm, N * generations, 9).f)])

    generations, saved = 1000, np.random.get_state()
    theirs = deap_gap(0)
    np.random.set_state(saved)
    assert our_gap(ar.MOCMAES(N)) == pytest.approx(theirs, rel=0.05)
    assert our_gap(ar.get_algorithm("nsga2", pop_size=N)) > 1.5 * theirs


@given(oracles.seeds)
def test_thinning_removes_the_least_hypervolume_each_time(dtype, seed):
    rng = np.random.default_rng(seed)
    f, size = oracles.on_sphere(seed, 30, 2).astype(dtype), rng.integers(2, 30)
    f[20:26] = f[rng.integers(20, size=6)]
    front = rng.random(30) < 0.8
    rows = list(np.flatnonzero(front))
    while len(rows) > size:
        rows.pop(moocore.hv_contributions(f[rows], ref=1e9).argmin())
    found = thin_by_area(np.where(front[:, None], f, np.nan), front, size)
    assert np.flatnonzero(found).tolist() == rows


@pytest.mark.parametrize("n_obj", [1, 2, 3])
@pytest.mark.parametrize("violation", [0, 1, np.inf])
def test_children_win_on_a_plateau(n_obj, violation):
    pool = ar.Population(jnp.zeros((8, 1)), jnp.ones((8, n_obj)), jnp.full(8, violation, float))
    assert sorted(ar.parts.GreedyTruncation()(None, pool, 4).tolist()) == [4, 5, 6, 7]


def test_a_rank_one_update_even_of_a_singular_factor(dtype):
    rng = np.random.default_rng(0)
    factor, decay, v = random_factors(rng, 4), rng.uniform(0.5, 1, 4), rng.normal(size=(4, D))
    factor[0, :, 1] = v[0, 1] = v[1] = 0
    found = np.asarray(rank_one_update(*(a.astype(dtype) for a in (factor, decay, v))))
    wanted = decay[:, None, None] * covariances(factor) + v[:, None] * v[..., None]
    np.testing.assert_allclose(covariances(found), wanted, atol=50 * np.finfo(dtype).eps)
    assert (found == np.triu(found)).all()


def test_steps_have_the_factors_covariance():
    factor = random_factors(np.random.default_rng(0), 1)
    steps = np.asarray(correlated_steps(jax.random.key(0), np.repeat(factor, 40_000, 0)))
    np.testing.assert_allclose(steps.T @ steps / len(steps), covariances(factor)[0], atol=0.04)


@pytest.mark.xdist_group("mo-cma-es")
@pytest.mark.parametrize("change", [{"agree": 1}, {"scale": [0, 0]}, {"upper": [0] * cases.D}])
def test_strategies_stay_finite_long_after_there_is_nothing_to_gain(change):
    problem, algorithm = cases.problem(**change), ar.MOCMAES(4)

    def step(_, state):
        x, state = algorithm.ask(state)
        return algorithm.tell(state, problem.evaluate(x))

    memory = jax.lax.fori_loop(0, 20_000, step, algorithm.init(jax.random.key(0), problem)).memory
    assert all(np.isfinite(a).all() for a in memory) and (memory.sigma > 0).all()


def test_the_memory_estimate_covers_a_factor_for_each_parent():
    algorithm, problem = ar.MOCMAES(N), ar.Problem(None, [0] * 200, 1, n_obj=2)
    state = jax.eval_shape(lambda key: algorithm.init(key, problem), jax.random.key(0))
    held = sum(a.size * a.dtype.itemsize for a in jax.tree.leaves(state))
    assert held < algorithm.state_bytes(200, 2) < 5 * held
