"""MOEA/D-PaS, with Pareto-adaptive scalarising functions (Wang, Zhang and Zhang, 2016)."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from argrde_jax import ops
from argrde_jax.algorithms.moead import MOEADDE
from argrde_jax.algorithms.options import Number, choice, number
from argrde_jax.algorithms.state import Population, State
from argrde_jax.algorithms.units import Units
from argrde_jax.ops import run_if
from argrde_jax.ops._array import (
    add_all,
    argmin,
    column_bounds,
    item,
    larger,
    max_all,
    padded,
    put,
    random,
    take,
    usable_span,
)

_INFINITE = 11  # stands for p = infinity, after 1 to 10


class Extra(NamedTuple):
    exponents: Array
    inverse_span: Array


def _power(t: Array, p: Array) -> Array:
    """sign(t) |t|^p for whole p up to 15, so that a child beyond the ideal point gains."""
    base = jnp.abs(t)
    value = jnp.where(p & 1, base, 1)
    for bit in (2, 4, 8):
        base *= base
        value *= jnp.where(p & bit, base, 1)
    return jnp.where(t < 0, -value, value)


class MOEADPaS(MOEADDE):
    """Each subproblem minimises an Lp norm of its own, with p fitted to the front near it.

    Adaptation fades as the budget is spent, so the steps depend on the budget. A front with no
    extent in some objective takes the population's range there; PlatEMO divides by zero.
    """

    label = "moead-pas"

    replacements: Number = number(None, 1)
    normalize: bool | None = choice(True)

    def defaults(self, pop_size: int, n_var: int, n_obj: int) -> dict[str, Number]:
        defaults = super().defaults(pop_size, n_var, n_obj)
        return defaults | {
            "replacements": math.ceil((self.neighbours or defaults["neighbours"]) / 10)
        }

    def begin(self, population: Population) -> Extra:
        exponents = padded(jnp.ones(len(population.x), np.int32), 1)
        return Extra(exponents, jnp.ones_like(population.f[0]))

    def lowered(self, ideal: Array, f: Array, violation: Array) -> Array:
        return ideal  # it moves between generations only

    def compare(self, state: State, f: Array) -> tuple[Array, Array, Array]:
        memory, inverse = state.memory, 1 / self.weights(state)
        p, scale, ideal = memory.extra.exponents, memory.extra.inverse_span[:, None], memory.ideal
        old = (memory.columns - ideal[:, None]) * scale * inverse
        new = (f - ideal)[:, None] * scale * inverse
        # With the largest term factored out of both, the powers cannot overflow.
        top = larger(max_all(jnp.abs(old)), max_all(jnp.abs(new)))
        shrink = 1 / larger(top, jnp.full_like(top, 1e-30))
        a, b = (
            jnp.where(p == _INFINITE, max_all(t), add_all(_power(row * shrink, p) for row in t))
            for t in (old, new)
        )
        return b < a, a, b

    def _best_exponent(self, g: Array, mask: Array, w: Array) -> Array:
        terms = g * (1 / w)[:, None]
        top = larger(max_all(terms), jnp.full_like(g[0], 1e-30))
        ratios = terms * (1 / top)[None]

        def leader(powers: Array, p: Array) -> tuple[Array, Array]:
            norms = jnp.where(
                p == _INFINITE, top, top * jnp.exp(jnp.log(add_all(powers)) * (1 / p))
            )
            best = argmin(jnp.where(mask, jnp.where(top > 1e-30, norms, 0), jnp.inf))
            return powers * ratios, best

        points = take(g.T, lax.scan(leader, ratios, jnp.arange(1, _INFINITE + 1, dtype=g.dtype))[1])
        along = (points * w[None]).sum(1) / (w * w).sum()
        return argmin(((points - along[:, None] * w[None]) ** 2).sum(1)) + 1

    def after_generation(
        self, key: Array, state: State, ideal: Array, units: Units, extra: Extra
    ) -> tuple[Array, Units, Extra]:
        members, n = state.population, len(state.population.x)
        low, high = column_bounds(members.f, members.feasible)
        ideal = jnp.where(members.feasible.any(), jnp.minimum(ideal, low), ideal)
        nadir = column_bounds(members.f, ops.nondominated(members.f, members.feasible))[1]
        inverse_span = 1 / usable_span(ideal, nadir, usable_span(jnp.minimum(ideal, low), high))
        mask, weights = padded(members.feasible, False), jnp.asarray(self.weights(state))
        g = (state.memory.columns - ideal[:, None]) * inverse_span[:, None]
        g = jnp.where(mask[None], jnp.minimum(g, 1e12), 0)
        spent = (state.evaluations + 1) / state.budget
        adapts = (random.uniform(key, (n,)) >= spent) & (state.evaluations >= n)

        def adapt(i: Array, exponents: Array) -> Array:
            def fitted(_: Array) -> Array:
                return self._best_exponent(g, mask, item(weights, i, 1))

            return put(exponents, i, run_if(item(adapts, i), fitted, item(exponents, i)))

        exponents = lax.fori_loop(np.int32(0), np.int32(n), adapt, extra.exponents)
        return ideal, units, Extra(exponents, inverse_span)
