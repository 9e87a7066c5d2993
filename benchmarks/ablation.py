"""Ar-RGDEMO+ without each of its parts, on the development set: `scripts/bench ablation`.

The set is the paper's families at sizes and seeds that no reported comparison uses.
"""

import numpy as np
from jax import Array
from scipy.stats import sem

import argrde_jax as ar
from argrde_jax.algorithms.portfolio import OPERATORS
from argrde_jax.indicators.sets import thinned
from argrde_jax.problems.registry import sharing_compilation
from benchmarks.common import publish, table

SEEDS, BUDGET = range(1000, 1012), 70_000
GROUPS = {  # objectives, variables, problems
    "M 2": (2, 20, "zdt1 zdt3 zdt4 uf1 uf2 uf3 uf4 uf5 uf6 uf7 imop1 imop2 imop3"),
    "M 3": (3, 20, "uf8 uf9 uf10 imop4 imop5 imop6 imop7 imop8 maf3 maf6 maf7"),
}


class Unprotected(ar.ArRGDEMOPlus):
    def protected(self, g: Array, front: Array) -> Array:
        return front & False


def without(name: str) -> ar.ArRGDEMOPlus:
    rest = tuple(operator for key, operator in OPERATORS.items() if key != name)
    return type(f"Without_{name}", (ar.ArRGDEMOPlus,), {"operators": rest})()


def main() -> None:
    variants = {
        "whole": ar.ArRGDEMOPlus(),
        "no scouts": ar.ArRGDEMOPlus(scout_share=0),
        "plain dominance": ar.ArRGDEMOPlus(trade_off=0),
        "fixed operator shares": ar.ArRGDEMOPlus(adaptation_rate=0),
        "no protected corners": Unprotected(),
        **{f"no `{name}` operator": without(name) for name in OPERATORS},
        "`ar-rgdemo`": ar.ArRGDEMO(),
    }
    logs: dict[str, dict[str, np.ndarray]] = {label: {} for label in variants}
    for n_obj, n_var, names in GROUPS.values():
        problems = {name: ar.get_problem(name, n_obj, n_var) for name in names.split()}
        for name, problem in sharing_compilation(problems).items():
            front = thinned(problem.reference_front(), 2000)
            for label, algorithm in variants.items():
                result = ar.minimize(problem, algorithm, BUDGET, SEEDS)
                logs[label][name] = np.log(ar.indicators.igd_plus(result, front))
    rows, whole = [["IGD+ / that of the whole", *GROUPS, "hurt most"]], logs.pop("whole")
    for label, found in logs.items():
        ratio = {name: value - whole[name] for name, value in found.items()}
        by_seed = (np.mean([ratio[n] for n in names.split()], 0) for *_, names in GROUPS.values())
        means = (f"{np.exp(v.mean()):.2f} ± {sem(v):.0%}" for v in by_seed)
        worst = max(ratio, key=lambda name, ratio=ratio: ratio[name].mean())
        rows.append([label, *means, f"{worst}: {np.exp(ratio[worst].mean()):,.1f}"])
    publish("ablation", table(rows))


if __name__ == "__main__":
    main()
