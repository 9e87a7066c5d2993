"""The README's picture of fronts: `scripts/bench fronts --write`.

Both sides get pymoo's function. Each shows its median run of 15 by IGD+, at 20,000 evaluations.
"""

import numpy as np
from matplotlib.figure import Figure
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.optimize import minimize
from pymoo.problems import get_problem

import argrde_jax as ar
from benchmarks.common import picture

SEEDS, BUDGET, SIZE = 15, 20_000, 100
PROBLEMS = {
    "ZDT3, in pieces": ("zdt3", {}),
    "MW6, constrained": ("mw6", {}),
    "DTLZ2": ("dtlz2", {"n_obj": 3, "n_var": 12}),
    "WFG1, where both fall short": ("wfg1", {"n_obj": 2, "n_var": 24}),
}
COLOURS = {"pymoo's NSGA-II": "#d9822b", "the default": "#1f63b5"}


def main() -> None:
    figure = Figure(figsize=(12, 3.4), layout="constrained")
    for place, (title, (name, sizes)) in enumerate(PROBLEMS.items(), 1):
        problem, true = get_problem(name, **sizes), ar.get_problem(name, **sizes).reference_front()
        result = ar.minimize(ar.from_pymoo(problem), ar.ArRGDEMOPlus(SIZE), BUDGET, SEEDS)
        theirs = [minimize(problem, NSGA2(SIZE), ("n_eval", BUDGET), seed=s) for s in range(SEEDS)]
        sides = [run.F for run in theirs], [result.front(run)[1] for run in range(SEEDS)]
        ax = figure.add_subplot(1, 4, place, projection="3d" if problem.n_obj == 3 else None)
        if problem.n_obj == 2:
            ax.scatter(*true.T, s=0.5, color="#b8bec6", linewidths=0, label="true front")
        else:
            ax.view_init(25, 45)
            ax.set(xticks=[0, 1], yticks=[0, 1], zticks=[0, 1])
        for (label, colour), fronts, marker in zip(COLOURS.items(), sides, "xo", strict=True):
            scores = [float(ar.indicators.igd_plus(f, true)) for f in fronts]
            middle = np.argsort(scores)[SEEDS // 2]
            text = f"{label}: {scores[middle]:.2g}"
            ax.scatter(*fronts[middle].T, s=9, color=colour, marker=marker, lw=0.7, label=text)
            print(title, text)
        ax.set_title(title)
        ax.legend(fontsize=8, loc="lower left" if name == "mw6" else "upper right")
    picture("fronts", figure)


if __name__ == "__main__":
    main()
