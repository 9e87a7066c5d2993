"""Fit a curve with as few Gaussian bumps as possible: validation error against model size."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from jax import Array

import argrde_jax as ar

MOST = 8
t = np.linspace(0, 1, 120)
y = np.sin(14 * t**2) * np.exp(-t) + np.random.default_rng(0).normal(0, 0.05, len(t))


def predict(model: dict[str, Array], t: Array, y: Array) -> Array:
    """The search places the bumps; ridge regression on every other point sets their heights."""
    bumps = jnp.exp(-(((t[:, None] - model["centre"][None]) / model["width"][None]) ** 2))
    bumps *= (jnp.arange(MOST) < model["size"])[None]
    seen = bumps[::2]
    return bumps @ jnp.linalg.solve(seen.T @ seen + 1e-3 * jnp.eye(MOST), seen.T @ y[::2])


def objectives(model: dict[str, Array], data: tuple[Array, Array]) -> tuple[Array, Array]:
    return model["size"], jnp.sqrt(jnp.mean((predict(model, *data) - data[1])[1::2] ** 2))


problem = ar.Problem(
    objectives,
    lower={"size": 1, "centre": np.zeros(MOST), "width": 0.02},
    upper={"size": MOST, "centre": 1, "width": np.full(MOST, 0.5)},
    integer={"size": True, "centre": False, "width": False},
    args=(t, y),
    objective_names=["bumps", "validation error"],
)

if __name__ == "__main__":
    result = ar.minimize(problem, evaluations=20_000)
    print(result.to_frame()[["bumps", "validation error"]])
    figure, (front, fit) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    result.plot(ax=front).set_title("front")
    model = problem.unflatten(result.knee()[0])
    fit.plot(t, y, ".", color="0.6")
    fit.plot(t, predict(model, t, y))
    fit.set_title(f"the knee: {model['size']:.0f} bumps")
    figure.savefig("small_model.png")
