"""The live states of a plan's runs, held in pieces that are spread over the devices."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from argrde_jax._xla import sequential
from argrde_jax.algorithms.state import Population, State
from argrde_jax.engine import program
from argrde_jax.engine.devices import device_memory_limit, worker_count
from argrde_jax.engine.plan import Plan
from argrde_jax.problems.variables import float_type

_CPU_SLOTS = 4
_CPU_PIECE_BYTES = 2**22


def stack_runs(trees: Any) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def _slots_per_device(plan: Plan, devices: int) -> int:
    problem, n = plan.problem, plan.pop_size
    state = plan.algorithms[0].state_bytes(problem.n_var, problem.n_obj)
    if sequential():  # whatever the number of runs: an empty slot costs nothing, a new shape does
        return int(np.clip(_CPU_PIECE_BYTES // state, 1, _CPU_SLOTS))
    working = 4 * state + 16 * 2 * n * min(2 * n, 1024) * float_type().itemsize
    return int(np.clip(device_memory_limit() // 4 // working, 1, -(-len(plan) // devices)))


class _Piece(NamedTuple):
    runs: np.ndarray  # the run in each slot; a spare slot repeats the first and is never advanced
    used: np.ndarray  # the slots that count, in the order of their runs
    algorithm: Any
    state: State
    answer: Population | None


class Batch:
    """Runs of a JAX problem. Each piece is replaced whole, so an interrupt leaves valid states."""

    def __init__(self, plan: Plan, stored: Any = None) -> None:
        """`stored(like)` gives states to go on from, with a leading axis of runs."""
        self.plan = plan
        devices = jax.local_devices()
        self._mesh = Mesh(np.array(devices), ("slots",))
        args = plan.problem.args if plan.members is None else plan.batch_args
        self._args = jax.device_put(args, NamedSharding(self._mesh, PartitionSpec()))
        depth = _slots_per_device(plan, len(devices))
        self._workers = worker_count()
        rounds = -(-len(plan) // (depth * len(devices) * self._workers))
        shares = np.array_split(np.arange(len(plan)), min(rounds * self._workers, len(plan)))
        # An accelerator holds one piece at a time; the others wait in main memory.
        self._parks = not sequential() and rounds > 1
        began = time.perf_counter()
        self._pieces = [self._start(runs, len(devices), depth) for runs in shares]
        if stored is not None:
            states = stored(jax.tree.map(lambda a: a[:0], jax.device_get(self._pieces[0].state)))
            place = jax.device_get if self._parks else self._spread
            self._pieces = [
                piece._replace(state=place(jax.tree.map(lambda a, p=piece: a[p.runs], states)))
                for piece in self._pieces
            ]
        example = self._arguments(self._pieces[0], np.zeros(len(plan), int))
        self._program = program.compile_advance(*example, mesh=self._mesh, model=plan.problem.model)
        self.compile_seconds = time.perf_counter() - began

    def __len__(self) -> int:
        """How many pieces follow one another in a call of `advance`."""
        return -(-len(self._pieces) // self._workers)

    def _spread(self, tree: Any) -> Any:
        return jax.device_put(tree, NamedSharding(self._mesh, program.SLOTS))

    def _start(self, chosen: np.ndarray, devices: int, depth: int) -> _Piece:
        plan, order = self.plan, np.arange(len(chosen))
        used = order % devices * depth + order // devices
        runs = np.full(devices * depth, chosen[0])
        runs[used] = chosen
        algorithm = stack_runs([plan.algorithms[run] for run in runs])
        algorithm = self._spread(jax.tree.map(lambda a: a.astype(float_type()), algorithm))
        state = program.start(
            algorithm, program.key_words(plan.seeds[runs]), plan.problem.space, plan.initial,
            mesh=self._mesh, n_obj=plan.problem.n_obj,
        )  # fmt: skip
        return _Piece(runs, used, algorithm, jax.device_get(state) if self._parks else state, None)

    def _arguments(self, piece: _Piece, goals: np.ndarray) -> tuple[Any, ...]:
        plan = self.plan
        goal = np.zeros(len(piece.runs), np.int32)
        goal[piece.used] = goals[piece.runs[piece.used]]
        member = None if plan.members is None else plan.members[piece.runs]
        return piece.algorithm, piece.state, goal, member, self._args, np.int32(plan.evaluations)

    def advance(self, goals: np.ndarray) -> None:
        """Take each run as far as its goal, in evaluations."""
        x64 = float_type() == np.float64  # a new thread would not see the caller's context

        def advance_piece(place: int) -> None:
            piece = self._pieces[place]
            with jax.enable_x64(x64):
                done = self._program(*self._arguments(piece, goals))
                state, answer = (jax.device_get if self._parks else jax.block_until_ready)(done)
            self._pieces[place] = piece._replace(state=state, answer=answer)

        pool = ThreadPoolExecutor(self._workers)
        try:
            list(pool.map(advance_piece, range(len(self._pieces))))
        finally:  # after an interrupt, only the pieces under way are waited for
            pool.shutdown(cancel_futures=True)

    def _gather(self, select: Any) -> Any:
        parts = [
            jax.tree.map(lambda a, p=p: np.asarray(a)[p.used], select(p)) for p in self._pieces
        ]
        return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)

    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        """Each run's evaluations, and how many of them were not finite."""
        return self._gather(lambda piece: (piece.state.evaluations, piece.state.nonfinite))

    def answers(self) -> Population:
        if any(piece.answer is None for piece in self._pieces):
            self.advance(np.zeros(len(self.plan), int))
        return self._gather(lambda piece: piece.answer)

    def states(self) -> State:
        return self._gather(lambda piece: piece.state)
