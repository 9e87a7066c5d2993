"""Runs whose functions are called from Python, in the caller's own thread."""

import dataclasses
import functools
from collections.abc import Callable

import numpy as np
from jax import Array
from jax.stages import Compiled

from argrde_jax._xla.settings import own_settings
from argrde_jax._xla.slots import Slots
from argrde_jax.engine.batch import Batch, Piece, Stored
from argrde_jax.engine.objective import condensed
from argrde_jax.engine.plan import Plan
from argrde_jax.problems.host import Values
from argrde_jax.problems.repairing import Repair
from argrde_jax.problems.variables import float_type
from argrde_jax.store.samples import Samples

# (runs, their evaluations so far, their points (runs, k, D)) -> the values of all points in order
Calls = Callable[[np.ndarray, np.ndarray, np.ndarray], Values]


@dataclasses.dataclass
class _Asked:
    """What a piece holds between `ask` and `tell`."""

    due: np.ndarray
    live: Array
    states: Array  # a copy, since the call may fail and the step be taken again
    points: Array


class HostBatch(Batch):
    """The split form with Python in the objective's place. All runs ask together."""

    def __init__(self, plan: Plan, slots: Slots, calls: Calls, stored: Stored | None) -> None:
        super().__init__(plan, slots)
        width = plan.problem.n_obj + (0 if plan.tells_constraints else 1)
        # Only a call can tell how many constraints there are.
        is_open = plan.tells_constraints and plan.problem.model.is_constrained
        tell = None if is_open else self.programs.tell(width).begin()
        ask = self.programs.ask().begin()
        amend = self.programs.amend().begin() if self.programs.repair_rounds else None
        self._begin(stored)
        self._ask, self._amend, self._calls = ask(), amend and amend(), calls
        self._tell: dict[int, Compiled] = {width: tell()} if tell else {}
        nobody, points = np.zeros(len(slots), bool), self.programs.points
        self._asked = {
            piece: _Asked(nobody, slots.none_live, self._working(piece), slots.zeros(points))
            for piece in self.pieces
        }

    def __len__(self) -> int:
        return 1

    def _resting(self, states: Array | np.ndarray) -> Array:
        return self.slots.spread(states) if isinstance(states, np.ndarray) else states

    def advance(self, goal: int, active: np.ndarray) -> None:
        values: np.ndarray | None = None
        dtype = float if self.plan.problem.model.host else float_type()

        def tell_and_ask(piece: Piece) -> None:
            if values is not None:
                self._tell_piece(piece, values)
            due = piece.among(chosen)
            if due.any():
                slots, points = np.flatnonzero(due), self._ask_piece(piece, due)
                x[np.searchsorted(runs, piece.runs[slots])] = points[slots]
            self._asked[piece].due = due

        with self._threads() as for_each:
            chosen = self._due(goal, active)
            while True:
                runs = np.flatnonzero(chosen)
                x = np.empty((len(runs), *self.programs.points.shape[1:]), dtype)
                for_each(tell_and_ask)
                if not len(runs):
                    return
                if self._amend is not None:
                    for piece in self.pieces:
                        self._repair_piece(piece, self._amend, runs, x)
                values = self._evaluate(runs, x)
                # Those with room for another step, once this one is counted.
                chosen = self._due(goal - self.plan.step, chosen)

    def _ask_piece(self, piece: Piece, due: np.ndarray) -> np.ndarray:
        asked = self._asked[piece]
        if not np.array_equal(due, asked.due):
            asked.live = self.slots.live(due)
        states = self.slots.spread(piece.states)
        asked.states, asked.points = self._ask(asked.live, piece.numbers, states, asked.points)
        return np.asarray(asked.points)

    @functools.cached_property
    def _repairs(self) -> list[Repair]:
        """One for each run."""
        plan = self.plan
        members = [0] * len(plan) if plan.members is None else plan.members.tolist()
        problems = {member: plan.problem_of(member) for member in set(members)}
        repairs = {k: Repair.of(p.model, p.domain, p.args) for k, p in problems.items()}
        return [repairs[member] for member in members]

    def _repair_piece(self, piece: Piece, amend: Compiled, runs: np.ndarray, x: np.ndarray) -> None:
        """Repair the points that the piece has asked for, and write them into `x`."""
        asked = self._asked[piece]
        slots, points = np.flatnonzero(asked.due), np.array(asked.points)
        pending = np.broadcast_to(asked.due[:, None], points.shape[:2])
        while pending.any():
            for slot in np.flatnonzero(pending.any(1)):
                points[slot] = self._repairs[piece.runs[slot]](points[slot], pending[slot])
            with own_settings():
                given = asked.live, piece.numbers, asked.states, self.slots.spread(points)
                asked.states, asked.points, flags = amend(*given)
            points, pending = np.array(asked.points), np.asarray(flags) & asked.due[:, None]
        x[np.searchsorted(runs, piece.runs[slots])] = points[slots]

    def _evaluate(self, runs: np.ndarray, x: np.ndarray) -> np.ndarray:
        """Values (k, width) for every run of the plan, with zeros for those that did not ask."""
        plan = self.plan
        known = self.first_values
        is_early = plan.problem.model.host and not runs[0]
        is_early &= known is None or len(known.x) < plan.pop_size
        points = x[0].copy() if is_early else None  # the function may overwrite them
        parts = self._calls(runs, self.spent[runs], x)
        if points is not None:
            f, g = plan.problem.model.joined(parts)
            values = np.hstack([f[: plan.step], g[: plan.step]])
            if known:
                points, values = np.vstack([known.x, points]), np.vstack([known.values, values])
            self.first_values = Samples(points, values, False)
        f, g = plan.problem.model.joined(parts, plan.two_sided)
        with np.errstate(over="ignore"):
            f, g = f.astype(float_type()), g.astype(float_type())
            table = np.concatenate([f, g if plan.tells_constraints else condensed(g)], 1)
        width = table.shape[1]
        if width not in self._tell:
            self._tell[width] = self.programs.tell(width).get()
        values = np.zeros((len(plan), plan.step, width), table.dtype)
        values[runs] = table.reshape(len(runs), plan.step, width)
        return values

    def _tell_piece(self, piece: Piece, values: np.ndarray) -> None:
        asked, tell = self._asked[piece], self._tell[values.shape[-1]]
        if asked.due.any():
            with piece.lock:
                (piece.states,) = tell(asked.live, piece.numbers, asked.states, values[piece.runs])
                self.spent[piece.runs[asked.due]] += self.plan.step
