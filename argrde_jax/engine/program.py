"""An algorithm's compiled programs. Only the fused one holds any of the user's function.

Each takes and gives arrays with a row per slot: an algorithm's `numbers`, and its packed `states`.
On a CPU, `ask` and `tell` change those in place. An accelerator writes new ones, which takes fewer
kernels, and leaves the old ones to go on from if it runs out of memory.
"""

import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import PyTreeDef
from jaxtyping import PyTree

from argrde_jax._xla import settle, sources
from argrde_jax._xla.packing import Packing
from argrde_jax._xla.precision import float_type
from argrde_jax._xla.programs import Example, Program
from argrde_jax._xla.settings import own_settings
from argrde_jax._xla.slots import Rows, Slots, Written
from argrde_jax._xla.tracing import Traced, afresh, trace
from argrde_jax.algorithms import ledger
from argrde_jax.algorithms.base import Algorithm, amend
from argrde_jax.algorithms.optimizers import first_update
from argrde_jax.algorithms.state import State
from argrde_jax.engine.generation import Generation
from argrde_jax.engine.objective import Objective, noise_words
from argrde_jax.engine.plan import read_tag
from argrde_jax.errors import InputError
from argrde_jax.ops.arrays import count
from argrde_jax.problems.reversing import Request, passes
from argrde_jax.problems.space import Space

Evaluate = Callable[..., Rows]  # (points, noise) -> (f, g), or (..., request) -> (f, g, slopes)

_WITH_OPTIMIZER = ("start", "descend", "advance")

_patterns: dict[str, State] = {}


def requests(state: State) -> list[Request]:
    """One in a run that takes gradient steps, and otherwise none."""
    return [] if state.descent is None else [state.descent.request(state.space)]


def loop(
    algorithm: Algorithm,
    state: State,
    evaluate: Evaluate,
    goal: Array,
    repair: Callable[[Array], Array] | None = None,
) -> State:
    """One run: ask, evaluate and tell while another step fits within `goal` evaluations."""

    def step(before: State) -> State:
        x, state = algorithm.ask(before)
        if repair is not None:
            x, state = lax.while_loop(
                lambda asked: count(ledger.pending(asked[1])) > 0,
                lambda asked: amend(asked[1], settle(repair(asked[0]))),
                (x, state),
            )
        noise = noise_words(state.key, state.evaluations)
        f, g, *slopes = settle(evaluate(x, noise, *requests(state)))
        state = _conforming(algorithm.tell(state, f, g), before, "select")
        return algorithm.descend(state, f, g, *slopes) if slopes else state

    return lax.while_loop(lambda s: s.evaluations <= goal - len(s.asked), step, state)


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


def _with_traced_schedules(algorithm: Algorithm) -> tuple[Algorithm, list[Traced]]:
    """A schedule is a user's function too, and is read as it is now."""
    generation = jax.ShapeDtypeStruct((), np.int32)
    traced = {name: trace(fn, generation) for name, fn in algorithm.schedules().items()}
    now = {name: functools.partial(t, t.consts) for name, t in traced.items()}
    return algorithm.replace(**now) if now else algorithm, list(traced.values())


def _traced_optimizer(algorithm: Algorithm, space: Space) -> Traced:
    """So is an optimiser."""
    x = jax.ShapeDtypeStruct(space.lower.shape, float_type())
    return trace(functools.partial(first_update, algorithm.gradient_optimizer), x, x)


class Programs:
    """The programs of a sized algorithm, for problems that are shaped like `space`."""

    def __init__(self, algorithm: Algorithm, space: Space, n_obj: int, slots: Slots) -> None:
        self.slots, self.n_obj, self._space = slots, n_obj, space
        with own_settings(), afresh():
            algorithm, self._schedules = _with_traced_schedules(algorithm)
            self._algorithm: PyTreeDef = jax.tree.structure(algorithm)
            self._numbers = slots.shape([len(jax.tree.leaves(algorithm))], float_type())
            self._optimizer = _traced_optimizer(algorithm, space) if space.sloping else None
            self._recipe = self._describe(algorithm)
            self._like = self._pattern()
            self.packing = Packing(self._like)
        self.states = slots.shape([self.packing.width], self.packing.word)
        self.points = slots.shape(self._like.asked.shape, float_type())
        request = jax.tree.leaves(jax.eval_shape(requests, self._like) if space.sloping else ())
        self.request = [slots.shape(a.shape, a.dtype) for a in request]
        self.repair_rounds = ledger.repair_rounds(self._like.ledger)

    def _describe(self, algorithm: Algorithm) -> object:
        """All that the programs depend on, or None if only tracing can tell."""
        schedules = [part.with_data for part in self._schedules]
        if not sources.is_as_shipped(type(algorithm)) or None in schedules:
            return None
        space = jax.tree.map(lambda a: a.shape, self._space)
        fixed = algorithm.fixed_options()
        if self._optimizer:  # most programs depend only on the form of its state
            fixed["optimizer"] = self._optimizer.outputs
        options = fixed, list(algorithm.schedules()), schedules
        return type(algorithm).__qualname__, options, space, self.n_obj

    def _of(self, numbers: Array) -> Algorithm:
        return self._algorithm.unflatten(list(numbers))

    def _pattern(self) -> State:
        """The shapes and types of a state."""

        def blank() -> State:
            algorithm = self._of(jnp.zeros(self._numbers.shape[1:], self._numbers.dtype))
            return algorithm.start(jnp.zeros(2, np.uint32), self._space, self.n_obj, 0, None)

        if self._recipe is None:
            return jax.eval_shape(blank)
        key = repr((self._recipe, float_type()))
        if key not in _patterns:
            _patterns[key] = jax.eval_shape(blank)
        return _patterns[key]

    def _program(
        self,
        name: str,
        fn: Callable[..., Rows],
        example: Sequence[Example],
        donated: tuple[int, ...] = (),
        objective: Objective | None = None,
    ) -> Program:
        example = [self.slots.none_live, self._numbers, *example]
        parts = self._schedules + (objective.parts if objective else [])
        recipe = self._recipe and (self._recipe, objective and objective.recipe_in(self.slots))
        if self._optimizer and name in _WITH_OPTIMIZER:
            recipe = recipe and self._optimizer.with_data and (recipe, self._optimizer.with_data)
        owner = objective and objective.owner
        donated = donated if self.slots.in_turn else ()
        return Program(name, fn, example, recipe, parts, owner, donated, self.slots.devices)

    def start(self, shared: PyTree) -> Program:
        """(live, numbers, keys, *leaves of (space, budget, initial)) -> (states,)"""
        leaves = jax.tree.leaves(shared)
        tree: PyTreeDef = jax.tree.structure(shared)

        def one(shared: Sequence[Array], inputs: Rows, _: Rows) -> Written:
            (space, budget, initial), (numbers, key) = tree.unflatten(shared), inputs
            state = self._of(numbers).start(key, space, self.n_obj, budget, initial)
            return (self.packing.patches(state),)

        def start(live: Array, numbers: Array, keys: Array, *shared: Array) -> Rows:
            states = jnp.zeros(self.states.shape, self.states.dtype)
            return self.slots.each(one, live, shared, (numbers, keys), (states,), as_kernel=True)

        return self._program("start", start, [self.slots.shape([2], np.uint32), *leaves])

    def ask(self) -> Program:
        """(live, numbers, states, points) -> (states, points, *leaves of any request)"""

        def one(_: None, inputs: Rows, outputs: Rows) -> Written:
            before = self.packing.unpack(outputs[0])
            x, state = self._of(inputs[0]).ask(before)
            patches = self.packing.patches(_conforming(state, before, "propose"), before)
            return patches, x, *jax.tree.leaves(requests(state))

        def ask(live: Array, numbers: Array, *given: Array) -> Rows:
            outputs = (*given, *(jnp.zeros(a.shape, a.dtype) for a in self.request))
            return self.slots.each(one, live, None, (numbers,), outputs, as_kernel=True)

        return self._program("ask", ask, [self.states, self.points], (2, 3))

    def copy(self) -> Program:
        """(spare, states) -> (states,), in the spare's memory, since new pages are slow to get."""

        def copied(spare: Array, states: Array) -> Rows:
            return (jax.lax.dynamic_update_slice(spare, states, (0, 0)),)

        example, devices = [self.states] * 2, self.slots.devices
        return Program("copy", copied, example, "copy", donated=(0,), on=devices)

    def amend(self) -> Program:
        """(live, numbers, states, repaired points) -> (states, points, which are pending)"""

        def one(_: None, __: Rows, outputs: Rows) -> Written:
            before = self.packing.unpack(outputs[0])
            x, state = amend(before, outputs[1])
            return self.packing.patches(state, before), x, ledger.pending(state)

        def amend_all(live: Array, numbers: Array, *given: Array) -> Rows:
            outputs = (*given, jnp.zeros(self.points.shape[:2], bool))
            return self.slots.each(one, live, None, (numbers,), outputs, as_kernel=True)

        return self._program("amend", amend_all, [self.states, self.points], (2, 3))

    def tell(self, width: int) -> Program:
        """(live, numbers, states, values) -> (states,), with `width` values per point"""

        def one(_: None, inputs: Rows, outputs: Rows) -> Written:
            (numbers, values), before = inputs, self.packing.unpack(outputs[0])
            state = self._of(numbers).tell(before, *jnp.split(values, [self.n_obj], 1))
            return (self.packing.patches(_conforming(state, before, "select"), before),)

        def tell(live: Array, numbers: Array, states: Array, values: Array) -> Rows:
            return self.slots.each(one, live, None, (numbers, values), (states,), as_kernel=True)

        values = self.slots.shape([self.points.shape[1], width], float_type())
        return self._program("tell", tell, [self.states, values], (2,))

    def descend(self, width: int) -> Program:
        """(live, numbers, states, values, slopes) -> (states,)

        An optimiser's operations would keep `tell` from being one kernel, so this follows it.
        """

        def one(_: None, inputs: Rows, outputs: Rows) -> Written:
            (numbers, values, slopes), before = inputs, self.packing.unpack(outputs[0])
            f, g = jnp.split(values, [self.n_obj], 1)
            return (self.packing.patches(self._of(numbers).descend(before, f, g, slopes), before),)

        def descend(live: Array, numbers: Array, states: Array, *found: Array) -> Rows:
            return self.slots.each(one, live, None, (numbers, *found), (states,))

        n, n_var = self.points.shape[1:]
        found = (self.slots.shape(row, float_type()) for row in ([n, width], [passes(n), n_var]))
        return self._program("descend", descend, [self.states, *found], (2,))

    def generation(self, objective: Objective, data: Sequence[Array]) -> Generation[Program]:
        slots, width, repairs = self.slots, objective.width, bool(self.repair_rounds)
        return Generation(
            tell=self.tell(width),
            ask=self.ask(),
            evaluate=objective.program(slots, data),
            repair=objective.program(slots, data, repairs=True) if repairs else None,
            amend=self.amend() if repairs else None,
            descend=self.descend(width) if self.request else None,
            repair_rounds=self.repair_rounds,
            is_noisy=objective.is_noisy,
        )

    def fused(self, objective: Objective, data: Sequence[Array]) -> Program:
        """(live, numbers, states, tags, steps, *data) -> (states,)"""

        def one(shared: Sequence[Array], inputs: Rows, outputs: Rows) -> Written:
            (steps, *data), (numbers, tag) = shared, inputs
            state, member = self.packing.unpack(outputs[0]), read_tag(tag).member
            evaluate, repair = objective.of_member(data, member), objective.repair(data, member)
            goal = state.evaluations + steps * len(state.asked)
            return (self.packing.patches(loop(self._of(numbers), state, evaluate, goal, repair)),)

        def run_by_run(
            live: Array, numbers: Array, states: Array, tags: Array, *rest: Array
        ) -> Rows:
            fits = objective.fits_in_a_kernel
            return self.slots.each(one, live, rest, (numbers, tags), (states,), fits)

        def step_by_step(live: Array, numbers: Array, *given: Array) -> Rows:
            # The barriers have XLA compile each part as it does alone, and so round it alike.
            parts = self.generation(objective, data).map(
                lambda program: lambda *arrays: lax.optimization_barrier(program.fn(*arrays))
            )
            states, tags, steps, *arrays = given

            def step(_: Array, carry: Rows) -> Rows:
                points = jnp.zeros(self.points.shape, self.points.dtype)
                found = parts.step(live, numbers, carry[0], points, carry[1], arrays)
                return found.states, found.tags

            return lax.fori_loop(np.int32(0), steps, step, (states, tags))[:1]

        advance = run_by_run if self.slots.in_turn else step_by_step
        counts = self.slots.shape([4], np.uint32), self.slots.share(np.int32(0))
        return self._program("advance", advance, [self.states, *counts, *data], (2,), objective)

    def answer(self) -> Program:
        """(live, numbers, states) -> (x, f, violation, nonfinite), and any (strays, stray)"""

        def one(_: None, inputs: Rows, outputs: Rows) -> Rows:
            state = self.packing.unpack(inputs[1])
            repairs = state.ledger and state.ledger.repairs
            strays = (repairs.strays, repairs.stray) if repairs else ()
            return *self._of(inputs[0]).result(state), state.nonfinite, *strays

        def answer(live: Array, *inputs: Array) -> Rows:
            rows = jax.eval_shape(lambda: one(None, tuple(a[0] for a in inputs), ()))
            outputs = tuple(jnp.zeros((len(self.slots), *a.shape), a.dtype) for a in rows)
            return self.slots.each(one, live, None, inputs, outputs, as_kernel=True)

        return self._program("answer", answer, [self.states])
