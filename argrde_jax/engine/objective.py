"""A JAX problem's functions as they are when a run starts, and their own small program."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from argrde_jax._xla import branches, sequential
from argrde_jax._xla.kernels import fits_in_a_kernel, one_kernel
from argrde_jax._xla.libraries import turn_for
from argrde_jax._xla.precision import float_type
from argrde_jax._xla.programs import Example, Program
from argrde_jax._xla.slots import Rows, Slots
from argrde_jax.algorithms.base import step_words
from argrde_jax.engine.plan import Plan, later_tags, read_tag, refuse_tracing
from argrde_jax.errors import InputError
from argrde_jax.problems.model import Points
from argrde_jax.problems.reversing import Request, passes, requests_in
from argrde_jax.problems.stepping import seeded, trace_repair, trace_step


def noise_words(key: Array, evaluations: Array) -> Array:
    """What seeds a noisy objective in a run's next step."""
    return step_words(key, evaluations, 2)


def condensed(g: Points) -> Points:
    """Constraint values as one column with the same violation, so that one `tell` serves all.

    A value that is not finite leaves its mark, for `jax.debug_nans` to find.
    """
    xp = np if isinstance(g, np.ndarray) else jnp
    return xp.where(xp.isfinite(g), xp.maximum(g, 0), abs(g)).sum(-1, keepdims=True)


class Objective:
    """The functions of a plan, traced for the points of one `ask`.

    Attributes:
        traced: All that a step does with them, which includes any repair.
        parts: The functions alone, with any reverse pass, and then any repair alone.
        whole: What holds every operation of a step.
        data: The arrays that the parts close over, then those in `args` or `batch_args`.
        plain: Their operations with one column per equality, by which stored work knows them.
        width: How many values per point `tell` is given.
        is_logged: Whether every point goes into the logbook.
        extra: The shapes of the extra values that go there with it.
    """

    def __init__(self, plan: Plan) -> None:
        problem, self._plan = plan.problem, plan
        self.owner, self._is_family = problem.model.objectives, plan.members is not None
        self._values, arrays = seeded(problem.model, plan.skeleton, plan.two_sided), plan.arrays
        shape = plan.step, problem.n_var
        trace = functools.partial(trace_step, problem.model, plan.skeleton, arrays, shape)
        self.traced = trace(self._is_family, plan.two_sided)
        self.plain = trace(self._is_family) if plan.two_sided else self.traced
        # Other extra values are computed at the end, for the points of the answer alone.
        is_unrepeatable = problem.model.noisy or self.traced.calls_back
        with_extra = "extra" in problem.model.gives and (plan.keeps_all or is_unrepeatable)
        self.is_logged, self.parts = plan.keeps_all or with_extra, [self.traced]
        given = plan.skeleton, arrays, shape, self._is_family
        sloping = plan.space.sloping
        self._request = [Request.like(plan.step, problem.n_obj, sloping)] if sloping else []
        require_n_obj(plan, self.traced.outputs[0].shape[1])
        is_wide = not sequential()
        skips_by_rows = is_wide and problem.model.skips_infeasible
        if problem.model.repair is not None or with_extra or sloping or skips_by_rows:
            alone = dataclasses.replace(problem.model, repair=None)
            with branches.by_rows(is_wide):
                self.parts = [trace_step(alone, *given, plan.two_sided, with_extra, self._request)]
        if problem.model.repair is not None:
            self.parts.append(trace_repair(problem.model, *given))
        self.extra: dict[str, Array] = self.parts[0].outputs[2] if with_extra else {}
        self.data = [*(const for part in self.parts for const in part.consts), *arrays]
        refuse_tracing(self.data)
        g = self.traced.outputs[1]
        self.width = problem.n_obj + (g.shape[1] if plan.tells_constraints else 1)
        self.whole = [self.traced, *self.parts] if sloping else [self.traced]
        self.fits_in_a_kernel = all(fits_in_a_kernel(part.jaxpr, True) for part in self.whole)
        self.turn = turn_for(*self.whole)
        self.is_noisy = problem.model.noisy

    def recipe_in(self, slots: Slots) -> object:
        """All that a program's call of the parts depends on."""
        return self._is_family, self.is_noisy, self._plan.tells_constraints, slots.filled

    def _inputs(self, data: Sequence[Array], member: Array) -> list[list[Array]]:
        """The constants of each part, and then the arrays of this row of `batch_args`."""
        rest = iter(data)
        consts = [[next(rest) for _ in part.consts] for part in self.parts]
        return [*consts, [a[member] if self._is_family else a for a in rest]]

    def of_member(self, data: Sequence[Array], member: Array) -> Callable[..., Rows]:
        """(points, noise, *request) -> (f, g, *extra, *slopes), on one row of `batch_args`."""
        consts, *_, arrays = self._inputs(data, member)

        def evaluate(x: Array, noise: Array, *request: Request) -> Rows:
            # A kernel of its own in either form, so that its code does not depend on the form.
            given = consts, x, arrays, noise, *request
            f, g, *rest = one_kernel(self.parts[0], *given, with_options=True)
            return f, g if self._plan.tells_constraints else condensed(g), *jax.tree.leaves(rest)

        return evaluate

    def repair(self, data: Sequence[Array], member: Array) -> Callable[[Array], Array] | None:
        """points -> points, if the problem has a repair."""
        if len(self.parts) == 1:
            return None
        _, consts, arrays = self._inputs(data, member)
        return lambda x: one_kernel(self.parts[1], consts, x, arrays, with_options=True)

    def program(self, slots: Slots, data: Sequence[Array], repairs: bool = False) -> Program:
        """(live, points, tags, *request, *data) -> (values, *extra, *slopes, *next tags)

        Only a run that takes gradient steps has a request and slopes, and only a noisy one needs
        new tags for its next step. If it `repairs`, the program has none of these: (points,).
        """
        request = [] if repairs else jax.tree.leaves(self._request)
        shape = (len(slots), self._plan.step, self._plan.problem.n_var if repairs else self.width)

        def one(data: Sequence[Array], inputs: Rows, _: Rows) -> Rows:
            x, tag = inputs[0], read_tag(inputs[1])
            if repairs and (repair := self.repair(data, tag.member)):
                return (repair(x),)
            noise, asked = noise_words(tag.key, tag.evaluations), requests_in(inputs[2:])
            values = self.of_member(data, tag.member)(x, noise, *asked)
            return jnp.concatenate(values[:2], 1), *values[2:]

        def evaluate(live: Array, points: Array, tags: Array, *rest: Array) -> Rows:
            inputs, data = (points, tags, *rest[: len(request)]), rest[len(request) :]
            extra = (jnp.zeros(shape[:2], a.dtype) for a in self.extra.values() if not repairs)
            slopes = [jnp.zeros_like(points[:, : passes(shape[1])])] if request else []
            outputs = jnp.zeros(shape, points.dtype), *extra, *slopes
            # A callback may be unable to take a batch, and must not be called to fill one.
            each = slots.only_live(one, self.fits_in_a_kernel, self.parts[repairs].calls_python)
            found = each(live, data, inputs, outputs)
            return (*found, later_tags(tags, shape[1])) if self.is_noisy and not repairs else found

        points = slots.shape([shape[1], self._plan.problem.n_var], float_type())
        example: list[Example] = [slots.none_live, points, slots.shape([4], np.uint32)]
        example += [*(slots.shape(a.shape, a.dtype) for a in request), *data]
        name = "repair" if repairs else "evaluate"
        recipe = self.recipe_in(slots)
        return Program(
            name,
            evaluate,
            example,
            recipe,
            self.parts,
            self.owner,
            on=slots.devices,
            is_tuned=False,
        )

    def raise_at_fault(
        self, x: np.ndarray, tag: np.ndarray, values: np.ndarray, nans: bool, infs: bool
    ) -> None:
        """For JAX's debugging modes: have it name the operation behind a NaN or an infinity."""
        faulty = ((np.isnan(values) & nans) | (np.isinf(values) & infs)).any(1)
        if not faulty.any():
            return
        key, evaluations, member = read_tag(jnp.asarray(tag))
        arrays, noise = self._plan.arrays_of(int(member)), noise_words(key, evaluations)
        where = f"in the functions of {self._plan.problem.name!r} at x = {x[faulty.argmax()]}"
        try:
            with jax.debug_nans(nans), jax.debug_infs(infs):
                self._values(jnp.asarray(x), jax.device_put(arrays), noise)
        except FloatingPointError as error:
            error.add_note(f"The first value that is not finite was met {where}.")
            raise
        raise FloatingPointError(f"a value that is not finite was met {where}")


def require_n_obj(plan: Plan, found: int) -> None:
    if found != plan.problem.n_obj:
        raise InputError(
            f"the function now returns {found} objectives, but returned {plan.problem.n_obj} "
            "when the Problem was built; build it again"
        )
