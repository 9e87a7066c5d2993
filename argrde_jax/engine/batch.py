"""The live states of a plan's runs, held in pieces that threads or devices advance side by side."""

import abc
import dataclasses
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import jax
import numpy as np
from jax import Array
from jax.stages import Compiled

from argrde_jax._xla.precision import float_type
from argrde_jax._xla.settings import own_settings
from argrde_jax._xla.slots import Slots
from argrde_jax._xla.tracing import Traced
from argrde_jax.algorithms.state import Population, State
from argrde_jax.engine.devices import worker_count
from argrde_jax.engine.fitting import fitting_depth, shares
from argrde_jax.engine.logbook import Logbook
from argrde_jax.engine.plan import Plan
from argrde_jax.engine.program import Programs
from argrde_jax.threads import ThreadPool

T = TypeVar("T")
Stored = Callable[[State], State]  # fills in a pattern; both have a leading axis of runs

_PATIENCE_SECONDS = 10.0  # with the launches under way, unless earlier ones took longer


@dataclasses.dataclass(eq=False)
class Piece:
    """The runs of one launch. A spare slot repeats the first run, and is never advanced."""

    runs: np.ndarray  # by slot
    used: np.ndarray  # the slots that count, in the order of their runs
    numbers: Array
    states: Array | np.ndarray  # `tell` overwrites them, so they are touched only under the lock
    lock: threading.Lock = dataclasses.field(default_factory=threading.Lock)

    def among(self, chosen: np.ndarray) -> np.ndarray:
        """A flag per slot, from a flag per run of the plan."""
        flags = np.zeros(len(self.runs), bool)
        flags[self.used] = chosen[self.runs[self.used]]
        return flags


class Batch(abc.ABC):
    """Runs in progress. Whatever interrupts them, every state is that of a finished step.

    Attributes:
        spent: Each run's evaluations.
        is_abandoned: Whether a launch that would not end still holds some of the states.
        traced: Of a JAX function, the operations that were compiled, with equalities as |h|.
    """

    def __init__(self, plan: Plan, slots: Slots) -> None:
        self.plan, self.slots, self._workers = plan, slots, worker_count()
        self.programs = Programs(plan.algorithms[0], plan.space, plan.problem.n_obj, slots)
        self.spent = np.zeros(len(plan), np.int32)
        self.logbook = Logbook(plan)
        self.is_abandoned = False
        self.traced: Traced | None = None
        self.pieces: list[Piece] = []
        self._rounds = -(-len(plan) // (slots.filled * len(slots.devices) * self._workers))
        self._is_stopping, self._longest = False, 0.0
        self._answers: tuple[np.ndarray, list[np.ndarray]] | None = None

    def _begin(self, stored: Stored | None) -> None:
        """A subclass calls this once its slowest program is being compiled."""
        plan, slots, packing = self.plan, self.slots, self.programs.packing
        if stored is None:
            shared = slots.share((plan.space, np.int32(plan.evaluations), plan.initial))
            start = self.programs.start(shared).begin()
        else:
            states = stored(packing.unpack_rows(np.zeros((0, packing.width), packing.word)))
            self.spent[:] = states.evaluations
            budget = np.full(len(plan), plan.evaluations, np.int32)
            rows = packing.pack_rows(states._replace(budget=budget))  # type: ignore[arg-type]
        answer = self.programs.answer().begin()
        leaves = {k: jax.tree.leaves(a) for k, a in {id(a): a for a in plan.algorithms}.items()}
        count = min(self._rounds * self._workers, len(plan))
        for chosen in np.array_split(np.arange(len(plan)), count):
            used, runs = slots.places(len(chosen)), np.full(len(slots), chosen[0])
            runs[used] = chosen
            table = [leaves[id(plan.algorithms[run])] for run in runs]
            numbers = slots.spread(np.array(table, float_type()))
            if stored is None:
                live = slots.live(np.isin(np.arange(len(slots)), used) | (not slots.in_turn))
                keys = slots.spread(plan.keys[runs])
                with own_settings():
                    (state,) = start()(live, numbers, keys, *jax.tree.leaves(shared))
            else:
                state = rows[runs]
            self.pieces.append(Piece(runs, used, numbers, self._resting(state)))
        self._answer: Compiled = answer()

    @abc.abstractmethod
    def _launched(self) -> list[Compiled]:
        """The programs that take steps."""

    def fit_to_memory(self) -> int:
        """Use no more threads than fit. Gives the depth that does, which may need a new batch."""
        share = shares(self._launched())
        if share * self._workers > 1:
            self._workers = max(int(1 / share), 1)
        return fitting_depth(self.slots, share)

    def __len__(self) -> int:
        """How many pieces follow one another in a call of `advance`."""
        return self._rounds

    def _resting(self, states: Array | np.ndarray) -> Array | np.ndarray:
        # An accelerator holds one piece at a time; the others wait in main memory.
        return np.asarray(states) if self._rounds > 1 and not self.slots.in_turn else states

    def _working(self, piece: Piece) -> Array:
        states = piece.states
        return self.slots.spread(states) if isinstance(states, np.ndarray) else states

    @abc.abstractmethod
    def advance(self, goal: int, active: np.ndarray, limit: int = 0) -> None:
        """Take each active run as far as `goal` evaluations.

        One that would otherwise leave workers idle may go on up to `limit`.
        """

    def salvage(self) -> np.ndarray:
        """Take in what is known of the steps that an exception has cut short. None can follow.

        Gives the number of each run's points that were told as not finite, for want of a call.
        """
        return np.zeros_like(self.spent)

    def _due(self, goal: int, active: np.ndarray) -> np.ndarray:
        return active & (self.spent <= goal - self.plan.step)

    @contextmanager
    def _threads(self) -> Iterator[Callable[[Callable[[Piece], T]], list[T]]]:
        """A way to call a function on every piece, in threads that Ctrl-C cannot cut short."""
        x64 = float_type() == np.float64  # a new thread would not see the caller's context

        def for_each(fn: Callable[[Piece], T]) -> list[T]:
            def call(piece: Piece) -> T:
                try:
                    with jax.enable_x64(x64), own_settings():
                        return fn(piece)
                except BaseException:
                    self._is_stopping = True
                    raise

            began, found = time.monotonic(), pool.map(call, self.pieces)
            self._longest = max(self._longest, time.monotonic() - began)
            return found

        pool, self._is_stopping = ThreadPool(self._workers), False
        try:
            yield for_each
        finally:
            self._is_stopping = self.is_abandoned = True  # as it stays after a second Ctrl-C
            self.is_abandoned = not pool.close(max(_PATIENCE_SECONDS, 3 * self._longest))

    def _answered(self) -> list[np.ndarray]:
        if self._answers is None or not np.array_equal(self._answers[0], self.spent):
            spent, parts, everyone = self.spent.copy(), [], np.ones(len(self.plan), bool)
            for piece in self.pieces:
                with piece.lock, own_settings():
                    live = self.slots.live(piece.among(everyone))
                    arrays = self._answer(live, piece.numbers, self._working(piece))
                    parts.append([np.asarray(a)[piece.used] for a in arrays])
            self._answers = spent, [np.concatenate(arrays) for arrays in zip(*parts, strict=True)]
        return self._answers[1]

    def answers(self) -> Population:
        return Population(*self._answered()[:3])  # type: ignore[arg-type]

    def nonfinite(self) -> np.ndarray:
        """How many of each run's evaluations were not finite."""
        return self._answered()[3]

    def strays(self) -> tuple[np.ndarray, np.ndarray]:
        """For each run, how many points its repair has put outside the space, and the latest."""
        counts, points = self._answered()[4:]
        return counts, points

    def states(self) -> State:
        rows = []
        for piece in self.pieces:
            with piece.lock:
                rows.append(np.asarray(piece.states)[piece.used])
        return self.programs.packing.unpack_rows(np.concatenate(rows))
