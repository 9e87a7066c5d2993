"""Finding an algorithm or a part by the text that names it: `nsga2`, or `my_file.py:Mine`."""

from pathlib import Path

from argrde_jax.algorithms import get_algorithm
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.genetic import KINDS
from argrde_jax.errors import InputError
from argrde_jax.problems.loading import defined_in


def find_algorithm(text: str, options: dict[str, object], folder: Path = Path()) -> Algorithm:
    """A built-in algorithm, or a subclass or an instance that a Python file defines."""
    options = {name: find_part(name, value, folder) for name, value in options.items()}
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
    return found.from_options(**options)


def find_part(option: str, value: object, folder: Path = Path()) -> object:
    """An option's value. For a part, a text such as `my_file.py:MyPart` gives what it names."""
    if option.rpartition(".")[2] not in KINDS or not isinstance(value, str):
        return value
    file, _, name = value.rpartition(":")
    return defined_in(folder, file, name) if file.endswith(".py") else value
