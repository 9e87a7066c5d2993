"""Train a small network on two losses that conflict: its error, and how much it bends."""

import jax
import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from jax import Array

import argrde_jax as ar

Layers = list[dict[str, Array]]

t = np.linspace(-1, 1, 60)
y = np.sin(4 * t) + np.random.default_rng(0).normal(0, 0.15, len(t))


def predict(layers: Layers, t: Array) -> Array:
    h = t[:, None]
    for layer in layers[:-1]:
        h = jnp.tanh(h @ layer["weights"] + layer["bias"][None])
    return (h @ layers[-1]["weights"])[:, 0] + layers[-1]["bias"]


def losses(layers: Layers, data: tuple[Array, Array]) -> tuple[Array, Array]:
    t, y = data
    fit = predict(layers, t)
    curvature = jnp.diff(fit, 2) / (t[1] - t[0]) ** 2
    return jnp.mean((fit - y) ** 2), jnp.mean(curvature**2)


upper = [{"weights": np.ones((n, m)), "bias": np.ones(m)} for n, m in [(1, 16), (16, 16), (16, 1)]]
problem = ar.Problem(
    losses,
    lower=jax.tree.map(np.negative, upper),
    upper=upper,
    args=(t, y),
    differentiable=True,
    objective_names=["squared error", "squared curvature"],
)

if __name__ == "__main__":
    result = ar.minimize(problem, evaluations=30_000)
    x, f = result.front()
    print(f"{problem.n_var} weights; squared error from {f[:, 0].min():.3f} to {f[:, 0].max():.3f}")
    figure, (front, fits) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    result.plot(ax=front).set_title("front")
    fits.plot(t, y, ".", color="0.6")
    for row in np.argsort(f[:, 0])[np.linspace(0, len(f) - 1, 5).astype(int)]:
        fits.plot(t, predict(problem.unflatten(x[row]), t))
    fits.set(title="five of its networks", xticks=[-1, 0, 1])
    figure.savefig("two_losses.png")
