"""The live states of runs whose problem is evaluated by ordinary Python."""

import time
from typing import Any

import jax
import numpy as np

from argrde_jax.algorithms.start import first_points
from argrde_jax.algorithms.state import NO_BUDGET, Population, State
from argrde_jax.engine import program
from argrde_jax.engine.batch import stack_runs
from argrde_jax.engine.plan import Plan
from argrde_jax.ops import random
from argrde_jax.problems.host import Request, call_host
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.variables import float_type

_start = jax.jit(lambda algorithm, *rest: algorithm.start(*rest), static_argnums=3)


def _points(problem: Problem, x: Any) -> np.ndarray:
    # A box narrower than the working precision cannot be rounded inwards.
    return np.clip(np.asarray(x, float), problem.lower, problem.upper)


def learn_n_obj(problem: Problem, seed: int, args: Any, initial: np.ndarray | None) -> None:
    """Call a host function to count its objectives, without spending beyond the budget.

    The point is the first that the first run will ask for, and the problem keeps the answer.
    """
    key, space = jax.device_put((program.key_words(np.array(seed)), problem.space))
    first = None if initial is None else jax.device_put(initial[:1])
    x = space.decode(first_points(random.fold(key, NO_BUDGET), space, 1, first))
    noise = np.asarray(random.fold(random.fold(key, 0), 2)) if problem.model.noisy else None
    request = Request(_points(problem, x), args, noise)
    problem.first_call = (request, call_host(problem, [request])[0])


class HostBatch:
    """Like `Batch`. All runs ask together, so that an executor gets as many points as possible."""

    def __init__(self, plan: Plan, stored: Any = None) -> None:
        began = time.perf_counter()
        self.plan, problem = plan, plan.problem
        self._algorithms = jax.device_put(list(plan.algorithms))
        self._states = [
            _start(algorithm, key, problem.space, problem.n_obj, plan.evaluations, plan.initial)
            for algorithm, key in zip(self._algorithms, program.key_words(plan.seeds), strict=True)
        ]
        if stored is not None:
            states = stored(jax.tree.map(lambda a: np.asarray(a)[None][:0], self._states[0]))
            self._states = [jax.tree.map(lambda a, r=r: a[r], states) for r in range(len(plan))]
        self._args = [problem.args] * len(plan)
        if plan.members is not None:
            self._args = [jax.tree.map(lambda a, k=k: a[k], plan.batch_args) for k in plan.members]
        self.first_values: np.ndarray | None = None  # some objective values, before rounding
        self.compile_seconds = time.perf_counter() - began

    def __len__(self) -> int:
        return 1

    def advance(self, goals: np.ndarray) -> None:
        step = self.plan.algorithms[0].ask_size
        while len(runs := np.flatnonzero(self.counts()[0] + step <= goals)):
            self._step(runs)

    def _step(self, runs: np.ndarray) -> None:
        problem, budget = self.plan.problem, np.int32(self.plan.evaluations)
        asked = [program.ask(self._algorithms[run], self._states[run], budget) for run in runs]
        requests = [
            Request(
                _points(problem, x),
                self._args[run],
                np.asarray(noise) if problem.model.noisy else None,
            )
            for run, (x, noise, _) in zip(runs, asked, strict=True)
        ]
        values = self._evaluate(requests)
        if self.first_values is None or len(self.first_values) < self.plan.pop_size:
            earlier = [] if self.first_values is None else [self.first_values]
            self.first_values = np.concatenate([*earlier, values[0][0]])
        for run, (*_, state), (f, g) in zip(runs, asked, values, strict=True):
            with np.errstate(over="ignore"):
                f, g = f.astype(float_type()), g.astype(float_type())
            self._states[run] = program.tell(self._algorithms[run], state, f, g)

    def _evaluate(self, requests: list[Request]) -> list[Any]:
        problem, head = self.plan.problem, requests[0]
        known, problem.first_call = problem.first_call, None
        if known is None or not np.allclose(known[0].x, head.x[:1], rtol=1e-6, atol=0):
            return call_host(problem, requests)
        values = call_host(problem, [head._replace(x=head.x[1:], first_row=1), *requests[1:]])
        pairs = zip(known[1], values[0], strict=True)
        return [[np.concatenate([a, b.reshape(len(b), a.shape[1])]) for a, b in pairs], *values[1:]]

    def counts(self) -> tuple[np.ndarray, np.ndarray]:
        return stack_runs([(state.evaluations, state.nonfinite) for state in self._states])

    def answers(self) -> Population:
        return stack_runs(list(map(program.result, self._algorithms, self._states)))

    def states(self) -> State:
        return stack_runs(self._states)
