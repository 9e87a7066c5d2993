"""The two forms in which runs of a JAX problem advance: split, and fused."""

import jax
import numpy as np
from jax import Array
from jax.stages import Compiled

from argrde_jax._xla.settings import setting
from argrde_jax._xla.slots import Rows, Slots
from argrde_jax.engine.batch import Batch, Piece, Stored
from argrde_jax.engine.objective import Objective
from argrde_jax.engine.plan import Plan, read_tag


class SplitBatch(Batch):
    """Each generation launches `ask`, the objective and `tell`, which are compiled apart."""

    def __init__(
        self, plan: Plan, slots: Slots, objective: Objective, stored: Stored | None
    ) -> None:
        super().__init__(plan, slots)
        self.traced = objective.plain
        self._objective, self._data = objective, slots.share(objective.data)
        evaluate = objective.program(slots, self._data)
        slowest_first = self.programs.tell(objective.width), self.programs.ask(), evaluate
        begun = [program.begin() for program in slowest_first]
        if self.programs.repair_rounds:
            mending = objective.program(slots, self._data, repairs=True), self.programs.amend()
            begun += [program.begin() for program in mending]
        descend = self.programs.descend(objective.width).begin() if plan.uses_gradients else None
        self._begin(stored)
        self._tell, self._ask, self._evaluate, *self._mending = (wait() for wait in begun)
        self._descend = descend and descend()
        self._faults = setting("debug_nans"), setting("debug_infs")
        self._may_fail = any(self._faults) or objective.traced.calls_python or not slots.in_turn

    def _launched(self) -> list[Compiled]:
        return [
            *filter(None, [self._ask, self._evaluate, self._tell, self._descend]),
            *self._mending,
        ]

    def advance(self, goal: int, active: np.ndarray, limit: int = 0) -> None:
        def advance_piece(piece: Piece) -> None:
            while (due := piece.among(self._due(goal, active))).any():
                if self._is_stopping.is_set():
                    return
                steps = (goal - self.spent[piece.runs[due]].max()) // self.plan.step
                with piece.lock:
                    piece.states = self._working(piece)
                    try:
                        self._take_steps(piece, due, steps)
                    finally:
                        piece.states = self._resting(jax.block_until_ready(piece.states))

        with self._threads() as for_each:
            for_each(advance_piece)

    def _take_steps(self, piece: Piece, due: np.ndarray, steps: int) -> None:
        slots, plan, runs = self.slots, self.plan, piece.runs[due]
        live, tags = slots.live(due), None
        points = slots.zeros(self.programs.points)
        for _ in range(steps):
            if self._is_stopping.is_set():
                return
            if tags is None or plan.problem.model.noisy:
                tags = slots.spread(plan.tags(piece.runs, self.spent))
            states = slots.spread(piece.states) if self._may_fail else piece.states
            states, points, *request = self._ask(live, piece.numbers, states, points)
            for _ in range(self.programs.repair_rounds):
                repair, amend = self._mending
                (repaired,) = self._call(repair, live, points, tags)
                states, points, _ = amend(live, piece.numbers, states, repaired)
            values, *extra = self._call(self._evaluate, live, points, tags, *request)
            slopes = extra.pop() if request else None
            if self._objective.is_logged:
                x, told, *rest = (np.asarray(a)[due] for a in (points, values, *extra))
                named = dict(zip(self._objective.extra, rest, strict=True))
                with_passes = np.asarray(request[0])[due] if request else None
                self.logbook.note(runs, self.spent[runs], x, told, named, with_passes)
            if any(self._faults):
                self._check(due, points, tags, values)
            (states,) = self._tell(live, piece.numbers, states, values)
            if self._descend:
                (states,) = self._descend(live, piece.numbers, states, values, slopes)
            piece.states = states if slots.in_turn else states.block_until_ready()
            self.spent[runs] += plan.step

    def _call(self, program: Compiled, *arrays: Array) -> Rows:
        """Launch one of the user's functions."""
        with self._objective.turn as is_held:
            values = program(*arrays, *self._data)
            # A callback's exception must arrive before the states are given up to `tell`.
            waits = is_held or self._objective.traced.calls_python
            return jax.block_until_ready(values) if waits else values

    def _check(self, due: np.ndarray, points: Array, tags: Array, values: Array) -> None:
        if not np.isfinite(np.asarray(values)[due]).all():
            for x, tag, found in zip(
                *(np.asarray(a)[due] for a in (points, tags, values)), strict=True
            ):
                self._objective.raise_at_fault(x, tag, found, *self._faults)


class FusedBatch(Batch):
    """One launch takes many steps, in a program that holds both the algorithm and the objective."""

    def __init__(
        self, plan: Plan, slots: Slots, objective: Objective, stored: Stored | None
    ) -> None:
        super().__init__(plan, slots)
        self.traced = objective.plain
        self._data, self._turn = slots.share(objective.data), objective.turn
        program = self.programs.fused(objective, self._data).begin()
        self._begin(stored)
        self._advance = program()

    def _launched(self) -> list[Compiled]:
        return [self._advance]

    def advance(self, goal: int, active: np.ndarray, limit: int = 0) -> None:
        slots, plan, due = self.slots, self.plan, self._due(goal, active)

        def advance_piece(piece: Piece) -> None:
            flags = piece.among(due)
            if not flags.any():
                return
            goals = slots.spread(np.where(flags, goal, 0).astype(np.int32))
            members = slots.spread(read_tag(plan.tags(piece.runs).T).member.astype(np.int32))
            with piece.lock, self._turn:
                # An accelerator may run out of memory after it has taken the states it was given.
                states = self._working(piece) if slots.in_turn else slots.spread(piece.states)
                arrays = (slots.live(flags), piece.numbers, states, goals, members)
                (states,) = self._advance(*arrays, *self._data)
                piece.states = self._resting(states.block_until_ready())
                runs = piece.runs[flags]
                self.spent[runs] = goal - (goal - self.spent[runs]) % plan.step

        with self._threads() as for_each:
            for_each(advance_piece)
