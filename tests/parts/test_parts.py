"""`GA`, its built-in parts, and their options."""

import ast
import functools
import json

import cases
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import oracles
import pytest
from cases import BUDGET, N
from hypothesis import given

import argrde_jax as ar
from argrde_jax import parts
from argrde_jax.cli import main

pytestmark = pytest.mark.xdist_group("ga")

KEY = jax.random.key(0)
# The contract's algorithm, so that it compiles once.
DE = ar.GA(N, variation=parts.DE(), survival=parts.ByFronts(parts.ShiftedDistance()))
SURVIVALS = {name: kind() for name, kind in parts.Survival.built_in().items()}
SURVIVALS["shifted"] = DE.survival


@functools.partial(jax.jit, static_argnums=2)
def survivors(survival, pool, n):
    if not hasattr(survival, "remember"):
        return survival(KEY, pool, n)
    return survival(KEY, pool, n, survival.remember(pool.take(jnp.arange(n))))[0]


def some_pool(seed, feasible):
    rng = np.random.default_rng(seed)
    violation = np.where(rng.random(24) < feasible, 0, rng.random(24))
    violation[rng.integers(24)] = np.inf
    f = np.where(violation[:, None] < np.inf, rng.random((24, 2)), 0)
    return ar.Population(*(jnp.asarray(a, np.float32) for a in (f, f, violation)))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("nsga2", {}),
        pytest.param("nsga3", {"survival": "reference-directions"}, marks=pytest.mark.slow),
    ],
)
def test_the_parts_of_a_baseline_make_its_runs(name, options):
    algorithms = ar.GA(N, **options), ar.get_algorithm(name, pop_size=N)
    cases.assert_same(*(ar.minimize(cases.problem(least=0.2), a, BUDGET, 3) for a in algorithms))


@pytest.mark.parametrize("name", SURVIVALS)
@given(oracles.seeds)
def test_no_survivor_is_beaten_by_a_point_that_leaves(name, seed):
    pool = some_pool(seed, feasible=(0.2, 0.9)[seed % 2])
    rows = np.array(survivors(SURVIVALS[name], pool, 12))
    f, violation, gone = (
        np.array(pool.f),
        np.array(pool.violation),
        np.setdiff1d(np.arange(24), rows),
    )
    assert len(gone) == 12 and violation[rows].max() <= violation[gone].min()
    feasible = gone[violation[gone] == 0]
    assert not (f[feasible, None] < f[None, rows]).all(2).any()


def awkward(f, mask, rank):
    """A criterion of either sign and any size, and not always finite."""
    score = (f[:, 0] - 0.6) * jnp.tile(jnp.array([1e-12, 1, 1e12]), 8)
    return score.at[3].set(jnp.nan).at[4].set(jnp.inf)


@given(oracles.seeds)
def test_a_criterions_scores_count_by_their_order_alone(seed):
    pool = some_pool(seed, feasible=0.9)
    feasible, rank = np.flatnonzero(pool.feasible), np.full(24, 99)
    rank[feasible] = moocore.pareto_rank(np.array(pool.f)[feasible])
    score = np.nan_to_num(awkward(pool.f, None, None), nan=-np.inf)
    expected = np.lexsort((-score, rank, pool.violation))[:12]
    np.testing.assert_array_equal(survivors(parts.ByFronts(awkward), pool, 12), np.sort(expected))


def test_a_feasible_member_wins_its_tournament_whatever_its_merits():
    x = jnp.linspace(0, 1, 400)
    population = ar.Population(x[:, None], x[:, None], 1.0 * (x > 0.5))
    winners = x[parts.Tournament()(KEY, population, (-x,), (2, 2000))]
    assert np.mean(winners <= 0.5) == pytest.approx(0.75, abs=0.03)
    assert winners[winners > 0.5].mean() == pytest.approx(0.5 + 1 / 3, abs=0.02)


@pytest.mark.parametrize("shape", [(2, 50), (3, 25)])
def test_near_mates_are_near_and_anyone_can_be_a_parent(shape):
    f = jnp.arange(50.0)[:, None]
    first, *mates = parts.NearMates()(KEY, ar.Population(f, f, 0 * f[:, 0]), (), shape)
    gaps = abs(np.array(mates) - np.array(first)[None])
    assert gaps.shape == (shape[0] - 1, shape[1]) and gaps.min() > 0 and np.median(gaps) < 3
    assert first.max() > 40 and (len(mates) == 1 or (mates[0] != mates[1]).any())


def test_a_de_child_takes_variables_of_the_mutant_at_the_rate():
    space = ar.Problem(None, [0] * 10, 9, n_obj=2).space
    x, a, b = (jnp.full((400, 10), value) for value in (1.0, 7.0, 3.0))
    child = np.array(parts.DE(0.25, 0.2, force_crossover=False)(KEY, (x, a, b), space))
    assert set(child.flat) == {1, 2} and (child == 2).mean() == pytest.approx(0.2, abs=0.02)
    assert ((parts.DE(0.25, 0)(KEY, (x, a, b), space) == 2).sum(1) == 1).all()


def test_options_have_dotted_names_and_numbers_are_the_leaves():
    changed = DE.replace(**{"variation.scale": 0.75, "survival.criterion.rule": "nearest"})
    assert changed.variation == parts.DE(0.75) and changed.survival.criterion.rule == "nearest"
    assert (
        jax.tree.leaves(changed) == [0.75, 0.3, 20] and DE.replace(**changed.options()) == changed
    )
    assert {"variation", "survival.criterion.rule"} <= changed.fixed_options().keys()
    assert "variation.scale" not in changed.fixed_options()
    assert changed.components()["survival.criterion"] is parts.ShiftedDistance
    assert (
        ar.get_algorithm("ga", **{"variation.scale": 0.75, "variation": "DE"}).variation.scale
        == 0.75
    )


def test_a_new_number_compiles_nothing(compilations):
    before = ar.minimize(cases.problem(), DE, BUDGET, 3)
    compilations.clear()
    after = ar.minimize(cases.problem(), DE.replace(**{"variation.scale": 0.9}), BUDGET, 3)
    assert not compilations and not np.array_equal(before.f, after.f)
    assert after.config["algorithm"].items() >= {"variation": "DE", "variation.scale": 0.9}.items()


def test_a_parts_number_follows_its_schedule():
    algorithm = DE.replace(**{"variation.scale": optax.linear_schedule(1, 0, 10)})
    state = algorithm.init(KEY, cases.problem())._replace(evaluations=jnp.int32(5 * N))
    assert algorithm.at(state).variation.scale == pytest.approx(0.6)
    assert list(algorithm.schedules()) == ["variation.scale"]
    with pytest.raises(ar.InputError, match=r"mutation\.rate in generation"):
        ar.minimize(
            cases.problem(), DE.replace(**{"mutation.rate": optax.linear_schedule(0, 2, 9)})
        )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"variation": "dee"}, "did you mean 'de'"),
        ({"variation": parts.ByFronts()}, "variation must be an ar.parts.Variation"),
        ({"survival": parts.Crowding()}, "survival must be an ar.parts.Survival"),
        ({"mating": 3}, "mating must be"),
        ({"variation.scale": 0.5}, "option of SBX"),
        ({"variation.rate": 2}, "rate must be between 0 and 1"),
        ({"varation.rate": 1}, r"variation\.rate"),
        ({"pop_size.scale": 1}, "option of GA"),
    ],
)
def test_a_wrong_option_is_named(options, words):
    with pytest.raises(ar.InputError, match=f"(?i){words}"):
        ar.get_algorithm("ga", **options)


def test_the_command_line_and_a_study_file_choose_parts_by_name(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text("import cases\nproblem = cases.problem()")
    (tmp_path / "s.toml").write_text(
        f'seeds = 3\nevaluations = {BUDGET}\npop_size = {N}\nproblems = ["mine.py"]\n'
        '[[algorithms]]\nname = "ga"\nvariation = {name = "de", scale = 0.7}\n'
        'survival.criterion = "shifted-distance"'
    )
    result = ar.minimize(cases.problem(), DE.replace(**{"variation.scale": 0.7}), BUDGET, 3)
    cases.assert_same(ar.run_study("s.toml", "study").result("ga", "valley"), result)
    line = f"mine.py -a ga --pop-size {N} --seeds 3 --evaluations {BUDGET} --set variation=de"
    line += " --set survival.criterion=shifted-distance"
    assert not main(f"run {line} --set variation.scale=0.7 --out r.npz".split())
    assert not main(f"sweep {line} --grid variation.scale=0.1,0.7 --out s.npz".split())
    cases.assert_same(ar.load("r.npz"), result)
    np.testing.assert_array_equal(ar.load("s.npz").f[1], result.f)
    capsys.readouterr()
    assert not main(["list", "--json"])
    listed = json.loads(capsys.readouterr().out)
    assert (
        listed["algorithms"]["ga"]["variation"] == "sbx"
        and "scale" in listed["parts"]["variation"]["de"]
    )


def test_an_algorithm_takes_from_ops_only_what_is_public_or_a_vector_primitive():
    """The other stages belong to a part, to the default's sources, or to `ask` and `tell`."""
    kinds = {kind for kind, _ in ar.algorithms.ALGORITHMS.values()} - {ar.ArRGDEMOPlus}
    for module in {kind.__module__ for kind in kinds}:
        source = (cases.ROOT / f"{module.replace('.', '/')}.py").read_text("utf-8")
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("argrde_jax.ops"):
                names = {alias.name for alias in node.names}
                assert "._array" in node.module or names <= set(ar.ops.__all__), (module, names)
