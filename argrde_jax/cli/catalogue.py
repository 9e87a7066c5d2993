"""`argrde list`."""

from argrde_jax.algorithms import ALGORITHMS, DEFAULT, get_algorithm
from argrde_jax.cli import options, output
from argrde_jax.problems.registry import BENCHMARKS


def catalogue(json: options.Json = False) -> None:
    """List the built-in problems, and the algorithms with their options."""
    problems = {
        name: {"n_obj": b.n_obj, "n_var": (b.n_obj or 3) - 1 + b.n_distance}
        for name, b in BENCHMARKS.items()
    }
    algorithms = {name: get_algorithm(name).options() for name in ALGORITHMS}
    if json:
        revisions = {name: get_algorithm(name).revision for name in ALGORITHMS}
        return output.print_json(
            {"problems": problems, "algorithms": algorithms, "default": DEFAULT}
            | {"revisions": revisions}
        )
    rows = [
        [
            name,
            b.n_obj or "any M (3)",
            problems[name]["n_var"] if b.n_obj else f"M + {b.n_distance - 1}",
        ]
        for name, b in BENCHMARKS.items()
    ]
    output.print_rows([["problem", "objectives", "variables"], *rows])
    print()
    rows = [
        [name + " (default)" * (name == DEFAULT), get_algorithm(name).revision, " ".join(o)]
        for name, o in algorithms.items()
    ]
    output.print_rows([["algorithm", "revision", "options"], *rows])
