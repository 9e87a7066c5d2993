"""Every algorithm on every kind of variable, and what the default achieves."""

import itertools

import cases
import designs
import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from cases import BUDGET, QUICK, N

import argrde_jax as ar
from argrde_jax.algorithms import ALGORITHMS, DEFAULT

PLUS = ar.ArRGDEMOPlus(pop_size=N)
on_mixed = pytest.mark.xdist_group("mixed")


def least_excess(result):
    return np.median((result.f.sum(-1).min(-1) - 1) / 2)


def front_of(f):
    return set(map(tuple, moocore.filter_dominated(np.asarray(f, float)).tolist()))


@pytest.mark.slow
@pytest.mark.parametrize(
    "name", sorted({*ALGORITHMS} - {"mo-cma-es", DEFAULT, "ar-rgdemo-no-archive"})
)
def test_an_algorithm_searches_every_kind(name):
    options = {"ccmo": {"operator": "de"}, "maoea-igd": {"nadir_generations": 20}}.get(name, {})
    problem = designs.every_kind()
    result = ar.minimize(problem, ar.get_algorithm(name, pop_size=N, **options), BUDGET, 5)
    designs.assert_valid(result.x)
    np.testing.assert_allclose(problem.evaluate(result.x), result.f, atol=1e-5)
    assert least_excess(result) < 0.3


def test_random_search_misses_that_limit():
    problem = designs.every_kind()
    f = np.asarray(problem.evaluate(problem.variables.sample(5 * BUDGET))).reshape(5, -1, 2)
    assert np.median((f.sum(-1).min(-1) - 1) / 2) > 0.8


@on_mixed
def test_the_default_finds_every_kinds_best_value_in_any_company():
    result = ar.minimize(designs.every_kind(), PLUS, 2 * BUDGET, 5)
    designs.assert_valid(result.x)
    assert least_excess(result) < 1e-3 and np.ptp(result.f[..., 0], axis=1).min() > 0.9
    assert np.median(result.x[..., 15]) == 1  # the corner of the simplex, exactly
    alone = ar.minimize(designs.every_kind(), PLUS, 2 * BUDGET, [3])
    np.testing.assert_array_equal(alone.x[0], result.x[3])


@on_mixed
def test_a_host_function_is_never_given_a_copy():
    seen = []

    def objectives(x):
        seen.append(repr(x))
        return designs.objectives(x)

    result = ar.minimize(
        ar.Problem(objectives, variables=designs.EVERY_KIND, host=True), PLUS, BUDGET
    )
    assert len(set(seen)) == len(seen) == BUDGET and least_excess(result) < 0.02


@pytest.mark.slow
def test_the_default_runs_on_an_accelerator_without_the_host():
    problem = ar.Problem(
        designs.objectives, variables=designs.EVERY_KIND, constraints=lambda x: x["count"] - 4
    )

    def run(seed):
        return ar.solve(problem, PLUS, jax.random.key(seed), BUDGET)

    with ar.ops.use_form("parallel"):
        batched = jax.jit(jax.vmap(run))
        text = jax.export.export(batched, platforms=["cuda", "cpu"])(np.arange(3)).mlir_module()
        # Machine code for a CPU is not what is tested, and takes long to optimise.
        program = batched.lower(np.arange(3)).compile({"xla_backend_optimization_level": 0})
        answer = jax.device_get(program(np.arange(3)))
    designs.assert_valid(answer.x)
    assert "callback" not in text and least_excess(answer) < 0.02


@pytest.mark.parametrize("kind", [ar.Permutation(4), ar.Choice(["a", "b", "c"]), ar.Binary(3)])
def test_mo_cma_es_says_what_it_cannot_search(kind):
    problem = ar.Problem(
        lambda x: (x["a"], x["route"].sum()), variables={"a": ar.Real(0, 1), "route": kind}
    )
    for call in (
        lambda: ar.minimize(problem, "mo-cma-es"),
        lambda: ar.solve(problem, "mo-cma-es", jax.random.key(0)),
        lambda: ar.MOCMAES().init(jax.random.key(0), problem),
        lambda: ar.sweep(problem, "mo-cma-es", {"sigma": [0.1]}),
    ):
        with pytest.raises(ar.InputError, match=f"cannot search route, a {type(kind).__name__}"):
            call()


def test_mo_cma_es_takes_what_has_distances():
    variables = {name: designs.EVERY_KIND[name] for name in ("count", "rate", "shares", "where")}
    fixed = {name: jnp.asarray(designs.BEST[name]) for name in ("bits", "order", "size")}
    problem = ar.Problem(
        lambda x: designs.objectives(x | fixed | {"method": 1}), variables=variables
    )
    result = ar.minimize(problem, ar.MOCMAES(N), BUDGET, 3)
    assert least_excess(result) < 0.01 and np.allclose(result.x[..., 2:5].sum(-1), 1, atol=1e-6)


def test_an_algorithm_that_knows_only_reals_still_gives_valid_points():
    class Blurring(ar.Algorithm):
        def propose(self, key, state):
            noise = jax.random.uniform(key, state.asked.shape) - 0.5
            x, space = state.population.x + 1.5 * noise, state.space
            return jnp.clip(x, space.lower[None], space.upper[None]), state

        def select(self, key, state, trials):
            return state._replace(population=trials)

    designs.assert_valid(ar.minimize(designs.every_kind(), Blurring(N), 9 * N, 3).x)


@pytest.mark.slow
@pytest.mark.parametrize("name", [DEFAULT, "moead-de", "maoea-igd"])
def test_a_space_that_fits_in_the_population_gives_its_exact_front(name):
    values = np.random.default_rng(1).integers(0, 1000, (3, 3, 3, 2, 2))
    values[0, 1, 2, 0] = [-1, 10**6]  # an end that a bounded trade-off would give up

    def objectives(x):
        return jnp.asarray(values)[*x["order"], x["bit"].astype(int)] + (x["size"] == 5) * np.array(
            [9, -9]
        )

    variables = {"order": ar.Permutation(3), "bit": ar.Binary(), "size": ar.Choice([5, 7])}
    points = itertools.product(itertools.permutations(range(3)), (0, 1), (0, 9))
    exact = front_of([values[*order, bit] + [k, -k] for order, bit, k in points])
    start = {"order": [2, 0, 1], "bit": True, "size": 7}
    problem, algorithm = (
        ar.Problem(objectives, variables=variables),
        ar.get_algorithm(name, pop_size=25),
    )
    for budget in (26, 500):
        result = ar.minimize(problem, algorithm, budget, 3, initial=[start, start])
        assert all(set(map(tuple, result.front(k)[1].tolist())) == exact for k in range(3))


@pytest.mark.slow
def test_points_from_elsewhere_do_not_pass_for_the_listed_space():
    problem = ar.Problem(designs.whole_numbers, [0, 0], 3, integer=True)
    ask, tell = jax.jit(QUICK.ask), jax.jit(QUICK.tell)
    x, state = ask(QUICK.init(jax.random.key(0), problem))
    x, state = ask(tell(state._replace(asked=0 * x), problem.evaluate(0 * x)))
    assert len(np.unique(QUICK.result(tell(state, problem.evaluate(x))).x, axis=0)) == 16


@pytest.mark.slow
@pytest.mark.xdist_group("bits")
def test_the_default_nearly_finds_a_knapsacks_exact_front():
    data = designs.knapsack(60)
    most = np.full((data["room"] + 1, data["profits"][:, 0].sum() + 1), -np.inf)
    most[:, 0] = 0
    for weight, (a, b) in zip(data["weights"], data["profits"], strict=True):
        most[weight:, a:] = np.maximum(most[weight:, a:], most[:-weight, :-a] + b)
    exact = np.array([*front_of([(-a, -b) for a, b in enumerate(most[-1]) if b >= 0])])
    problem = ar.Problem(
        designs.profits,
        variables=ar.Binary(60),
        constraints=designs.overload,
        args=data,
        maximize=True,
    )
    corner = exact.max(0) + 0.1 * np.ptp(exact, axis=0)
    result = ar.minimize(problem, None, 6000, 5)
    volumes = [moocore.hypervolume(-result.front(k)[1], ref=corner) for k in range(5)]
    assert 0.95 < np.median(volumes) / moocore.hypervolume(exact, ref=corner) <= 1


@pytest.mark.slow
def test_a_small_tours_front_is_complete_and_few_evaluations_repeat():
    places = np.random.default_rng(0).integers(0, 100, (9, 2, 2))
    distances, seen = abs(places[:, None] - places[None]).sum(-1), []

    def lengths(p):
        seen.extend(map(tuple, p))
        return distances[p, np.roll(p, 1, 1)].sum(1)

    exact = front_of(lengths(np.array([(0, *p) for p in itertools.permutations(range(1, 9))])))
    seen.clear()
    problem = ar.Problem(lengths, variables=ar.Permutation(9), host=True, vectorized=True)
    assert front_of(ar.minimize(problem, None, 8000).front()[1]) == exact
    assert len(set(seen)) > 0.98 * len(seen)


@pytest.mark.slow
@pytest.mark.xdist_group("bits")
def test_bounds_with_integer_are_a_short_way_to_declare():
    data = designs.knapsack(60)
    options = {"constraints": designs.overload, "args": data, "maximize": True}
    short = ar.Problem(designs.profits, [0] * 60, 1, integer=True, **options)
    declared = ar.Problem(designs.profits, variables=ar.Binary(60), **options)
    cases.assert_same(*(ar.minimize(problem, None, 1000, 2) for problem in (short, declared)))


@pytest.mark.xdist_group("nsga2")
def test_declared_reals_are_the_box():
    declared = ar.Problem(
        cases.objectives, variables=ar.Real(0, 1, shape=4), constraints=cases.constraints,
        args=cases.data(),
    )  # fmt: skip
    cases.assert_same(*(ar.minimize(p, QUICK, BUDGET, 2) for p in (declared, cases.problem())))


@pytest.mark.slow
def test_polish_moves_the_reals_alone_and_a_log_scale_by_its_size():
    problem = designs.every_kind()
    rough = ar.minimize(problem, QUICK, 2 * N)
    fine = ar.polish(problem, rough)
    others = np.isin(range(19), (13, 18), invert=True)
    np.testing.assert_array_equal(fine.x[..., others], rough.x[..., others])
    assert np.median(abs(np.log10(fine.x[..., 13]) + 4)) < 0.01
