"""Ar-RGDEMO+: keep the best of every direction, and spend trials on the steps that fill gaps."""

import math
from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from argrde_jax import ops
from argrde_jax._xla.precision import float_type
from argrde_jax.algorithms import gradients, moves, portfolio, retries, scouts
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.algorithms.climbers import Climbers
from argrde_jax.algorithms.gradient.optimizers import Optimizer, default_optimizer, optimizer_option
from argrde_jax.algorithms.hunches import Hunches
from argrde_jax.algorithms.options import Number, number
from argrde_jax.algorithms.scouts import BOUND, CLIMBER, FREE, MEMBER, Parents
from argrde_jax.algorithms.state import Arrays, Population, State, if_bred, step_key
from argrde_jax.errors import InputError
from argrde_jax.ops import copies, walk
from argrde_jax.ops._array import (
    column_bounds,
    count,
    indices,
    joined,
    largest,
    random,
    rows_of,
    single,
    summed,
    take,
)
from argrde_jax.ops._array.order import arranged
from argrde_jax.ops.area import thin_by_area
from argrde_jax.ops.mating import nearest_two, tournament
from argrde_jax.ops.scaling import in_units_of, usable_span
from argrde_jax.ops.tradeoff import ends, tilt
from argrde_jax.ops.truncation import fill_up
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.space import ORDERED, Space

_MATES = 10  # drawn for each parent; the two nearest are its neighbours
_FADING = 0.02  # a squeeze fades slowly: one generation without it could lose a flat stretch
_BESIDE_ARITHMETIC = 0.25  # moves are many and small, and would crowd out the long steps


class Memory(NamedTuple):
    front: Array  # which members are in the first front
    isolation: Array  # how far each member is from the one that crowds it most
    scouts: Population  # the free ones
    n_scouts: Array  # the leading slots of `scouts` that are in use
    credit: Array  # each operator's recent share of the gain, on members
    operator: Array  # the one behind each trial of the last `ask`
    parents: Any = None  # of those trials
    rank: Any = None  # each member's front
    squeeze: Any = None  # of each objective, lately
    bound: Any = None  # the bound scouts, which only a problem with constraints has
    n_bound: Any = None
    strain: Any = None  # how much the constraints hinder the members, from 0 to 1
    scout_credit: Any = None  # as `credit`, on scouts
    walk: Any = None
    retries: Any = None
    climbers: Any = None
    hunches: Any = None  # where some variables have few values


class ArRGDEMOPlus(Algorithm):
    """The default algorithm: a variant of Ar-RGDEMO for problems that nobody has tuned for.

    The population is the archive. Beside it, scouts hold the best point of each radial cell,
    dominated or not. Both supply parents for five operators. When the members stall, a few
    climbers look for other basins. Variables that are not reals bring operators of their own.
    On a differentiable problem, some generations go to gradient steps. docs/plus.md and
    docs/gradients.md have the design.

    Args:
        pop_size: N; by default the paper's size for the number of objectives.
        scale: F, of which `hop` and `linked` take their own multiples.
        crossover_rate: The share of the variables that `cross` takes from the second parent.
        mutation_eta, mutation_rate: The index and rate (1 / D) of the polynomial mutation that
            follows `hop` and `cross`.
        scout_share: The share of the parents that are free scouts. Where constraints hinder the
            members, up to as many again are bound scouts.
        trade_off: A gain in one objective must exceed this share of the losses in the others. By
            default 0.002, and 0.004 more for each objective beyond two, up to 0.04.
        adaptation_rate: How quickly the operators' shares follow their success; 0 fixes them.
        optimizer: One of optax, which gives the directions of gradient steps; by default L-BFGS.

    >>> ar.ArRGDEMOPlus(pop_size=200).scout_share
    0.3
    """

    label = "ar-rgdemo-plus"
    revision = 5
    avoids_copies = True
    takes_gradients = True
    operators: ClassVar[tuple[portfolio.Operator, ...]] = tuple(
        portfolio.OPERATORS[name] for name in ("hop", "linked", "jump", "cross", "walk")
    )
    bending: ClassVar[float] = 0.3  # the most that the ruler adds to an objective's range of 1

    scale: Number = number(0.5, 0)
    crossover_rate: Number = number(0.3, 0, 1)
    mutation_eta: Number = number(20.0, 0)
    mutation_rate: Number = number(None, 0, 1)
    scout_share: Number = number(0.3, 0, 1)
    trade_off: Number = number(None, 0, 1)
    adaptation_rate: Number = number(0.1, 0, 1)
    optimizer: Optimizer = optimizer_option()

    def check_problem(self, problem: Problem) -> None:
        if self.optimizer is not None and not problem.differentiable:
            raise InputError(
                f"optimizer is for gradient steps, which {problem.name!r} does not allow; "
                "build it with differentiable=True"
            )

    def defaults(self, pop_size: int, n_var: int, n_obj: int) -> dict[str, Number]:
        trade_off = min(2 + 4 * max(n_obj - 2, 0), 40) / 1000
        return super().defaults(pop_size, n_var, n_obj) | {"trade_off": trade_off}

    def state_bytes(self, n_var: int, n_obj: int) -> int:
        number, size = walk.blocks(n_var)
        return super().state_bytes(n_var, n_obj) + 3 * number * size**2 * float_type().itemsize

    def remember(self, population: Population) -> Memory:
        (n, n_var), dtype = population.x.shape, population.f.dtype
        half, zeros = Population(*(a[: n // 2] for a in population)), jnp.zeros(n, np.int32)
        return Memory(
            front=population.feasible,
            isolation=jnp.zeros(n, dtype),
            scouts=half,
            n_scouts=jnp.int32(0),
            credit=portfolio.first_credit(self.operators, False, dtype),
            operator=zeros,
            parents=Parents(zeros, population.f, population.violation),
            rank=zeros,
            squeeze=jnp.zeros(population.f.shape[1], dtype),
            bound=half,
            n_bound=jnp.int32(0),
            strain=jnp.zeros((), dtype),
            scout_credit=portfolio.first_credit(self.operators, True, dtype),
            walk=walk.first_walk(n_var, dtype),
            retries=retries.Retries.none(population),
            climbers=Climbers.resting(population),
        )

    def start(
        self, key: Array, space: Space, n_obj: int, budget: ArrayLike, initial: ArrayLike | None
    ) -> State:
        state, operators = super().start(key, space, n_obj, budget, initial), self.offered(space)
        if space.sloping:
            g = jnp.zeros((len(state.asked), space.sloping.n_constraints), state.asked.dtype)
            descent = gradients.Descent.begun(key, state.population, g, self.gradient_optimizer)
            state = state._replace(gradient=descent)
        if space.is_box:
            return state
        credit, scout_credit = (
            portfolio.first_credit(operators, on_scouts, state.asked.dtype)
            for on_scouts in (False, True)
        )
        memory = state.memory._replace(credit=credit, scout_credit=scout_credit)
        if space.kinds and space.kinds.values:
            memory = memory._replace(hunches=Hunches.none(state.population, space.kinds.values))
        if not space.has(*ORDERED):
            memory = memory._replace(walk=None, retries=None, climbers=None)
        return state._replace(memory=memory)

    def offered(self, space: Space) -> tuple[portfolio.Operator, ...]:
        """The operators for values with an order, and then a place for each move of other kinds."""

        def scope(kinds: tuple[str, ...]) -> float:
            return math.sqrt(space.mask(*kinds).mean())

        own = [o._replace(scope=scope(ORDERED)) for o in self.operators if space.has(*ORDERED)]
        weight = _BESIDE_ARITHMETIC if own else 1
        others = (
            portfolio.IDLE._replace(scope=weight * scope(m.kinds)) for m in moves.offered(space)
        )
        return *own, *others

    def propose(self, key: Array, state: State) -> tuple[Array, State]:
        if state.gradient is None:
            return self.bred(key, state)
        x = state.gradient.trials(key, state.population.x, state.space)
        bare = state._replace(gradient=None, enumeration=None, seen=None, repairs=None)
        return if_bred(state, lambda given: self.bred(key, given[1]), (x, bare))

    def bred(self, key: Array, state: State) -> tuple[Array, State]:
        members, memory, space, n = state.population, state.memory, state.space, len(state.asked)
        pool = joined(members, memory.scouts, memory.bound)

        # A parent is a member that won a tournament, or any scout. Its donors are of its own kind.
        sizes, share = (n, memory.n_scouts, memory.n_bound), self.scout_share
        shares = (share, memory.strain * jnp.minimum(share, (1 - share) / 2))
        kind, drawn = scouts.draw(random.fold(key, 0), shares, sizes, 2 + _MATES)
        merits = (members.violation, memory.rank, -memory.isolation)
        winners = tournament(random.fold(key, 1), merits, 2 * n).reshape(2, n)
        parent, mate = jnp.where(kind[None] == MEMBER, winners, drawn[:2])
        finite = pool.violation < jnp.inf
        g = single(in_units_of(pool.f, finite, finite & (indices(len(finite)) < n)))
        near = jnp.stack(nearest_two(g, parent, drawn[2:]))
        donors = portfolio.Donors(parent, mate, near, drawn[2:4])

        kind = jnp.where(memory.climbers.slots(n), CLIMBER, kind) if memory.climbers else kind
        operators, credits = self.offered(space), (memory.credit, memory.scout_credit)
        chosen = portfolio.drawn(random.fold(key, 2), operators, kind != MEMBER, *credits)
        parents = Parents(kind, *rows_of((pool.f, pool.violation), parent))

        if not space.is_box:
            outlook = memory.hunches and memory.hunches.outlook(
                members, parent, parents.f, scouts.loads(memory.scouts, memory.bound)
            )
            memory = memory._replace(hunches=outlook and outlook.hunches)
            move = chosen - (len(operators) - len(moves.offered(space)))
            moved = moves.trials(random.fold(key, 7), move, pool.x, donors, outlook, space)
            if not space.has(*ORDERED):
                return moved, state._replace(
                    memory=memory._replace(operator=chosen, parents=parents)
                )

        each: Any = portfolio.per_trial(operators, chosen, self.crossover_rate)
        steps = memory.walk._replace(key=random.fold(key, 3))
        x = portfolio.varied(random.fold(key, 4), each, pool.x, donors, steps, space, self.scale)
        x = jnp.where(each.mutate > 0, self.mutate(random.fold(key, 5), x, space), x)
        x = x if space.is_box else jnp.where(move[:, None] < 0, x, moved)
        x = memory.climbers.put_into(random.fold(key, 6), x, space)

        new, last = (chosen, parents), (memory.operator, memory.parents)
        x, (chosen, parents) = memory.retries.put_into(x, new, last)
        memory = memory._replace(operator=chosen, parents=parents, walk=steps)
        return space.rounded(x), state._replace(memory=memory)

    def select(self, key: Array, state: State, trials: Population) -> State:
        memory, space, (n, n_obj) = state.memory, state.space, trials.f.shape
        pool = state.population.join(trials)
        competes, is_news = pool.feasible, jnp.ones(2 * n, bool)
        if space.has_copies:  # of designs with equal values the newest competes, so that they drift
            has_earlier, has_later = copies.twins(pool.f, pool.feasible)
            competes, is_news = competes & ~has_later, ~has_earlier

        # Whole fronts stay, and the last is thinned. Both are judged on the bent ruler.
        linear = single(in_units_of(pool.f, competes, jnp.pad(memory.front, (0, n))))
        squeeze = jnp.maximum(ops.squeeze(linear, competes), memory.squeeze - _FADING)
        weights = min(self.bending, 2 / n_obj**2) * squeeze
        bend = single(ops.bend(pool.x, space.lower, space.upper, pool.f, competes, weights))
        rank = ops.nondominated_ranks(tilt(linear + bend, single(self.trade_off)), competes, n)
        kept = rank < 2 * n
        g = single(ops.normalize(pool.f, competes, kept)) + bend
        last = rank == largest(jnp.where(kept, rank, 0))
        if space.sloping and n_obj == 2:  # by area, a converged point never yields to a lagging one
            kept = kept & ~last | thin_by_area(g, kept & last, n - count(kept & ~last))

        # The ends stay in any case, but set no scale unless they are in those fronts.
        is_end = self.protected(pool.f, g, competes, rank == 0)
        stays, isolation = ops.thin(g, n, kept | is_end, last & ~is_end)
        rows = fill_up(single(is_end), stays, n, pool.violation)
        isolation = jnp.where(competes, isolation, 1e-3).astype(pool.f.dtype)

        survived = arranged(jnp.ones(n, bool), jnp.where(rows < n, n, rows - n))[:n]
        survived &= (trials.violation < jnp.inf) & is_news[n:]

        def taught(memory: Memory) -> Memory:
            memory = self.learnt(
                key, state._replace(memory=memory), trials, survived, isolation[n:]
            )
            offered = memory.parents.may_scout
            free, n_free = scouts.renewed(memory.scouts, memory.n_scouts, trials, offered, FREE)
            return memory._replace(scouts=free, n_scouts=n_free)

        memory = if_bred(state, taught, memory)
        if memory.hunches is not None:  # they compare a trial with its parent, so it needs one
            bred = if_bred(state, lambda _: trials, Population.unevaluated(trials.x, n_obj))
            hunches = memory.hunches.after_objectives(state.population, bred, rows, space)
            memory = memory._replace(hunches=hunches)
        is_steep = is_end & (rank > 0)  # it breeds like the most isolated member of the front
        standing = rank == 0, jnp.where(is_steep, 0, rank), jnp.where(is_steep, 1, isolation)
        front, rank, isolation = rows_of(standing, rows)
        memory = memory._replace(front=front, isolation=isolation, rank=rank, squeeze=squeeze)
        return state._replace(population=pool.take(rows), memory=memory)

    def learnt(
        self, key: Array, state: State, trials: Population, survived: Array, isolation: Array
    ) -> Memory:
        """A member's trial gains its isolation if it survives; a scout's, 1 if it is better."""
        memory, is_bred = state.memory, state.evaluations > 0  # the first trials had no parents
        kind, better = memory.parents.kind, memory.parents.beaten_by(trials)
        of_member, of_scout = is_bred & (kind == MEMBER), (kind == FREE) | (kind == BOUND)
        gain = jnp.where(of_scout, better, survived * isolation)
        units = usable_span(*column_bounds(state.population.f, state.population.feasible))
        leads = jnp.where(of_member & better, memory.parents.lead_of(trials, units), 0)
        lead = summed(leads) / jnp.maximum(count(of_member), 1)

        def updated(credit: Array, counts: Array) -> Array:
            makers = jnp.where(counts, memory.operator, -1)
            return portfolio.updated(credit, makers, makers, gain, self.adaptation_rate)

        memory = memory._replace(
            credit=updated(memory.credit, of_member),
            scout_credit=updated(memory.scout_credit, of_scout),
        )
        if not state.space.has(*ORDERED):
            return memory
        walked = take(jnp.array([o.walk for o in self.offered(state.space)]), memory.operator)
        walked &= of_member & ~memory.retries.slots(len(walked))
        return memory._replace(
            walk=walk.learnt(memory.walk, walked, survived),
            climbers=memory.climbers.moved(key, trials, units, lead),
        )

    def review_constraints(
        self, key: Array, state: State, trials: Population, constraints: Array
    ) -> State:
        def reviewed(memory: Memory) -> Memory:
            kind, offered = memory.parents.kind, memory.parents.may_scout
            bound, n_bound = scouts.renewed(memory.bound, memory.n_bound, trials, offered, BOUND)
            again = memory.retries and retries.planned(
                memory.retries, state.population, trials, constraints, kind != FREE, state.space
            )
            strain = scouts.strain(kind, trials)
            return memory._replace(bound=bound, n_bound=n_bound, strain=strain, retries=again)

        memory = if_bred(state, reviewed, state.memory)
        if memory.hunches is not None:
            memory = memory._replace(hunches=memory.hunches.after_constraints(constraints))
        return state._replace(memory=memory)

    @property
    def gradient_optimizer(self) -> Optimizer:
        return default_optimizer() if self.optimizer is None else self.optimizer

    def descend(self, state: State, f: Array, constraints: Array, slopes: Array) -> State:
        found, memory = gradients.Found.of(state, f, constraints, slopes), state.memory
        given = memory.front, memory.isolation, self.gradient_optimizer
        descent = gradients.after_generation(
            step_key(state.key, state.evaluations, 4), state, found, *given
        )
        return state._replace(gradient=descent)

    def protected(self, f: Array, g: Array, competes: Array, front: Array) -> Array:
        """The members that never leave: the front's corners, and each objective's best."""
        return ends(f, g, competes, front)

    @staticmethod
    def migrate(stored: Arrays, revision: int, fresh: Arrays) -> Arrays:
        """The points stay. What an earlier revision learnt for other steps starts anew."""
        if revision >= 3:
            return stored
        if revision == 2:  # its climbers kept one objective each
            return fresh | {k: a for k, a in stored.items() if ".climbers." not in k}
        anew = {name: fresh[name] for name in ("memory.credit", "memory.operator")}
        return fresh | stored | anew | {"memory.rank": ~stored["memory.front"]}
