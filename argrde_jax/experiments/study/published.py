"""Finding the paper's figures for a result."""

from argrde_jax.algorithms import get_algorithm
from argrde_jax.evaluate.data import digest
from argrde_jax.problems.suites import paper
from argrde_jax.results.result import Result
from argrde_jax.store.configuration import describe_algorithm


def published_figures(result: Result) -> dict[str, tuple[float, float]]:
    """Mean and deviation of "igd_plus" and "hv", if the run had the paper's settings."""
    problem, options = result.config["problem"], result.config["algorithm"]
    key = (problem["benchmark"], problem["n_obj"])
    size = (problem["n_var"], options["pop_size"], result.config["evaluations"])
    figures = {
        score: paper.published()[(score, *key, options["name"])]
        for score in ("igd_plus", "hv")
        if (score, *key, options["name"]) in paper.published()
    }
    if not figures or paper.instances()[key] != size or "polish_steps" in result.config:
        return {}
    default = get_algorithm(options["name"]).sized(problem["n_var"], problem["n_obj"])
    is_whole = result.evaluations.min() > size[2] - size[1]
    is_plain = result.config.get("initial") == digest(None)
    is_plain &= not result.witness.get("is_own_algorithm")
    return figures if is_whole and is_plain and options == describe_algorithm(default) else {}
