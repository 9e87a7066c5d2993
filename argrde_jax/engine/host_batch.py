"""Runs whose functions are called from Python: in the caller's own thread, or by workers."""

import dataclasses
import functools
import itertools
from collections.abc import Sequence

import numpy as np
from jax import Array
from jax.stages import Compiled

from argrde_jax._xla.precision import float_type
from argrde_jax._xla.settings import own_settings
from argrde_jax._xla.slots import Slots
from argrde_jax.engine.batch import Batch, Piece, Stored
from argrde_jax.engine.calls import Calls, Step
from argrde_jax.engine.objective import condensed
from argrde_jax.engine.plan import Plan
from argrde_jax.problems.repairing import Repair
from argrde_jax.problems.reversing import passes

# By their width: which runs have values to be told, and the values (runs of the plan, k, width)
Told = dict[int, tuple[np.ndarray, np.ndarray]]


@dataclasses.dataclass
class _Asked:
    """What a piece holds between `ask` and `tell`."""

    waiting: np.ndarray  # the slots that have asked and have not been told
    states: Array  # a copy, since the call may fail and the step be taken again
    points: Array
    live: tuple[np.ndarray, Array]  # the latest choice of slots, and the same for a program
    request: Sequence[Array] = ()  # its leaves, in runs that take gradient steps
    spare: Array | None = None  # earlier states, whose memory takes the next copy


def _stretch(rows: np.ndarray) -> np.ndarray | slice:
    """Rows that follow one another as a slice, which NumPy reads without a copy."""
    listed = rows.tolist()
    is_stretch = listed == list(range(listed[0], listed[-1] + 1))
    return slice(listed[0], listed[-1] + 1) if is_stretch else rows


class HostBatch(Batch):
    """The split form with Python in the objective's place.

    In the caller's thread all runs ask together. With workers, each goes on as its values come in.
    """

    def __init__(self, plan: Plan, slots: Slots, calls: Calls, stored: Stored | None) -> None:
        super().__init__(plan, slots)
        if plan.simulator and stored is None:
            plan.simulator.prepare()
        width = plan.problem.n_obj + (0 if plan.tells_constraints else 1)
        # Only a call can tell how many constraints there are.
        is_open = plan.tells_constraints and plan.is_constrained
        tell = None if is_open else self.programs.tell(width).begin()
        ask = self.programs.ask().begin()
        copy = self.programs.copy().begin()
        amend = self.programs.amend().begin() if self.programs.repair_rounds else None
        self._begin(stored)
        self._ask, self._amend, self._calls = ask(), amend and amend(), calls
        self._copy = copy()
        self._tell: dict[int, Compiled] = {width: tell()} if tell else {}
        self._descend: dict[int, Compiled] = {}
        self._is_waiting = np.zeros(len(plan), bool)
        self._slopes: np.ndarray | None = None  # of each run's last step
        if plan.uses_gradients:
            self._slopes = np.zeros(
                (len(plan), passes(plan.step), plan.problem.n_var), float_type()
            )
        nobody, points = np.zeros(len(slots), bool), self.programs.points
        self._asked = {
            p: _Asked(nobody, self._working(p), slots.zeros(points), (nobody, slots.none_live))
            for p in self.pieces
        }

    def _launched(self) -> list[Compiled]:
        return [*filter(None, [self._ask, self._amend]), *self._tell.values()]

    def __len__(self) -> int:
        return 1

    def _resting(self, states: Array | np.ndarray) -> Array:
        return self.slots.spread(states) if isinstance(states, np.ndarray) else states

    def advance(self, goal: int, active: np.ndarray, limit: int = 0) -> None:
        plan, told, spent = self.plan, Told(), self.spent.copy()
        limit = max(goal, limit) if self._calls.overlaps else goal
        dtype = float if plan.problem.model.host else float_type()

        def tell_and_ask(piece: Piece) -> None:
            for flags, values in told.values():
                self._tell_piece(piece, piece.among(flags), values)
            if (due := piece.among(chosen)).any():
                slots = due.nonzero()[0]
                rows, own = _stretch(runs.searchsorted(piece.runs[slots])), _stretch(slots)
                points = self._ask_piece(piece, due)
                for whole, part in zip(asked, (points, *self._asked[piece].request), strict=True):
                    whole[rows] = np.asarray(part)[own]

        with self._threads() as for_each:
            while True:
                chosen = active & ~self._is_waiting & (spent <= limit - plan.step)
                runs = np.flatnonzero(chosen)
                x = np.empty((len(runs), *self.programs.points.shape[1:]), dtype)
                request = (
                    np.empty((len(runs), *a.shape[1:]), a.dtype) for a in self.programs.request
                )
                asked = x, *request
                for_each(tell_and_ask)
                for piece in self.pieces if self._amend else ():
                    self._repair_piece(piece, piece.among(chosen), runs, x)
                if len(runs):
                    self._is_waiting |= chosen
                    self._calls.begin(runs, spent[runs], *asked)
                if not self._due(goal, active).any():
                    return
                told = Told()
                for step in self._calls.finished():
                    self._take_in(step, told)
                    self._is_waiting[step.runs] = False
                    spent[step.runs] += plan.step
                self._stop_if_all_fail(int(spent.min()))

    def _stop_if_all_fail(self, reached: int) -> None:
        plan, simulator = self.plan, self.plan.simulator
        if simulator and simulator.intake.is_failing:
            is_plain = min(reached, simulator.intake.failures) >= plan.pop_size
            if is_plain or reached >= plan.end:
                raise simulator.intake.first_error()

    def _live(self, asked: _Asked, slots: np.ndarray) -> Array:
        if slots.tobytes() != asked.live[0].tobytes():
            asked.live = slots, self.slots.live(slots)
        return asked.live[1]

    def _ask_piece(self, piece: Piece, due: np.ndarray) -> np.ndarray:
        asked = self._asked[piece]
        states = asked.states
        if not asked.waiting.any():
            spare, asked.spare = asked.spare, None
            spare = self.slots.zeros(self.programs.states) if spare is None else spare
            (states,) = self._copy(spare, piece.states)
        given = self._live(asked, due), piece.numbers, states, asked.points
        asked.states, asked.points, *asked.request = self._ask(*given)
        asked.waiting = asked.waiting | due
        return np.asarray(asked.points)

    @functools.cached_property
    def _repairs(self) -> list[Repair]:
        """One for each run."""
        plan = self.plan
        members = [0] * len(plan) if plan.members is None else plan.members.tolist()
        problems = {member: plan.problem_of(member) for member in set(members)}
        repairs = {k: Repair.of(p.model, p.domain, p.args) for k, p in problems.items()}
        return [repairs[member] for member in members]

    def _repair_piece(self, piece: Piece, due: np.ndarray, runs: np.ndarray, x: np.ndarray) -> None:
        """Repair the points that these slots have asked for, and write them into `x`."""
        assert self._amend is not None
        asked = self._asked[piece]
        slots, points = np.flatnonzero(due), np.array(asked.points)
        pending = np.broadcast_to(due[:, None], points.shape[:2])
        while pending.any():
            for slot in np.flatnonzero(pending.any(1)):
                points[slot] = self._repairs[piece.runs[slot]](points[slot], pending[slot])
            with own_settings():
                given = self._live(asked, due), piece.numbers, asked.states
                asked.states, asked.points, flags = self._amend(*given, self.slots.spread(points))
            points, pending = np.array(asked.points), np.asarray(flags) & due[:, None]
        x[np.searchsorted(runs, piece.runs[slots])] = points[slots]

    def salvage(self) -> np.ndarray:
        told, uncalled = Told(), np.zeros_like(self.spent)
        for step, is_known in self._calls.unfinished():
            self._take_in(step, told)
            (run,), spent = step.runs, self.spent[step.runs[0]]
            self.logbook.keep_only(run, spent, is_known)
            uncalled[run] = (~is_known).sum()
        with own_settings():
            for piece, (flags, values) in itertools.product(self.pieces, told.values()):
                self._tell_piece(piece, piece.among(flags), values)
        return uncalled

    def _take_in(self, step: Step, told: Told) -> None:
        plan, (runs, x, (parts, faults), slopes, with_passes) = self.plan, step
        f, g = plan.problem.model.joined(parts, plan.two_sided)
        with np.errstate(over="ignore"):
            f, g = f.astype(float_type()), g.astype(float_type())
            table = np.concatenate([f, g if plan.tells_constraints else condensed(g)], 1)
        if plan.problem.model.skips_infeasible:  # or a failure would pass for a skipped point
            table[list(faults), : f.shape[1]] = np.inf
        self.logbook.note_faults(runs, self.spent[runs], x, faults)
        self.logbook.note(runs, self.spent[runs], x, table, parts.extra or {}, with_passes)
        if self._slopes is not None:
            self._slopes[runs] = slopes
        width = table.shape[1]
        if width not in self._tell:
            self._tell[width] = self.programs.tell(width).get()
        if self._slopes is not None and width not in self._descend:
            self._descend[width] = self.programs.descend(width).get()
        if width not in told:
            blank = np.zeros((len(plan), plan.step, width), table.dtype)
            told[width] = np.zeros(len(plan), bool), blank
        told[width][0][runs] = True
        told[width][1][runs] = table.reshape(len(runs), plan.step, width)

    def _tell_piece(self, piece: Piece, due: np.ndarray, values: np.ndarray) -> None:
        if not due.any():
            return
        asked, tell = self._asked[piece], self._tell[values.shape[-1]]
        with piece.lock:
            live, told = self._live(asked, due), values[piece.runs]
            (states,) = tell(live, piece.numbers, asked.states, told)
            if self._slopes is not None:
                descend = self._descend[told.shape[-1]]
                (states,) = descend(live, piece.numbers, states, told, self._slopes[piece.runs])
            asked.waiting = asked.waiting & ~due
            if asked.waiting.any():  # their states lie between two steps, and must not be saved
                rows = np.where(due[:, None], np.asarray(states), np.asarray(piece.states))
                asked.states, states = states, self.slots.spread(rows)
            asked.spare, piece.states = self._working(piece), states
            self.spent[piece.runs[due]] += self.plan.step
