"""`repair=`: what is evaluated is what is kept, in every way of running."""

import cases
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import QUICK, N

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("repair")

PLUS = ar.ArRGDEMOPlus(pop_size=N)
WORTH = np.random.default_rng(0).random((30, 2))
VARIABLES = {"picks": ar.Binary(30), "rate": ar.Real(1e-5, 1, log=True)}


def objectives(x, most):
    return -(x["picks"] @ WORTH) - x["rate"]


def first_few(x, most):
    xp = np if isinstance(x["picks"], np.ndarray) else jnp
    return {
        "picks": x["picks"] & (x["picks"].cumsum() <= most),
        "rate": xp.minimum(x["rate"], 0.003),
    }


def build(repair=first_few, fn=objectives, **options):
    return ar.Problem(fn, variables=VARIABLES, repair=repair, args=np.int32(4), **options)


def assert_repaired(x, f, most=4):
    x, f = np.asarray(x), np.asarray(f)
    assert x[..., :30].sum(-1).max() == most and 0.00299 < x[..., 30].max() <= np.float32(0.003)
    np.testing.assert_allclose(f, -(x[..., :30] @ WORTH) - x[..., 30:], rtol=1e-5)


@pytest.mark.slow
def test_both_forms_evaluate_and_keep_the_repaired_point():
    split, fused = (ar.minimize(build(), PLUS, 40 * N, 3, fuse=fuse) for fuse in (False, True))
    assert_repaired(split.x, split.f)
    cases.assert_same(split, fused)


@pytest.mark.slow
def test_each_member_of_a_family_is_repaired_with_its_own_data():
    for host in (False, True):
        result = ar.minimize(build(host=host), PLUS, 5 * N, 2, batch_args=np.int32([2, 7]))
        for member, most in enumerate((2, 7)):
            assert_repaired(result.x[member], result.f[member], most)


def test_a_host_function_sees_only_repaired_points_and_few_are_asked_for_twice():
    seen = []

    def watched(x, most):
        seen.append((*x["picks"], x["rate"]))
        return objectives(x, most)

    ar.minimize(build(fn=watched, host=True), PLUS, 50 * N)
    assert len(seen) - 6 <= len(set(seen)) > 0.9 * 50 * N  # a few look for undeclared noise
    assert max(sum(point[:30]) for point in seen) == 4


def test_solve_repairs_under_vmap():
    algorithm = ar.get_algorithm("moead-de", pop_size=N)
    run = jax.vmap(
        lambda most: ar.solve(build().with_args(most), algorithm, jax.random.key(0), 300)
    )
    x, f, _ = run(jnp.array([3, 5]))
    for member, most in enumerate((3, 5)):
        assert_repaired(x[member], f[member], most)


@pytest.mark.parametrize("host", [False, True])
def test_ask_gives_repaired_points_and_its_state_can_be_stored(host, tmp_path):
    problem = build(fn=None, host=host, n_obj=2)
    fresh = state = QUICK.init(
        jax.random.key(0), problem, initial={"picks": [True] * 30, "rate": 1}
    )
    ask, tell = jax.jit(QUICK.ask), jax.jit(QUICK.tell)
    for _ in range(3):
        x, state = ask(state)
        state = tell(state, build().evaluate(x))
        ar.save_state(tmp_path / "state", state)
        state = ar.load_state(tmp_path / "state", fresh)
    assert_repaired(*QUICK.result(state)[:2])


def test_a_repair_of_a_box_needs_no_data_and_may_take_a_batch():
    problem = ar.Problem(
        lambda x: x[:, :2] - x[:, 2:], [0] * 4, 1, repair=lambda x: jnp.sort(x, 1), vectorized=True
    )
    result = ar.minimize(problem, QUICK, 5 * N)
    assert (np.diff(result.x) >= 0).all()
    with pytest.raises(ar.InputError, match="polish cannot follow a repair"):
        ar.polish(problem, result)


@pytest.mark.parametrize("host", [False, True])
@pytest.mark.parametrize(
    ("repair", "words"),
    [
        (lambda x: x | {"rate": x["rate"] + 1}, "rate = .*outside its bounds"),
        (lambda x: x | {"rate": x["rate"] * np.nan}, "rate = nan"),
        (lambda x: x | {"picks": x["picks"] / 2}, r"picks\[\d+\] = 0.5"),
        (lambda x: x | {"picks": x["picks"][1:]}, r"shape of picks from \(30,\) to \(29,\)"),
        (lambda x: {"rate": x["rate"]}, "structure.*picks"),
        (lambda x: None, "repair returned None"),
    ],
)
def test_a_faulty_repair_fails_when_the_problem_is_built(repair, words, host):
    with pytest.raises(ar.InputError, match=words):
        build(repair, host=host)


def test_a_repair_that_breaks_a_permutation_is_named():
    with pytest.raises(ar.InputError, match=r"repair.*route = .*no permutation"):
        ar.Problem(
            None, variables={"route": ar.Permutation(5)}, n_obj=2,
            repair=lambda x: {"route": x["route"].at[0].set(0)},
        )  # fmt: skip


@pytest.mark.parametrize("host", [False, True])
def test_a_repair_that_leaves_the_space_late_stops_the_run(host):
    def repair(x):
        return x | {"rate": x["rate"] + 2 * x["picks"].all()}

    problem = build(repair, host=host)
    with pytest.raises(ar.InputError, match=r"repair gave a point with rate = [23]"):
        ar.minimize(problem, PLUS, 100 * N)


def test_a_checkpoint_goes_on_with_its_own_repair_alone(tmp_path):
    ar.minimize(build(), PLUS, 10 * N, 3, checkpoint=tmp_path / "run")
    with pytest.raises(ar.InputError, match="repair was True"):
        ar.minimize(build(None), PLUS, 40 * N, 3, checkpoint=tmp_path / "run")
    resumed = ar.minimize(build(), PLUS, 40 * N, 3, checkpoint=tmp_path / "run")
    cases.assert_same(resumed, ar.minimize(build(), PLUS, 40 * N, 3))
    with pytest.raises(ar.InputError, match="code of repair has changed"):
        ar.minimize(build(lambda x: x), PLUS, 40 * N, 3, checkpoint=tmp_path / "run")
