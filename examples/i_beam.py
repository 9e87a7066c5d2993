"""Design a steel I-beam that is light and stiff, with stress limits and whole-millimetre plates.

Run it with `python examples/i_beam.py`, or `argrde run examples/i_beam.py:problem`.
"""

from typing import Any

import argrde_jax as ar

SPAN, LOAD = 6000.0, 80e3  # mm, and N at the middle
MODULUS, YIELD, DENSITY = 210e3, 235.0, 7.85e-6  # MPa, MPa, kg/mm^3


def inertia(beam: dict[str, Any]) -> Any:
    inner = beam["height"] - 2 * beam["flange"]
    return (beam["width"] * beam["height"] ** 3 - (beam["width"] - beam["web"]) * inner**3) / 12


def objectives(beam: dict[str, Any]) -> tuple[Any, Any]:
    area = 2 * beam["width"] * beam["flange"] + (beam["height"] - 2 * beam["flange"]) * beam["web"]
    return DENSITY * area * SPAN, LOAD * SPAN**3 / (48 * MODULUS * inertia(beam))


def limits(beam: dict[str, Any]) -> tuple[Any, ...]:
    stress = LOAD * SPAN / 4 * beam["height"] / 2 / inertia(beam)
    # The last two keep the plates thick enough not to buckle.
    return (
        stress / YIELD - 1,
        beam["height"] / beam["web"] / 72 - 1,
        beam["width"] / beam["flange"] / 18 - 1,
    )


problem = ar.Problem(
    objectives,
    lower={"height": 150, "width": 80, "web": 3, "flange": 5},
    upper={"height": 600, "width": 300, "web": 20, "flange": 30},
    integer={"height": False, "width": False, "web": True, "flange": True},
    constraints=limits,
    objective_names=["mass (kg)", "deflection (mm)"],
    name="I-beam",
)

if __name__ == "__main__":
    result = ar.minimize(problem, evaluations=20_000, seeds=4)
    x, f = result.knee()
    print("knee:", {name: round(float(v), 1) for name, v in problem.unflatten(x).items()}, f)
    ax = result.plot()
    ax.annotate("knee", f, (25, 25), textcoords="offset points", arrowprops={"arrowstyle": "->"})
    ax.figure.savefig("i_beam.png")
