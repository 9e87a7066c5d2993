"""What happens to points between an algorithm's `propose` and their evaluation.

A space that fits in the population is listed in full. Otherwise, for an algorithm that asks for it,
a copy of an earlier point is mutated until it is new. A problem's `repair` comes before that test,
and again after each such mutation.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax.algorithms.breeding import nudged
from argrde_jax.algorithms.state import Census, Ledger, Population, Repairs, State
from argrde_jax.ops import copies, random
from argrde_jax.ops.arrays import count, first, item
from argrde_jax.ops.intake import next_points
from argrde_jax.ops.rows import rows_where
from argrde_jax.problems.space import Space

SEEN_SLOTS = 2**14
_TRIES, _REPAIRED_TRIES = 6, 5  # at making a point new; the last is taken as it is


def is_listed(space: Space, pop_size: int) -> bool:
    return bool(space.kinds and space.kinds.counts and len(space.kinds.listed) <= pop_size)


def begun(
    space: Space, population: Population, ask_size: int, avoids_copies: bool
) -> Ledger | None:
    """None where there is nothing to keep, as in a plain box."""
    is_repaired, zero = bool(space.kinds and space.kinds.is_repaired), jnp.int32(0)
    census = seen = repairs = None
    if is_listed(space, len(population.x)):
        census = Census(population, zero)
    elif avoids_copies and space.has_copies:
        seen = jnp.zeros(SEEN_SLOTS, np.int32)
    if is_repaired:
        nobody = jnp.zeros(ask_size, bool)
        repairs = Repairs(nobody, zero, nobody, zero, population.x[0])
    ledger = Ledger(census, seen, repairs)
    return ledger if jax.tree.leaves(ledger) else None


def repair_rounds(ledger: Ledger | None) -> int:
    """The most times that a point of one `ask` is repaired."""
    if ledger is None or ledger.repairs is None:
        return 0
    return 1 if ledger.seen is None else _REPAIRED_TRIES


def pending(state: State) -> Array:
    """Which of the asked points the problem's `repair` has yet to see."""
    assert state.ledger is not None and state.ledger.repairs is not None
    return state.ledger.repairs.pending


def _nudged_row(row: Array, data: tuple[Array, Array, Space, Array]) -> Array:
    key, x, space, more = data
    return nudged(random.fold(key, row), item(x, row)[None], space, np.ones((1, 1), bool), more)[0]


def _sifted(
    key: Array, x: Array, pending: Array, seen: Array, held: Array, space: Space, more: Array
) -> tuple[Array, Array, Array]:
    """Note the pending points that are new, and mutate the others, which stay pending.

    `more` is how many columns that changes besides one, or negative if all are to be accepted.
    """
    marks = copies.fingerprints(space.rounded(x))
    again = pending & copies.are_known(marks, seen, held) & (more >= 0)
    seen = copies.noted(seen, marks, pending & ~again)
    others = rows_where(_nudged_row, (key, x, space, more), again)
    return jnp.where(again[:, None], others, x), again, seen


def _held(state: State) -> Array:
    """The members' fingerprints, which the table may have forgotten."""
    marks = copies.fingerprints(state.space.rounded(state.population.x))
    return jnp.where(state.population.violation < jnp.inf, marks, 0)


def entered(key: Array, state: State) -> State:
    """The state with `asked` ready to evaluate, or else to repair."""
    ledger, x = state.ledger, state.asked
    if ledger is None:
        return state
    if ledger.census is not None:
        x = next_points(ledger.census.points.x, ledger.census.counted, x)
    everyone = jnp.ones(len(x), bool)
    if state.descent is not None:
        everyone = ~state.descent.idle(len(x))
    if ledger.repairs is not None:
        repairs = ledger.repairs._replace(pending=everyone, turn=jnp.int32(0))
        ledger = ledger._replace(repairs=repairs)
    elif ledger.seen is not None:
        held = _held(state)

        def sift(carry: tuple[Array, Array, Array, Array]) -> tuple[Array, Array, Array, Array]:
            x, pending, seen, turn = carry
            more = jnp.where(turn < _TRIES - 1, 0.5 * turn.astype(np.float32), -1)
            given = x, pending, seen, held, state.space, more
            return *_sifted(random.fold(key, turn), *given), turn + 1

        start = x, everyone, ledger.seen, jnp.int32(0)
        x, _, seen, _ = lax.while_loop(lambda carry: count(carry[1]) > 0, sift, start)
        ledger = ledger._replace(seen=seen)
    return state._replace(asked=x, ledger=ledger)


def amended(key: Array, state: State, repaired: Array) -> State:
    """The state once the pending points of `asked` are `repaired`, given in the user's units.

    A point that the repair has put outside the space stays as it was, and will count as not finite.
    """
    ledger, space = state.ledger, state.space
    assert ledger is not None and ledger.repairs is not None
    pending, turn, is_stray, strays, stray = ledger.repairs
    has_left = pending & (count(space.misfits(repaired)) > 0)
    stray = jnp.where(count(has_left) > 0, item(repaired, first(has_left) % len(pending)), stray)
    x = jnp.where((pending & ~has_left)[:, None], space.recoded(state.asked, repaired), state.asked)
    is_stray, again, seen = jnp.where(pending, has_left, is_stray), jnp.zeros_like(pending), None
    if ledger.seen is not None:
        more = jnp.where(turn < _REPAIRED_TRIES - 1, 1 + 2 * turn.astype(np.float32), -1)
        given = x, pending & ~has_left, ledger.seen, _held(state), space, more
        x, again, seen = _sifted(random.fold(key, turn), *given)
    repairs = Repairs(again, turn + (count(again) > 0), is_stray, strays + count(has_left), stray)
    return state._replace(asked=x, ledger=ledger._replace(seen=seen, repairs=repairs))


def recorded(ledger: Ledger | None, trials: Population) -> Ledger | None:
    """The ledger once the points of an `ask` have their values."""
    if ledger is None or ledger.census is None:
        return ledger
    points, counted = ledger.census
    is_open = counted < len(points.x)
    if ledger.repairs is None:  # others may have been asked for, by a state of an earlier format
        due = lax.dynamic_slice_in_dim(points.x, counted, len(trials.x))
        is_open &= count((due != trials.x).reshape(-1)) == 0

    def written(rows: Array, new: Array) -> Array:
        return jnp.where(is_open, lax.dynamic_update_slice_in_dim(rows, new, counted, 0), rows)

    census = Census(jax.tree.map(written, points, trials), counted + is_open * len(trials.x))
    return ledger._replace(census=census)


def answered(ledger: Ledger | None, own: Population) -> Population:
    """The whole of a listed space, once it has been evaluated. Otherwise the algorithm's answer."""
    if ledger is None or ledger.census is None or own.x.shape != ledger.census.points.x.shape:
        return own
    points, counted = ledger.census
    return jax.tree.map(lambda a, b: jnp.where(counted >= len(own.x), a, b), points, own)
