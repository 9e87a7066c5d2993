"""A host problem's functions as a `Simulator`, and the options that say how they are called."""

import numbers
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import jax
import numpy as np
from jaxtyping import PyTree

from argrde_jax._xla.machine import memory_limit
from argrde_jax._xla.precision import as_the_caller, caller_has_x64
from argrde_jax.errors import InputError, unknown, whole_number
from argrde_jax.host import records
from argrde_jax.host.executors import require_executor
from argrde_jax.host.pools import Hosting
from argrde_jax.host.simulation import Request, Simulation
from argrde_jax.host.simulator import Simulator
from argrde_jax.host.values import Parts
from argrde_jax.problems.data import for_python
from argrde_jax.problems.model import Model
from argrde_jax.problems.variables import Layout

_REMEMBERED_BYTES = 250  # roughly, for each point
_PLAIN = (type(None), bool, int, float, str, np.ndarray)


class Executor(Protocol):
    """The least that is needed. One with `submit`, or a Dask client, is used through that."""

    def map(self, fn: Callable[[Any], Any], jobs: list[Any], /) -> Iterable[Any]: ...


def checked_hosting(
    host: bool, executor: Executor | None, workers: object, timeout: Any, on_error: object
) -> dict[str, Any]:
    """The last four as a `Problem` keeps them."""
    if on_error not in ("raise", "skip"):
        raise unknown("value of on_error:", on_error, ("raise", "skip"))
    if executor is not None and not host:
        raise InputError("an executor calls Python functions; pass host=True with it")
    given = {"workers": workers, "timeout": timeout, "on_error": on_error == "skip" or None}
    for name in (name for name, value in given.items() if value is not None and not host):
        raise InputError(f"{name}= is for calls of Python functions; pass host=True with it")
    if executor is not None:
        require_executor(executor, may_only_map=True)
        if workers is not None:
            raise InputError("give workers= or executor=, not both: an executor has its own")
    if timeout is not None:
        is_number = isinstance(timeout, numbers.Real) and not isinstance(timeout, bool)
        if not (is_number and timeout > 0):
            raise InputError(f"timeout must be a positive number of seconds, not {timeout!r}")
        timeout = float(timeout) if timeout < 1e9 else None  # threads cannot wait any longer
    workers = None if workers is None else whole_number("workers", workers, 1, 4_096)
    return {"executor": executor, "workers": workers, "timeout": timeout, "on_error": on_error}


def _is_plain_data(layout: Layout) -> bool:
    """Whether a point holds nothing of the user's own making, so that it can travel alone."""

    def is_plain(tree: Any) -> bool:
        kind, keys = tree.node_data() or (None, None)
        is_known = kind in (None, type(None), list, tuple, dict)
        are_names = kind is not dict or all(type(key) in _PLAIN for key in keys or ())
        return is_known and are_names and all(map(is_plain, tree.children()))

    options = [v for type in layout.types if type.options for v in type.options.values]
    are_plain = all(type(option) in _PLAIN for option in options)
    return are_plain and not layout.functions and is_plain(layout.tree)


def simulator_of(
    model: Model,
    hosting: Hosting,
    data: Sequence[PyTree],
    n_obj: int | None,
    thorough: float | None = None,
) -> Simulator:
    """`data` holds the `args` of each member of a family. `thorough` is as in `Simulator`."""
    if model.objectives is None:
        raise InputError("this problem has no function; evaluate it yourself with ask and tell")
    # Unflattening needs JAX, which a new process would take seconds to import.
    is_done_here = hosting.is_spread and _is_plain_data(model.layout)
    is_done_here &= not (model.vectorized and model.skips_infeasible)
    unflatten = model.layout.unflatten
    simulation = Simulation(
        model.objectives,
        model.constraints,
        model.equalities,
        [(for_python(args),) * model.takes_args for args in data],
        None if is_done_here else unflatten,
        model.tolerance,
        model.skips_infeasible,
        model.is_pointwise or not model.vectorized,
        n_obj,
        model.objective_names,
    )
    variables = {"JAX_ENABLE_X64": str(int(caller_has_x64()))}
    hosting = hosting._replace(variables=variables, surroundings=as_the_caller)
    room = 0 if thorough is None else memory_limit() / 4 / _REMEMBERED_BYTES
    return Simulator(
        simulation, hosting, unflatten if is_done_here else None, model.vectorized, thorough, room
    )


def call_host(simulator: Simulator, x: np.ndarray, key: jax.Array | None) -> Parts[np.ndarray]:
    """The values of points (n, D), outside any run. Those of a failed point are NaN."""
    seed = None if key is None else np.asarray(jax.random.key_data(key))
    with simulator:
        found = simulator.records_of(Request(x, seed=seed))
    parts, faults = records.values(found, simulator.intake.n_obj)
    if simulator.intake.is_failing and not parts.f.shape[1]:
        raise simulator.intake.first_error()
    if len(faults) == len(x) > 0 and parts.g is None and not simulator.intake.has_worked:
        return parts._replace(g=np.full((len(x), 1), np.nan))  # so that none passes for feasible
    return parts
