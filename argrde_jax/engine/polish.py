"""Improving the points of a front by multi-gradient descent."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import PyTree

from argrde_jax._xla.calling import call_afresh
from argrde_jax._xla.loops import with_bounded_loops
from argrde_jax.algorithms.gradient.optimizers import Optimizer, needs_values, require_optimizer
from argrde_jax.algorithms.state import Population
from argrde_jax.engine.checks import checked_problem
from argrde_jax.errors import InputError, whole_number
from argrde_jax.evaluate.data import digest
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.evaluate.gradients import reversing
from argrde_jax.evaluate.jax_calls import extra_of_runs
from argrde_jax.evaluate.rounding import Rounding
from argrde_jax.evaluate.stepping import of_arrays
from argrde_jax.ops.aims import smooth_max
from argrde_jax.ops.descent import common_descent, is_blocked
from argrde_jax.problems.problem import Problem, evaluator_for
from argrde_jax.results.columns import in_order
from argrde_jax.results.result import Result
from argrde_jax.store.fingerprint import Fingerprint
from argrde_jax.store.function_fingerprint import FunctionFingerprint
from argrde_jax.variables.space import LOG, REAL, Space

Values = Callable[..., tuple[Array, Array]]

_LEAN = 100.0  # of the direction, towards whichever term has gained least
_SMOOTHING = 1 / 30  # of the smooth maximum that a line search minimises
_MOST_TRIES = 100  # in one line search
_POINTS_AT_ONCE = 1024

# A rough direction polishes as well as an exact one, in less time.
_direction = functools.partial(common_descent, lean=_LEAN, rounds=3)


def _polish_point(
    fn: Values, optimizer: Optimizer, steps: Array, box: PyTree, point: PyTree
) -> tuple[Array, Array]:
    lower, upper, movable, sign = box
    x0, f0, span, args = point
    width = jnp.where(movable, upper - lower, 0)

    def values(x: Array) -> tuple[Array, tuple[Array, Array]]:
        f, g = (v[0] for v in fn(x[None], args, None))
        return jnp.concatenate([(f - f0) * sign / span, g]), (f, g)

    def jacobian(x: Array) -> tuple[Array, tuple[Array, Array]]:
        rows, found = jax.jacrev(values, has_aux=True)(x)
        return jnp.nan_to_num(rows, posinf=0, neginf=0) * width[None], found

    # A constraint's term is its distance in the unit box, so that its units do not matter.
    g_span = jnp.linalg.norm(jacobian(x0)[0][len(f0) :], axis=1)
    scale = jnp.concatenate([jnp.ones_like(f0), 1 / jnp.where(g_span > 0, g_span, 1)])

    def merit(unit: Array) -> Array:
        """A smooth maximum of the terms: the one function that a line search needs."""
        x = jnp.where(movable, jnp.clip(lower + unit * width, lower, upper), x0)
        return smooth_max(values(x)[0] * scale, _SMOOTHING)

    searches_lines = needs_values(optimizer, x0)

    def step(_: Array, carry: PyTree) -> PyTree:
        x, state, best = carry
        rows, (f, g) = jacobian(x)
        gain = (f - f0) * sign / span
        is_better = (gain <= 0).all() & (g <= 0).all() & (gain.sum() < best[2])
        is_better &= jnp.isfinite(f).all() & jnp.isfinite(g).all()
        best = jax.tree.map(lambda a, b: jnp.where(is_better, a, b), (x, f, gain.sum()), best)
        rows, terms = rows * scale[:, None], jnp.nan_to_num(jnp.concatenate([gain, g]) * scale)
        blocked = is_blocked(_direction(rows, terms), x, lower, upper)
        rows = jnp.where(blocked[None], 0, rows)
        unit = (x - lower) / jnp.where(width > 0, width, 1)
        if searches_lines:
            value, slope = jax.value_and_grad(merit)(unit)
            slope = jnp.nan_to_num(slope, posinf=0, neginf=0)
            slope = jnp.where(is_blocked(slope, x, lower, upper), 0, slope)
            search = functools.partial(optimizer.update, value=value, grad=slope, value_fn=merit)
            update, state = with_bounded_loops(search, _MOST_TRIES, slope, state, unit)
        else:
            update, state = optimizer.update(_direction(rows, terms), state, unit)
        moved = jnp.clip(x + update * width, lower, upper)
        return (
            jnp.where(jnp.isfinite(f).all() & jnp.isfinite(moved).all(), moved, best[0]),
            state,
            best,
        )

    start = (x0, optimizer.init(x0), (x0, f0, jnp.zeros((), f0.dtype)))
    return lax.fori_loop(0, steps, step, start)[2][:2]


def _polish_all(
    name: str,
    fn: Values,
    optimizer: Optimizer,
    steps: Array,
    space: Space,
    sign: Array,
    arrays: list[Array],
    points: PyTree,
) -> tuple[Array, Array]:
    box = space.lower, space.upper, space.mask(REAL, LOG)[0], sign

    def of_logs(x: Array, *rest: PyTree) -> tuple[Array, Array]:
        # Decoding clips, and so would have no slope at a bound.
        smooth = jnp.where(space.mask(LOG), jnp.exp(jnp.where(space.mask(LOG), x, 0)), x)
        return fn(lax.stop_gradient(space.decode(x)) + (smooth - lax.stop_gradient(smooth)), *rest)

    def one(point: PyTree) -> tuple[Array, Array]:
        x0, f0, span, member = point
        data = arrays if member is None else [a[member] for a in arrays]
        if not space.has(LOG):
            return _polish_point(fn, optimizer, steps, box, (x0, f0, span, data))
        start = space.encode(x0[None])[0], f0, span, data
        x, f = _polish_point(of_logs, optimizer, steps, box, start)
        return jnp.where((f != f0).any(), space.decode(x[None])[0], x0), f

    with reversing(name):
        return lax.map(one, points, batch_size=_POINTS_AT_ONCE)


@functools.cache
def _default_optimizer(steps: int) -> Optimizer:
    import optax

    return optax.adam(optax.cosine_decay_schedule(0.01, steps))


def polish(
    problem: Problem,
    result: Result,
    optimizer: Optimizer = None,
    steps: int = 200,
    batch_args: PyTree = None,
    *,
    assume_same: bool = False,
) -> Result:
    """Move every feasible point downhill in all objectives at once.

    A point is replaced only by a feasible one inside the bounds that dominates it. Only `Real`
    variables move. Each step costs one Jacobian, which `evaluations` does not count.

    Args:
        problem: A differentiable JAX problem, and that of the result.
        result: From `minimize`.
        optimizer: An optax optimizer, working on variables scaled to [0, 1]. By default Adam, at a
            rate that falls from 0.01 to 0.
        steps: How many to take.
        batch_args: As given to `minimize`, for the result of a family.
        assume_same: State that the problem is that of the result, whatever has been edited.

    Returns:
        A copy of the result with the better points.

    >>> problem = ar.get_problem("zdt1")
    >>> result = ar.minimize(problem, "nsga2", 2_000)
    >>> bool((ar.polish(problem, result, steps=20).f <= result.f).all())
    True
    """
    problem, steps = checked_problem(problem), whole_number("steps", steps, 1)
    refusal = "polish needs gradients: a problem written in JAX, without noise"
    evaluator = evaluator_for(problem, batch_args).traceable(refusal).as_stored(result.f.dtype.name)
    if problem.functions.noisy:
        raise InputError(refusal)
    if problem.functions.repair is not None:
        raise InputError("polish cannot follow a repair: its steps would undo what that does")
    if (result.config.get("batch_args", digest(None)) == digest(None)) != (batch_args is None):
        raise InputError("polish needs the same batch_args as the call that made the result")
    runs = result.evaluations.size
    members = np.arange(runs) * evaluator.family_size() // runs
    with evaluator.running():
        config: Any = {"problem": evaluator.description(), "batch_args": digest(batch_args)}
        functions, cure = FunctionFingerprint(evaluator), "Give polish the problem that made it"
        fingerprint = Fingerprint(config, functions, assume_same=assume_same, noun="problem")
        fingerprint.require_same("this result", *result.stored(), cure)
        optimizer = _default_optimizer(steps) if optimizer is None else optimizer
        require_optimizer(optimizer)
        if not (result.violation == 0).any():
            return result
        lead, arrays = result.evaluations.shape, (result.x, result.f, result.violation)
        before = Population(*(a.reshape(runs, *a.shape[len(lead) :]) for a in arrays))  # type: ignore[arg-type]
        after = _polished(evaluator, members, before, result.sign, optimizer, steps)
        extra = extra_of_runs(evaluator, members, after) if result.extra else {}
    x, f, extra = jax.tree.map(lambda a: a.reshape(lead + a.shape[1:]), (after.x, after.f, extra))
    config, extra = result.config | {"polish_steps": steps}, {k: extra[k] for k in in_order(extra)}
    return dataclasses.replace(result, x=x, f=f, config=config, extra=extra)


def _polished(
    evaluator: Evaluator,
    members: np.ndarray,
    before: Any,
    sign: Any,
    optimizer: Optimizer,
    steps: int,
) -> Any:
    """`before` holds the answers of all runs, along one axis."""
    functions, args, chosen = evaluator.functions, evaluator.args, before.violation == 0
    low = np.min(before.f, -2, where=chosen[..., None], initial=np.inf, keepdims=True)
    high = np.max(before.f, -2, where=chosen[..., None], initial=-np.inf, keepdims=True)
    span = np.where(high > low, high - low, np.where(low != 0, abs(low), 1))
    runs, arrays = np.nonzero(chosen)[0], evaluator.arrays()
    member = members[runs] if evaluator.is_family else None
    points = before.x[chosen], before.f[chosen], span[runs, 0], member
    descend = functools.partial(_polish_all, evaluator.name, of_arrays(functions, args), optimizer)
    x, f, given = before.x.copy(), before.f.copy(), (steps, evaluator.space, sign, arrays, points)
    x[chosen], f[chosen] = call_afresh(descend, *given, name="polish", owner=functions.objectives)
    # A point that has ended on a constraint must be inside it in float64 too, or is put back.
    x, f, violation = Rounding(evaluator, members).made_feasible(before._replace(x=x, f=f))
    is_kept = ((violation == 0) & (f * sign <= before.f * sign).all(-1))[..., None]
    return before._replace(x=np.where(is_kept, x, before.x), f=np.where(is_kept, f, before.f))
