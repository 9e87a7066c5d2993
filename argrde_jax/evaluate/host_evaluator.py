"""`HostEvaluator`: functions in ordinary Python, which a `Simulator` calls."""

import dataclasses
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

import jax
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla.machine import memory_limit
from argrde_jax._xla.precision import as_the_caller, caller_has_x64, running_in
from argrde_jax.errors import OutageError
from argrde_jax.evaluate.calls import Needs
from argrde_jax.evaluate.data import for_python
from argrde_jax.evaluate.evaluator import Evaluator, FirstPoints, Write
from argrde_jax.evaluate.host_calls import HostCalls, Opening
from argrde_jax.evaluate.repair import HostRepair
from argrde_jax.evaluate.samples import MOST_NUMBERS, Samples
from argrde_jax.files import Header
from argrde_jax.host import records
from argrde_jax.host.faults import NO_VALUE
from argrde_jax.host.pools import Hosting
from argrde_jax.host.simulation import Request, Simulation
from argrde_jax.host.simulator import Simulator
from argrde_jax.labels import Labels

_REMEMBERED_BYTES = 250  # roughly, for each point
_THOROUGH_POINTS = 20_000  # among which a quick function's repeated points are looked for


@dataclasses.dataclass(frozen=True, eq=False)
class HostEvaluator(Evaluator):
    """The functions get float64 NumPy arrays.

    Attributes:
        simulator: While it is `running`.
        opening: The calls that told the number of objectives. The first run uses them.
    """

    hosting: Hosting
    simulator: Any = None
    opening: Opening | None = None

    varies_any_data = True

    @property
    def n_obj_so_far(self) -> int | None:
        return self.simulator.n_obj

    @property
    def objective_names(self) -> Labels:
        labels = self.simulator and self.simulator.labels
        return self.functions.objective_names or labels or super().objective_names

    @property
    def value_type(self) -> np.dtype:
        return np.dtype(float)

    def description(self) -> Header:
        tolerance = self.functions.tolerance  # since any call may bring equalities
        return super().description() | {"tolerance": tolerance}

    def args_of(self, member: int) -> PyTree:
        if not self.is_family:
            return self.args
        return jax.tree.map(lambda a: a[member] if np.ndim(a) else a, self.batch_args)

    def _new_simulator(self, members: int = 1, thorough: float | None = None) -> Simulator:
        functions, natural = self.functions, self.functions.variables.natural
        # Giving a point its structure needs JAX, which a new process would take seconds to import.
        is_done_here = self.hosting.is_spread and self.variables.is_plain_data
        is_done_here &= not (functions.vectorized and functions.skips_infeasible)
        simulation = Simulation(
            functions.require_objectives(),
            functions.constraints,
            functions.equalities,
            [(for_python(self.args_of(k)),) * functions.takes_args for k in range(members)],
            None if is_done_here else natural,
            functions.tolerance,
            functions.skips_infeasible,
            functions.is_pointwise or not functions.vectorized,
            self.objectives.n_obj,
            functions.objective_names,
        )
        variables = {"JAX_ENABLE_X64": str(int(caller_has_x64()))}
        hosting = self.hosting._replace(variables=variables, surroundings=as_the_caller)
        room = 0 if thorough is None else memory_limit() / 4 / _REMEMBERED_BYTES
        here = natural if is_done_here else None
        return Simulator(simulation, hosting, here, functions.vectorized, thorough, room)

    def values(self, x: Any, key: Array | None = None, two_sided: bool = False) -> tuple[Any, Any]:
        """Those of a failed point are NaN."""
        words = np.zeros(2, np.uint32) if key is None else np.asarray(jax.random.key_data(key))
        with self._new_simulator() as simulator:
            found = simulator.evaluate(Request(x, seed=words if self.functions.noisy else None))
        parts, faults = records.values(found, simulator.n_obj)
        if simulator.failures and not parts.f.shape[1]:
            raise simulator.first_error()
        if len(faults) == len(x) > 0 and parts.g is None and not simulator.has_worked:
            parts = parts._replace(g=np.full((len(x), 1), np.nan))  # so that none seems feasible
        return self.functions.joined(parts, two_sided)

    def repair(self, member: int = 0) -> HostRepair:
        return HostRepair.of(self.functions, self.variables, self.args_of(member))

    @contextmanager
    def running(self, is_stored: bool = False) -> Iterator[Self]:
        thorough: float | None
        if self.functions.noisy and not is_stored:
            thorough = None
        elif is_stored or self.spreads_calls:
            thorough = math.inf
        else:  # a quick call costs less than remembering it, and in a box of reals repeats are rare
            thorough = _THOROUGH_POINTS * self.space.has_copies
        members = self.family_size()
        with running_in(self.precision.name), self._new_simulator(members, thorough) as simulator:
            yield dataclasses.replace(self, simulator=simulator)

    def counted(self, first_points: FirstPoints, most: int) -> Self:
        """It calls at one point, and while all fail at twice as many."""
        if self.objectives.n_obj:
            return self
        self.start()
        found: list[bytes] = []
        while len(found) < most:
            if len(found) < 2:
                points, noise = first_points(most if found else 1)
                points = points.astype(float).clip(self.variables.lower, self.variables.upper)
            x, seed = points[: 2 * len(found) or 1], noise if self.functions.noisy else None
            found = self.simulator.evaluate(Request(x, seed=seed, known=found))
            for record in found:
                fault, n_obj = records.fault_of(record), records.widths(record)[0]
                if n_obj and not (fault and fault.kind == NO_VALUE):
                    return dataclasses.replace(self.with_n_obj(n_obj), opening=Opening(x, found))
        raise self.simulator.first_error()

    def calls(self, needs: Needs, members: np.ndarray, numbers: np.ndarray) -> HostCalls:
        opening = None if numbers[0] else self.opening
        return HostCalls(self, self.simulator, opening, needs, members, numbers)

    def start(self) -> None:
        self.simulator.start()

    def stop(self) -> None:
        self.simulator.close()

    @property
    def spreads_calls(self) -> bool:
        return self.hosting.is_spread

    def runs_python(self, rows: int) -> bool:
        return True

    def _table(self, found: Sequence[bytes]) -> np.ndarray:
        return np.hstack(self.functions.joined(records.values(found, None).parts))

    @contextmanager
    def replaying(self) -> Iterator[Callable[[Samples], np.ndarray]]:
        def values(samples: Samples) -> np.ndarray:
            x = samples.x.astype(float).clip(self.variables.lower, self.variables.upper)
            seed, first = (
                (np.array(samples.seed[:2]), samples.seed[2]) if samples.seed else (None, 0)
            )
            found = simulator.call_again(Request(x, seed=seed, first=first), heeds_on_error=True)
            if any(map(records.is_sound, found)) or any(map(records.is_skipped, found)):
                return self._table(found)
            fault = records.fault_of(found[0])
            raise OutageError(
                "the function fails at a stored point at which it has worked "
                f"({fault.message if fault else 'its values are not finite'}). Nothing was "
                "changed: once it works again, repeat the call"
            )

        uncounted = dataclasses.replace(self, objectives=self.objectives._replace(n_obj=None))
        with uncounted._new_simulator() as simulator:
            yield values

    def first_calls(self) -> list[Samples]:
        calls = list(self.simulator.samples)
        if self.functions.noisy:
            groups = [
                Samples(call.x, self._table(found), False, [*call.seed.tolist(), call.first])
                for call, found in calls
                if call.x.size <= MOST_NUMBERS
            ]
            counts = Counter(v for group in groups for v in group.values[0])  # a penalty recurs
            return sorted(groups, key=lambda group: sum(counts[v] for v in group.values[0]))[:2]
        widths = [records.widths(found[0]) for _, found in calls]
        alike = [call for call, own in zip(calls, widths, strict=True) if own == widths[0]]
        x, found = [call.x[0] for call, _ in alike], [record for _, (record,) in alike]
        return [Samples(np.array(x), self._table(found), False)] if alike else []

    @property
    def is_worth_a_journal(self) -> bool:
        return self.functions.is_pointwise or not self.functions.vectorized or self.spreads_calls

    def recall(
        self, calls: Iterable[tuple[bytes, bytes]], x: np.ndarray, names: Labels | None
    ) -> None:
        seed = np.zeros(2, np.uint32) if self.functions.noisy else None
        control = Request(x[:1].astype(float), seed=seed) if len(x) else None
        self.simulator.recall(calls, control, names)

    def write_calls_with(self, write: Write) -> None:
        self.simulator.journal = write
