"""What `polish` gains: `scripts/bench polishing`."""

import argrde_jax as ar
from benchmarks.common import publish, table, timed


def main() -> None:
    rows = [["problem", "evaluations", "IGD+ before", "after", "points moved", "seconds"]]
    for name in ("uf1", "dtlz2"):
        problem = ar.get_problem(name)
        for evaluations in (3_000, 100_000):
            result = ar.minimize(problem, ar.ArRGDEMO(), evaluations, seeds=10)
            better = ar.polish(problem, result)
            seconds, _ = timed(lambda p=problem, r=result: ar.polish(p, r))
            scores = (
                ar.indicators.igd_plus(r, problem.reference_front()) for r in (result, better)
            )
            moved = (better.f != result.f).any(-1).mean()
            figures = (*(f"{s.mean():.4f}" for s in scores), f"{moved:.0%}", f"{seconds:.1f}")
            rows.append([name, f"{evaluations:,}", *figures])
    publish("polishing", table(rows))


if __name__ == "__main__":
    main()
