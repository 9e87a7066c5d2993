"""Tune a PID controller for three masses on a spring in one call, trading error against effort."""

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
from jax import Array, lax

import argrde_jax as ar

STEP, STEPS = 0.04, 200  # seconds, for 8 in all


def simulate(gains: dict[str, Array], mass: Array) -> tuple[Array, Array]:
    """Position and force after the target jumps to 1, by semi-implicit Euler steps."""

    def step(state: Array, _: None) -> tuple[Array, tuple[Array, Array]]:
        position, speed, integral = state
        force = gains["p"] * (1 - position) + gains["i"] * integral - gains["d"] * speed
        speed += STEP * (force - position - 0.3 * speed) / mass
        state = jnp.stack([position + STEP * speed, speed, integral + STEP * (1 - position)])
        return state, (position, force)

    return lax.scan(step, jnp.zeros(3), length=STEPS)[1]


def objectives(gains: dict[str, Array], mass: Array) -> tuple[Array, Array]:
    position, force = simulate(gains, mass)
    return STEP * jnp.abs(1 - position).sum(), jnp.abs(force).max()


def overshoot(gains: dict[str, Array], mass: Array) -> Array:
    return simulate(gains, mass)[0].max() - 1.05


problem = ar.Problem(
    objectives,
    lower={"p": 0.5, "i": 0, "d": 0},
    upper={"p": 20, "i": 10, "d": 15},
    constraints=overshoot,
    args=1.0,
    objective_names=["integrated error", "peak force"],
)

if __name__ == "__main__":
    masses = np.array([0.5, 1.5, 4.0])
    result = ar.minimize(problem, evaluations=10_000, seeds=2, batch_args=masses)
    figure, (fronts, responses) = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
    for k, mass in enumerate(masses):
        gains = problem.unflatten(result.knee(k, 0)[0])
        print(f"mass {mass}:", {name: round(float(v), 2) for name, v in gains.items()})
        fronts.scatter(*result.front(k, 0)[1].T, s=8, label=f"mass {mass}")
        responses.plot(STEP * np.arange(STEPS), simulate(gains, mass)[0])
    fronts.set(xlabel="integrated error", ylabel="peak force", title="fronts")
    fronts.legend()
    responses.set(xlabel="seconds", ylabel="position", title="response at each knee")
    figure.savefig("controller.png")
