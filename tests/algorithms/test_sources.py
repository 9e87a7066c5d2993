"""The default's sources, archives and operator selection, each by itself."""

import jax
import jax.numpy as jnp
import numpy as np
import oracles
import pytest
from hypothesis import given

import argrde_jax as ar
from argrde_jax.algorithms.plus.grid_archive import Archives
from argrde_jax.algorithms.plus.operator_selection import Credit
from argrde_jax.algorithms.plus.restarts import Restarts
from argrde_jax.algorithms.plus.source import (
    CONSTRAINED,
    MEMBER,
    RESTART,
    UNCONSTRAINED,
    Lineage,
    Offspring,
    Operator,
    Outcome,
    choice_of,
    operators_of,
)

N, K = 40, 6
SPACE = ar.Problem(lambda x: x[:2], [-1, 0, 10], [1, 0.5, 30]).space
RESTARTS, KEY = Restarts(SPACE), jax.random.key(0)


def blank(n_obj=2, n=N):
    return ar.Population.unevaluated(np.zeros((n, 3), np.float32), n_obj)


def stalled(progress=0.0, n_obj=2, n=N):
    return RESTARTS.init(blank(n_obj, n))._replace(progress=np.float32(progress))


def proposed(searches, key=KEY):
    offspring = Offspring(blank().x, Lineage.none(blank()), None, None, None)
    return RESTARTS.propose(key, searches, offspring, None)[0]


def outcome(trials, units=(1, 1), survived=None, isolation=None, **lineage):
    """Of members whose feasible ones span `units`. By default no trial beats its parent."""
    f = np.float32([np.zeros(len(units)), units, np.full(len(units), 99)])
    members = ar.Population(None, f, np.float32([0, 0, 1]))
    lineage = Lineage.none(jax.tree.map(jnp.asarray, trials))._replace(**lineage)
    return Outcome(members, trials, lineage, np.True_, None, survived, isolation)


@pytest.mark.parametrize(("progress", "working"), [(0.5, 0), (2e-3, 0), (1.5e-3, 3), (4e-4, K)])
def test_restarts_take_the_last_slots_as_the_members_stall(progress, working):
    offspring = proposed(stalled(progress))
    x = np.asarray(offspring.x)
    np.testing.assert_array_equal(offspring.lineage.kind == RESTART, x.any(1))
    assert x.any(1).tolist() == [False] * (N - working) + [True] * working
    assert ((x >= SPACE.lower) & (x <= SPACE.upper))[N - working :].all()


@given(oracles.seeds)
def test_a_move_is_that_of_a_plain_one_plus_one_strategy(seed):
    rng = np.random.default_rng(seed)
    before = stalled(1.5e-3)._replace(
        f=np.float32(rng.integers(3, size=(K, 4))),
        violation=rng.choice(np.float32([0, 0, 1, np.inf]), K),
        ignored=rng.integers(4, size=K, dtype=np.int32),
        size=rng.choice(np.float32([0.001, 0.01, 0.25]), K),
    )
    x, f = np.float32(rng.random((N, 3))), np.float32(rng.integers(3, size=(N, 4)))
    trials = ar.Population(x, f, rng.choice(np.float32([0, 0, 1, np.inf]), N))
    units = np.float32([1, 4, 0.5, 2])
    after = RESTARTS.observe(KEY, before, outcome(trials, units), None)
    for i, row in enumerate(range(N - K, N)):
        weights = (np.arange(4) != before.ignored[i]) / units
        old = (before.violation[i], weights @ before.f[i], *before.x[i])
        new = (trials.violation[row], weights @ f[row], *x[row])
        if i < 3:
            point, size = old, before.size[i]
        elif before.size[i] < 0.002:
            point, size = new, 0.2
        elif new[:2] < old[:2]:
            point, size = new, min(1.5 * before.size[i], 0.3)
        else:
            point, size = old, before.size[i] / 1.5**0.25
        found = (after.violation[i], weights @ after.f[i], *after.x[i], after.size[i])
        np.testing.assert_allclose(found, (*point, size), rtol=1e-6)


@pytest.mark.parametrize("n_obj", [2, 3])
def test_each_descends_to_a_corner_and_starts_again(n_obj):
    centres = np.array([[-0.5, 0.1, 12], [0.5, 0.4, 25], [0.8, 0.1, 20]])[:n_obj]
    span = SPACE.upper - SPACE.lower

    def step(searches, key):
        x = proposed(searches, key).x
        f = (((x[:, None] - centres[None]) / span[None, None]) ** 2).sum(2)
        trials = ar.Population(x, f, 0 * f[:, 0])
        after = RESTARTS.observe(key, searches, outcome(trials, np.ones(n_obj)), None)
        return after, after

    path = jax.lax.scan(step, stalled(0, n_obj), jax.random.split(jax.random.key(0), 900))[1]
    ended = np.asarray(path.size < 0.002)
    ignored = np.asarray(path.ignored)[ended]
    assert (ended.sum(0) >= 2).all() and set(ignored) == set(range(n_obj))
    corners = (centres.sum(0) - centres[ignored]) / (n_obj - 1)  # the mean of the other centres
    assert np.median(np.linalg.norm((np.asarray(path.x)[ended] - corners) / span, axis=1)) < 0.01


def test_progress_is_the_mean_lead_of_the_members_trials_over_the_feasible_members_range():
    kind, violation = (
        np.array([MEMBER] * 6 + [UNCONSTRAINED] * 2),
        [0, 0, 0, 4, np.inf, np.inf, 0, 0],
    )
    f = np.array([[0, 0], [-9, 1], [0, 2], [5, 5], [5, 5], [0, 0], [0, 0], [0, 0.0]])
    trials = ar.Population(blank(n=8).x, f, np.array([0, 0, 0, 1, 3, np.inf, 0, 0]))
    found = outcome(trials, (2, 10), kind=kind, f=np.ones((8, 2)), violation=np.array(violation))
    after = jax.jit(RESTARTS.observe)(KEY, stalled(0.3, n=8), found, None)
    lead = np.mean([0.3, 0.5, 0, 0.75, 1, 0])  # the third gains on average, but does not dominate
    np.testing.assert_allclose(after.progress, 0.9 * 0.3 + 0.1 * lead, 1e-6)


def test_an_archives_trial_is_judged_by_the_rule_of_its_kind():
    kinds = np.array([UNCONSTRAINED] * 3 + [CONSTRAINED] * 3)
    lineage = Lineage(None, kinds, np.ones((6, 2)), np.array([0, 1, 0, 0, 1, 0.0]), None)
    f = np.array([0, 2, 0, 0, 2, 0.0])[:, None] + np.zeros((1, 2))
    trials = ar.Population(f, f, np.array([5, 0, np.inf, 5, 0.5, 0]))
    assert lineage.improved_on(trials).tolist() == [True, False, False, False, True, True]


def test_the_trial_of_a_restart_never_enters_an_archive():
    f = np.float32([[0, 1e6], [1, 2], [2, 1], [1.4, 1.4]])
    trials, kinds = ar.Population(f, f, np.zeros(4)), np.array([RESTART, *[MEMBER] * 3])
    archive = Archives.empty(trials).observe(trials, kinds).unconstrained
    assert archive.size == 2 and archive.points.f.max() == 2


def test_credit_moves_to_the_operator_that_gains_most_per_trial():
    fates = np.array([True, False, False, True]), np.array([3.0, 9, 9, 3])
    found = outcome(blank(n=4), (1, 1), *fates, operator=np.array([0, 0, 0, 1]))
    credit = Credit.equal([Operator(1)] * 2, np.float32).observe(found, 0.5)
    np.testing.assert_allclose(credit, [[0.375, 0.625], [0.5, 0.5]])


def test_each_operator_has_its_least_share_and_credit_splits_the_rest():
    operators = [Operator(1)] * 3 + [Operator(1, least=0.25, on_archives=False)]
    credit = Credit(jnp.array([1.0, 0, 0, 0]), jnp.array([0, 1.0, 0, 0]))
    for kind, shares in ((MEMBER, [0.65, 0.05, 0.05, 0.25]), (CONSTRAINED, [0.05, 0.9, 0.05, 0])):
        picks = credit.choose(KEY, operators, np.full(10_000, kind))
        np.testing.assert_allclose(np.bincount(picks, minlength=4) / 10_000, shares, atol=0.015)


ORDERED = {"differential_evolution", "matrix_adaptation", "restarts", "constraint_repair"}


@pytest.mark.parametrize(
    ("variables", "names"),
    [
        (ar.Real(0, 1, shape=3), ORDERED),
        (ar.Binary(20), {"surrogate", "discrete_moves"}),
        (ar.Permutation(9), {"discrete_moves"}),
        (ar.Integer(0, 999, shape=3), ORDERED | {"discrete_moves"}),
        ([ar.Real(0, 1), ar.Choice([1, 5, 7])], ORDERED | {"surrogate", "discrete_moves"}),
    ],
)
def test_the_space_decides_the_sources_and_each_operator_has_one(variables, names):
    sources = ar.ArRGDEMOPlus().sources(ar.Problem(None, variables=variables, n_obj=2).space)
    assert {source.name for source in sources} == names
    every = np.arange(len(operators_of(sources)))
    choices = np.array([choice_of(source, sources, every) for source in sources])
    assert ((choices >= 0).sum(0) == 1).all()
    assert choices.max(0).tolist() == [k for s in sources for k in range(len(s.operators))]


@pytest.mark.parametrize("name", sorted(ORDERED))
def test_any_source_can_be_dropped(name):
    class Without(ar.ArRGDEMOPlus):
        def sources(self, space):
            return tuple(source for source in super().sources(space) if source.name != name)

    def step(state):
        x, state = Without(8).ask(state)
        return Without(8).tell(state, x[:, :2], x[:, 2])

    problem = ar.Problem(None, [0] * 3, 1, n_obj=2)
    state = jax.eval_shape(step, jax.eval_shape(lambda: Without(8).init(KEY, problem)))
    assert state.memory.sources.keys() == ORDERED - {name}
