"""`argrde list`."""

from argrde_jax.algorithms import ALGORITHMS, DEFAULT, get_algorithm
from argrde_jax.algorithms.genetic import KINDS
from argrde_jax.cli import options, output
from argrde_jax.problems.registry import BENCHMARKS
from argrde_jax.problems.suites.benchmark import Benchmark


def _variables(benchmark: Benchmark) -> int | str:
    """The default number, or how it goes with the number M of objectives."""
    n_var = benchmark.default_n_var
    if benchmark.n_obj:
        return n_var(benchmark.n_obj)
    slope = n_var(4) - n_var(3)
    rest = n_var(3) - 3 * slope
    rule = f"{slope if slope > 1 else ''}M + {rest}"
    return rule if n_var(2) == 2 * slope + rest else f"{rule}, at least {n_var(2)}"


def catalogue(json: options.Json = False) -> None:
    """List the built-in problems, and the algorithms and parts with their options."""
    problems = {
        name: {
            "n_obj": b.n_obj,
            "n_var": b.default_n_var(b.n_obj or 3),
            "n_constraints": b.n_constraints,
        }
        for name, b in BENCHMARKS.items()
    }
    algorithms = {
        name: {k: getattr(v, "label", v) for k, v in get_algorithm(name).options().items()}
        for name in ALGORITHMS
    }
    parts = {
        option: {name: list(part().options()) for name, part in kind.built_in().items()}
        for option, kind in KINDS.items()
    }
    if json:
        revisions = {name: get_algorithm(name).revision for name in ALGORITHMS}
        return output.print_json(
            {"problems": problems, "algorithms": algorithms, "default": DEFAULT}
            | {"revisions": revisions, "parts": parts}
        )
    rows = [
        [name, b.n_obj or "any M (3)", _variables(b), b.n_constraints]
        for name, b in BENCHMARKS.items()
    ]
    output.print_rows([["problem", "objectives", "variables", "constraints"], *rows])
    print()
    rows = [
        [name + " (default)" * (name == DEFAULT), get_algorithm(name).revision, " ".join(o)]
        for name, o in algorithms.items()
    ]
    output.print_rows([["algorithm", "revision", "options"], *rows])
    print()
    rows = [[k, kind, " ".join(o)] for kind, named in parts.items() for k, o in named.items()]
    output.print_rows([["part of ga", "kind", "options"], *rows])
