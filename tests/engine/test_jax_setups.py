"""Ordinary ways of using JAX, and odd ones that must not abort the process."""

import contextlib

import cases
import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from cases import QUICK, N

import argrde_jax as ar

pytestmark = pytest.mark.xdist_group("own")

STEADY = ar.get_algorithm("moead-de", pop_size=N)


def plain(x):
    return x[0], 1 - x[0] + x[1]


def solve(fn=plain, algorithm=QUICK, batch_args=None, **options):
    problem = ar.Problem(fn, [0] * 4, 1, **options)
    return ar.minimize(problem, algorithm, 4 * N, 3, batch_args=batch_args)


def network(seed):
    return eqx.nn.MLP(4, 2, 8, 1, key=jax.random.key(seed))


def assert_values(result, fn):
    np.testing.assert_allclose(result.f[-1], jax.vmap(fn)(result.x[-1]), rtol=1e-5, atol=1e-6)


def test_an_equinox_module_is_a_function_or_data():
    assert_values(solve(network(0)), network(0))
    assert_values(solve(lambda x, m: m(x), args=network(1)), network(1))
    problem = ar.Problem(lambda x, m: m(x), [0] * 4, 1, args=network(1))
    found = jax.jit(lambda p: p.evaluate(jnp.ones(4)))(problem.with_args(network(2)))
    np.testing.assert_allclose(found, network(2)(jnp.ones(4)), rtol=1e-5)


def test_a_family_of_equinox_modules():
    family = eqx.filter_vmap(network)(jnp.arange(2))
    result = solve(lambda x, m: m(x), args=network(0), batch_args=family)
    np.testing.assert_allclose(result.f[1, 0], jax.vmap(network(1))(result.x[1, 0]), atol=1e-6)


def test_keys_text_and_sizes_in_args():
    def fn(x, a):
        noise = jax.random.uniform(a["key"], (a["n"],))
        return jnp.stack([getattr(jnp, a["kind"])(x[0]), noise.sum() - x[0]])

    args = {"key": jax.random.key(1), "spare": jax.random.key(2), "kind": "sin", "n": 3}
    assert_values(solve(fn, args=args), lambda x: fn(x, args))
    with pytest.raises(ar.InputError, match="can vary only arrays"):
        solve(lambda x, a: plain(x), args=["a"], batch_args=[np.array(["a", "b"])])


@pytest.mark.parametrize("transform", [jax.vmap, jax.jit, jax.grad])
@pytest.mark.parametrize("in_args", [False, True])
def test_minimize_under_a_transformation_points_to_what_works(transform, in_args):
    def best(a):
        if in_args:
            return solve(lambda x, a: (x[0], a - x[0]), args=a).f.sum()
        return solve(lambda x: (x[0], a - x[0])).f.sum()

    with pytest.raises(ar.InputError, match=r"batch_args.*solve"):
        transform(best)(jnp.ones(2) if transform is jax.vmap else 1.0)


@pytest.mark.parametrize("mode", [jax.debug_nans, jax.debug_infs])
@pytest.mark.parametrize("host", [False, True])
def test_debugging_modes_raise_no_false_alarm(mode, host):
    expected = solve(host=host)
    with mode(True):
        result = solve(host=host)
        score = ar.indicators.igd_plus(result, cases.FRONT)
    cases.assert_same(result, expected)
    assert np.isfinite(score).all()


@pytest.mark.parametrize("algorithm", [QUICK, STEADY], ids=["split", "fused"])
def test_debug_nans_names_the_operation_in_the_users_function(algorithm):
    def root(x):
        return jnp.sqrt(x[0] - 0.1)

    for options in ({"fn": lambda x: (root(x), x[1])}, {"constraints": root}):
        with jax.debug_nans(True), pytest.raises(FloatingPointError, match=r"(?s)sqrt.*at x = "):
            solve(algorithm=algorithm, **options)


def test_disable_jit_runs_the_function_as_python():
    seen = []
    problem = ar.Problem(lambda x: seen.append(x) or x[:, :2], [0] * 4, 1, vectorized=True)
    with jax.disable_jit():
        result = ar.minimize(problem, QUICK, 2 * N)
    assert not isinstance(seen[-1], jax.core.Tracer)
    cases.assert_same(result, ar.minimize(problem, QUICK, 2 * N))


def test_an_exception_in_a_callback_arrives_and_the_work_is_saved(tmp_path):
    left = [4]

    def simulate(x):
        left[0] -= len(x) == N
        if not left[0]:
            raise RuntimeError("the licence ran out")
        return np.asarray(x)[:, :2]

    problem = ar.Problem(
        lambda x: jax.pure_callback(simulate, x[:, :2], x), [0] * 4, 1, vectorized=True
    )
    with pytest.raises(Exception, match="licence"), contextlib.redirect_stderr(None):
        ar.minimize(problem, QUICK, 9 * N, checkpoint=tmp_path / "c")
    assert ar.load(tmp_path / "c").evaluations == [3 * N]


DEVICES = """
import cases, jax, jax.numpy as jnp, numpy as np, argrde_jax as ar
from jax.sharding import AxisType, NamedSharding, PartitionSpec as P

def run(fn, **options):
    result = ar.minimize(ar.Problem(fn, [0] * 4, 1, **options), cases.QUICK, 96, 3)
    ar.indicators.igd_plus(result, cases.FRONT)
    return result.f

def fit(x, data):
    return jnp.mean((data - x[0]) ** 2), x.sum()

data = np.linspace(0, 1, 8, dtype=np.float32)
expected = run(fit, args=data)
for kind in (AxisType.Explicit, AxisType.Auto):
    mesh = jax.make_mesh((2,), ("data",), axis_types=(kind,))
    split = jax.device_put(data, NamedSharding(mesh, P("data")))
    place = jax.sharding.reshard if kind == AxisType.Explicit else jax.lax.with_sharding_constraint
    with jax.set_mesh(mesh):
        whole = jnp.asarray(data) + 0
        found = [
            run(fit, args=data), run(fit, args=whole), run(fit, args=split),
            run(lambda x: fit(x, split)), run(lambda x: fit(x, whole)),
            run(lambda x, a: fit(x, place(a, P("data"))), args=data),
        ]
    np.testing.assert_allclose(found, [expected] * len(found), rtol=1e-5)

used, call = set(), jax.stages.Compiled.__call__
jax.stages.Compiled.__call__ = lambda *a: used.update((out := call(*a))[0].devices()) or out
with jax.default_device(jax.devices()[1]):
    np.testing.assert_array_equal(run(fit, args=jax.device_put(data, jax.devices()[0])), expected)
print([device.id for device in used])
"""


@pytest.mark.slow
@pytest.mark.xdist_group("nsga2")
def test_meshes_sharded_data_and_the_default_device():
    assert cases.finish(cases.start("-c", DEVICES, JAX_NUM_CPU_DEVICES="2")) == "[1]\n"


# XLA would take the whole test process down with it.
ODD = """
import cases, jax, jax.numpy as jnp, numpy as np, argrde_jax as ar

t, unused = jnp.linspace(0, 1, 5000), jnp.ones(500)
def discarding(x):
    return (jnp.mean((t - x[0]) ** 2), (unused - x[0]).sum())[0], x.sum()

odd = [np.zeros(0), jax.random.key(0), np.float16(1), 1j, np.int8(3), True, jnp.bfloat16(1)]
problems = [
    (discarding, {}),
    (lambda x: jnp.ones(2), {}),
    (lambda x, a: x[:2], {"args": odd}),
    (lambda x, a: x[:2] + 0 * a[0] + a[1].sum(), {"args": [7, np.zeros((0, 3))]}),
    (lambda x, a: abs(x[:2] * a[3]) + a[2] * a[4], {"args": odd}),
    (lambda x: jnp.fft.rfft(jnp.sort(x).at[0].add(1)).real[:2], {}),
]
for fn, options in problems:
    problem = ar.Problem(fn, [0] * 4, 1, **options)
    result = ar.minimize(problem, cases.QUICK, 48)
    np.testing.assert_allclose(result.f, problem.evaluate(result.x), rtol=1e-4, atol=1e-5)

def solving(x):  # two launches of this at once would leave XLA's threads waiting for each other
    systems = jnp.eye(2) + x.reshape(2, 2) * t[:400, None, None] / 4
    return jnp.linalg.solve(systems, jnp.ones((400, 2, 1))).mean((0, 2))

ar.minimize(ar.Problem(solving, [0] * 4, 1), cases.QUICK, 960, 4)

zeros, everyone = np.zeros((16, 2), np.float32), np.ones(16, bool)
assert jax.jit(lambda k: ar.ops.nondominated_ranks(zeros, everyone, k))(16).sum() == 0
assert jax.jit(lambda f: ar.ops.prune(f, 4, everyone, everyone))(t[:32].reshape(16, 2)).sum() == 4
product = lambda other, own: jnp.ones((2, 2)) @ own @ jnp.eye(16) + other[:, None]
from argrde_jax.ops._array import pairwise
total = lambda f: pairwise.total(lambda a, b: product(a, b)[0], f, f, everyone)
assert jax.jit(total)(zeros.T + 1)[0] == 48
"""


@pytest.mark.slow
@pytest.mark.xdist_group("odd")
@pytest.mark.parametrize("hoisted", ["0", "1"])
def test_no_input_aborts_or_hangs_the_process(hoisted):
    process = cases.start("-c", ODD + "print('whole')", JAX_USE_SIMPLIFIED_JAXPR_CONSTANTS=hoisted)
    assert cases.finish(process) == "whole\n"
