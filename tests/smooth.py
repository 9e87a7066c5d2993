"""One differentiable problem of rotated variables, whose data can change it in many ways."""

import functools

import jax
import jax.numpy as jnp
import moocore
import numpy as np

import argrde_jax as ar

N, D, BUDGET = 25, 40, 7500  # a population that leaves one evaluation beside the reverse passes
DEFAULT = ar.ArRGDEMOPlus(N)
CONVEX, CONCAVE, BROKEN = range(3)
AXES = np.linalg.qr(np.random.default_rng(0).normal(size=(D, D)))[0]
PLAIN = {
    "shape": CONCAVE, "unit": np.ones(D), "scale": [1, 1], "shift": [0, 0], "slope": 1, "hole": 2,
    "walls": [-9, 9], "wall_scale": [1, 1],
}  # fmt: skip


def curve(shape, t, xp=np):
    broken = 1 - t - 0.1 * xp.sin(6 * np.pi * t)
    return xp.where(shape == CONVEX, (1 - t) ** 2, xp.where(shape == CONCAVE, 1 - t**2, broken))


@jax.custom_vjp
def misreported(x, factor):
    """`x`, with its slope multiplied."""
    return x


misreported.defvjp(lambda x, factor: (x, factor), lambda factor, slope: (slope * factor, None))


def rotated(x, a):
    return (x / a["unit"] - 0.45) @ AXES


def objectives(x, a):
    """The second is maximised."""
    z = rotated(misreported(x, a["slope"]), a)
    t, off = 0.5 + 0.5 * jnp.sin(2 * z[0]), jnp.sum(np.geomspace(0.1, 3, D - 1) * z[1:] ** 2)
    f = jnp.stack([t + off, -curve(a["shape"], t, jnp) - off]) * a["scale"] + a["shift"]
    return jnp.where(x[3] > a["hole"], jnp.nan, f)


def walls(x, a):
    """The second rotated variable lies between two values, and costs a tenth of its square."""
    return (a["walls"] - rotated(x, a)[1]) * np.array([1, -1]) * a["wall_scale"]


def data(**changes):
    return {name: np.array(value, np.float32) for name, value in (PLAIN | changes).items()}


def build(fn=objectives, lower=0, upper=(1,) * D, **options):
    usual = {"constraints": walls, "args": data(), "differentiable": True}
    return ar.Problem(fn, lower, upper, maximize=[False, True], **usual | options)


_plain = functools.cache(build)


def problem(**changes):
    return _plain().with_args(data(**changes))


def distances(result, shape=CONCAVE, scale=1, shift=0, off=0):
    """Each run's IGD+, in the plain problem's units."""
    t = np.linspace(0, 1, 500)
    front = moocore.filter_dominated(np.c_[t, curve(shape, t)]) + off
    fronts = (result.front(run)[1] for run in np.ndindex(result.evaluations.shape))
    return np.array([moocore.igd_plus((f - shift) / scale * [1, -1], front) for f in fronts])


def share_of_passes(result):
    """Of each run's generations, for `keep="all"`."""
    points = np.array([len(result.evaluated(run)[0]) for run in range(len(result.seeds))])
    return (result.evaluations - points) / (2 * (N // 3)) / (result.evaluations / N)
