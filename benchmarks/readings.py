"""Other readings of the paper, where the default misses: `scripts/bench readings`."""

import argrde_jax as ar
from argrde_jax.algorithms.start import default_pop_size
from argrde_jax.problems.suites import paper
from benchmarks.common import publish, table

MISSES = [
    ("uf10", 3),
    ("maf3", 10),
    ("maf4", 5),
    ("maf4", 8),
    ("maf4", 10),
    ("maf7", 8),
    ("maf7", 10),
]
SEEDS = range(100, 130)


def main() -> None:
    rows = []
    for name, n_obj in MISSES:
        readings = {
            "default": {},
            "`nearest`": {"truncation": "nearest"},
            "`corners`": {"nadir": "corners"},
            "forced crossover": {"force_crossover": True},
            "N M divisions": {"divisions": default_pop_size(n_obj) * n_obj},
        }
        problem, settings = ar.get_problem(name, n_obj), list(readings.values())
        scores = ar.sweep(problem, ar.ArRGDEMO(), settings, seeds=SEEDS, keep="scores").scores
        mean, deviation = paper.published()["igd_plus", name, n_obj, "ar-rgdemo"]
        figures = (*scores.mean(1), 1.05 * mean + deviation)
        rows.append([f"{name} ({n_obj})", *(f"{v / mean:.2f}" for v in figures)])
    publish("readings", table([["IGD+ / published", *readings, "holds up to"], *rows]))


if __name__ == "__main__":
    main()
