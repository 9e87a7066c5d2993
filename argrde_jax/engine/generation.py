"""One generation: ask, repair, evaluate, tell. Every way of running takes its steps from here."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax._xla import settle
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.screening import after_repair
from argrde_jax.algorithms.state import State, step_key
from argrde_jax.errors import InputError
from argrde_jax.ops._array import count

Evaluate = Callable[..., Sequence[Array]]  # (points, *more) -> values
Repair = Callable[[Array, Any], Array]  # (points, which of them are pending) -> points
Round = tuple[Any, Array, Any]  # the state, its points, and which of them a repair has yet to see


class Generation(NamedTuple):
    """The algorithm's steps, on the `State` of one run or on the packed states of many.

    Attributes:
        ask: state -> (state, points, *more). `more` is what else the evaluator needs: the words
            that seed any noise, and then the leaves of any request for gradients.
        amend: (state, repaired points) -> `Round`. A point that the repair has turned into one seen
            before is mutated, and is then pending again.
        repeat: (one round, the first `Round`) -> the last, in which no point is pending.
        tell: (state, *values) -> state.
        descend: (state, *values, gradients) -> state, in a run that takes gradient steps.
    """

    ask: Callable[..., Sequence[Any]]
    amend: Callable[[Any, Array], Any]
    repeat: Callable[[Callable[[Round], Round], Round], Round]
    tell: Callable[..., Any]
    descend: Callable[..., Any] | None

    def __call__(self, state: Any, evaluate: Evaluate, repair: Repair | None) -> Any:
        state, x, *more = self.ask(state)
        if repair:
            state, x = self.repaired(state, x, repair)
        return self.told(state, evaluate(x, *more))

    def repaired(self, state: Any, x: Array, repair: Repair) -> tuple[Any, Array]:
        first = state, x, np.ones(x.shape[:-1], bool)
        return self.repeat(lambda last: self.amend(last[0], repair(*last[1:])), first)[:2]

    def told(self, state: Any, values: Sequence[Array]) -> Any:
        if self.descend is None:
            return self.tell(state, *values)
        return self.descend(self.tell(state, *values[:-1]), *values)


def noise_words(key: Array, evaluations: Array) -> Array:
    """What seeds a noisy function in a run's next step."""
    return step_key(key, evaluations, 2)


def requests(state: State) -> list[Array]:
    """The leaves of the request for gradients, in a run that takes gradient steps."""
    return [] if state.gradient is None else jax.tree.leaves(state.gradient.request(state.space))


def of_one_run(algorithm: Algorithm, like: State, is_noisy: bool) -> Generation:
    """For states shaped `like` this one. The values are objectives, and then constraint values."""

    def ask(before: State) -> tuple[Any, ...]:
        x, state = algorithm.ask(before)
        noise = [noise_words(state.key, state.evaluations)] if is_noisy else []
        return _conforming(state, before, "propose"), x, *noise, *requests(state)

    def amend(before: State, repaired: Array) -> Round:
        x, state = after_repair(before, repaired)
        return state, x, state.repairs and state.repairs.pending

    def repeat(one_round: Callable[[Round], Round], first: Round) -> Round:
        return lax.while_loop(lambda last: count(last[2]) > 0, one_round, first)

    def tell(before: State, f: Array, g: Array) -> State:
        return _conforming(algorithm.tell(before, f, g), before, "select")

    return Generation(ask, amend, repeat, tell, like.gradient and algorithm.descend)


def loop(
    generation: Generation, state: State, evaluate: Evaluate, repair: Repair | None, goal: Array
) -> State:
    """One run in a compiled loop, for as long as another step fits within `goal` evaluations."""

    def settled(fn: Callable[..., Any] | None) -> Any:
        return fn and (lambda *given: settle(fn(*given)))

    return lax.while_loop(
        lambda state: state.evaluations <= goal - len(state.asked),
        lambda state: generation(state, settled(evaluate), settled(repair)),
        state,
    )


def _conforming(state: State, like: State, step: str) -> State:
    """`state`, if a step has kept its form. A compiled loop cannot do without that."""
    rule = f"an algorithm's {step} must keep the form of the state that `remember` began"
    if jax.tree.structure(state) != jax.tree.structure(like):  # type: ignore[operator]
        found, wanted = map(jax.tree.structure, (state, like))
        raise InputError(f"{rule}, but it turned {wanted} into {found}")

    def conform(path: jax.tree_util.KeyPath, new: Array, old: Array) -> Array:
        new = jnp.asarray(new)
        if new.shape == old.shape and new.dtype == old.dtype:
            return new
        if new.shape == old.shape and np.can_cast(new.dtype, old.dtype, "same_kind"):
            return new.astype(old.dtype)
        raise InputError(
            f"{rule}, but it turned state{jax.tree_util.keystr(path)} from "
            f"{old.dtype}{list(old.shape)} into {new.dtype}{list(new.shape)}"
        )

    return jax.tree.map_with_path(conform, state, like)
