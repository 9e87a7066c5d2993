"""The two forms in which runs of a JAX problem advance: split, and fused."""

import abc
import dataclasses
import functools

import jax
import numpy as np
from jax import Array
from jax.stages import Compiled

from argrde_jax._xla.settings import setting
from argrde_jax._xla.slots import Rows, Slots
from argrde_jax.engine.batch import Batch, Piece, Stored
from argrde_jax.engine.generation import Evaluated
from argrde_jax.engine.objective import Objective
from argrde_jax.engine.plan import Plan


class CompiledBatch(Batch):
    """Runs whose function is compiled. The runs of a piece take their steps together."""

    def __init__(self, plan: Plan, slots: Slots, objective: Objective) -> None:
        super().__init__(plan, slots)
        self.traced = objective.plain
        self._objective, self._data = objective, slots.share(objective.data)

    def advance(self, goal: int, active: np.ndarray, limit: int = 0) -> None:
        def advance_piece(piece: Piece) -> None:
            while (due := piece.among(self._due(goal, active))).any():
                if self._is_stopping:
                    return
                steps = (goal - self.spent[piece.runs[due]].max()) // self.plan.step
                with piece.lock:
                    self._take_steps(piece, due, steps)
                    piece.states = self._resting(jax.block_until_ready(piece.states))

        with self._threads() as for_each:
            for_each(advance_piece)

    @abc.abstractmethod
    def _take_steps(self, piece: Piece, due: np.ndarray, steps: int) -> None:
        """Up to so many, in the slots that are due."""

    def _tags(self, piece: Piece) -> Array:
        return self.slots.spread(self.plan.tags(piece.runs, self.spent))

    def _keep(self, piece: Piece, runs: np.ndarray, states: Array, steps: int) -> None:
        """An accelerator reports a lack of memory late, so its states count once they are there."""
        piece.states = states if self.slots.in_turn else states.block_until_ready()
        self.spent[runs] += steps * self.plan.step


class SplitBatch(CompiledBatch):
    """Each generation launches `ask`, the objective and `tell`, which are compiled apart."""

    def __init__(
        self, plan: Plan, slots: Slots, objective: Objective, stored: Stored | None
    ) -> None:
        super().__init__(plan, slots, objective)
        begun = self.programs.generation(objective, self._data).map(lambda p: p.begin())
        self._begin(stored)
        self._compiled = compiled = begun.map(lambda wait: wait())
        evaluate, repair = (
            program and functools.partial(self._call, program)
            for program in (compiled.evaluate, compiled.repair)
        )
        self._generation = dataclasses.replace(compiled, evaluate=evaluate, repair=repair)  # type: ignore[arg-type]
        self._faults = setting("debug_nans"), setting("debug_infs")
        self._may_fail = any(self._faults) or objective.traced.calls_python

    def _launched(self) -> list[Compiled]:
        return list(self._compiled.programs().values())

    def _take_steps(self, piece: Piece, due: np.ndarray, steps: int) -> None:
        slots, is_watched = self.slots, self._may_fail or self._objective.is_logged
        if not (slots.in_turn or is_watched):
            return self._launch_ahead(piece, due, steps)
        live, states, tags = slots.live(due), self._working(piece), self._tags(piece)
        points, runs = slots.zeros(self.programs.points), piece.runs[due]
        watch = functools.partial(self._watch, piece, due) if is_watched else None
        for _ in range(steps):
            if self._is_stopping:
                break
            if self._may_fail and slots.in_turn:  # `ask` would overwrite them
                states = slots.spread(states)
            given = live, piece.numbers, states, points, tags, self._data
            states, points, tags = self._generation.step(*given, watch)
            self._keep(piece, runs, states, 1)

    @functools.cached_property
    def _blank(self) -> Array:
        return self.slots.zeros(self.programs.points)

    def _launch_ahead(self, piece: Piece, due: np.ndarray, steps: int) -> None:
        """On an accelerator, without waiting.

        No array is held past its last use. Each step then gets the addresses of the one before,
        and XLA need not update its CUDA graphs, which takes as long as launching them.
        """
        live, tags, step = self.slots.live(due), self._tags(piece), self._generation.step
        held, taken = [self._working(piece)], 0
        while taken < steps and not self._is_stopping:
            found = step(live, piece.numbers, held.pop(), self._blank, tags, self._data)
            held, tags, taken = [found.states], found.tags, taken + 1
            del found
        self._keep(piece, piece.runs[due], held.pop(), taken)

    def _call(self, program: Compiled, *arrays: Array) -> Rows:
        """Launch one of the user's functions."""
        with self._objective.turn as is_held:
            values = program(*arrays)
            # A callback's exception must arrive before the states are given up to `tell`.
            waits = is_held or self._objective.traced.calls_python
            return jax.block_until_ready(values) if waits else values

    def _watch(self, piece: Piece, due: np.ndarray, found: Evaluated) -> None:
        def own(rows: Array) -> np.ndarray:
            return np.asarray(rows)[due]

        objective, runs = self._objective, piece.runs[due]
        if objective.is_logged:
            x, values = own(found.points), own(found.values)
            named = dict(zip(objective.extra, map(own, found.extra), strict=True))
            with_passes = own(found.request[0]) if found.request else None
            self.logbook.note(runs, self.spent[runs], x, values, named, with_passes)
        if any(self._faults) and not np.isfinite(own(found.values)).all():
            for x, tag, values in zip(*map(own, found[:3]), strict=True):  # type: ignore[arg-type]
                objective.raise_at_fault(x, tag, values, *self._faults)


class FusedBatch(CompiledBatch):
    """One launch takes many steps, in a program that holds both the algorithm and the objective."""

    def __init__(
        self, plan: Plan, slots: Slots, objective: Objective, stored: Stored | None
    ) -> None:
        super().__init__(plan, slots, objective)
        program = self.programs.fused(objective, self._data).begin()
        self._begin(stored)
        self._advance = program()

    def _launched(self) -> list[Compiled]:
        return [self._advance]

    def _take_steps(self, piece: Piece, due: np.ndarray, steps: int) -> None:
        given = self.slots.live(due), piece.numbers, self._working(piece), self._tags(piece)
        with self._objective.turn:
            (states,) = self._advance(*given, self.slots.share(np.int32(steps)), *self._data)
            self._keep(piece, piece.runs[due], states.block_until_ready(), steps)
