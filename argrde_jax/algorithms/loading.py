"""Finding an algorithm by the text that names it: `nsga2`, or `my_file.py:MyAlgorithm`."""

from pathlib import Path

from argrde_jax.algorithms import get_algorithm
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.errors import InputError
from argrde_jax.problems.loading import defined_in


def find_algorithm(text: str, options: dict[str, object], folder: Path = Path()) -> Algorithm:
    """A built-in algorithm, or a subclass or an instance that a Python file defines."""
    if str(text).endswith(".py"):
        raise InputError(f"name the algorithm in the file, as in {text}:MyAlgorithm")
    file, _, name = str(text).rpartition(":")
    if not file.endswith(".py"):
        return get_algorithm(text, **options)
    found = defined_in(folder, file, name)
    if isinstance(found, Algorithm):
        return found.replace(**options)
    if not (isinstance(found, type) and issubclass(found, Algorithm)):
        raise InputError(f"{text} is a {type(found).__name__}, not a subclass of ar.Algorithm")
    return found(**options)  # type: ignore[arg-type]
