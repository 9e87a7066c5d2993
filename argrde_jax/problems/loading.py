"""Finding a problem by the text that names it: `zdt1`, or `my_file.py:problem`."""

import importlib.util
import inspect
import sys
from pathlib import Path

from argrde_jax.errors import InputError, unknown
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.pymoo_adapter import from_pymoo
from argrde_jax.problems.registry import get_problem


def _module_names(path: Path) -> dict[str, object]:
    loaded = sys.modules.get(path.stem)
    is_taken = loaded is not None and getattr(loaded, "__file__", None) != str(path)
    spec = importlib.util.spec_from_file_location("_argrde_" * is_taken + path.stem, path)
    assert spec is not None
    # Registered and on the path, so that it finds its neighbours and a process pool finds it.
    module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
    if str(path.parent) not in sys.path:
        sys.path.insert(0, str(path.parent))
    try:  # from the source: Python's stored bytecode misses an edit within the same second
        code = compile(path.read_bytes(), str(path), "exec", dont_inherit=True)
    except (SyntaxError, ValueError) as error:
        raise InputError(f"{path} is not valid Python: {error}") from None
    exec(code, vars(module))
    return vars(module)


def defined_in(folder: Path, file: str, name: str) -> object:
    """Run a Python file, and take one of its names."""
    if not (folder / file).is_file():
        raise InputError(f"there is no file {folder / file}")
    names = _module_names((folder / file).resolve())
    if name not in names:
        raise unknown(f"name in {file}:", name, (key for key in names if not key.startswith("_")))
    return names[name]


def find_problem(
    text: str, n_obj: int | None = None, n_var: int | None = None, folder: Path = Path()
) -> Problem:
    """A benchmark, or what a Python file defines: a problem, or a function that returns one."""
    file, _, name = text.rpartition(":") if not text.endswith(".py") else (text, "", "problem")
    if not file.endswith(".py"):
        return get_problem(text, n_obj, n_var)
    if n_obj is not None or n_var is not None:
        raise InputError(f"n_obj and n_var size a benchmark; {text} has its own size")
    found = defined_in(folder, file, name)
    if callable(found) and _takes_no_arguments(found):
        found = found()
    if hasattr(found, "n_ieq_constr"):
        return from_pymoo(found)
    if not isinstance(found, Problem):
        raise InputError(
            f"{text} is a {type(found).__name__}; wrap it as Problem(fn, lower, upper)"
        )
    return found


def _takes_no_arguments(fn: object) -> bool:
    try:
        inspect.signature(fn).bind()  # type: ignore[arg-type]
    except (TypeError, ValueError):
        return False
    return True
