"""Putting an end to another library's loops.

Optax's zoom search can go round for ever when it is compiled for a processor with fused
multiply-adds, although it has a limit of its own. Its limit applies only if it is not yet done,
and XLA may compute that comparison twice and round it two ways.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import jax
from jax import Array, lax
from jax.extend.core import JaxprEqn, jaxpr_as_fun
from jaxtyping import PyTree

from argrde_jax._xla.tracing import Traced

T = TypeVar("T")


def _run_loop(eqn: JaxprEqn, inputs: Sequence[Array], most: int) -> list[Array]:
    test, body = (jaxpr_as_fun(eqn.params[f"{part}_jaxpr"]) for part in ("cond", "body"))
    a = eqn.params["cond_nconsts"]
    b = a + eqn.params["body_nconsts"]
    return lax.while_loop(
        lambda turn: test(*inputs[:a], *turn[1])[0] & (turn[0] < most),
        lambda turn: (turn[0] + 1, body(*inputs[a:b], *turn[1])),
        (0, list(inputs[b:])),
    )[1]


def with_bounded_loops(fn: Callable[..., T], most: int, *args: PyTree) -> T:
    """`fn(*args)`, in which each outermost `while_loop` takes at most so many turns."""
    traced = Traced.of(fn, *args)
    jaxpr = traced.jaxpr
    known = dict(zip(jaxpr.constvars, traced.consts, strict=True))
    known |= zip(jaxpr.invars, jax.tree.leaves(args), strict=True)

    def read(atoms: Sequence[PyTree]) -> list[Array]:
        return [atom.val if hasattr(atom, "val") else known[atom] for atom in atoms]

    for eqn in jaxpr.eqns:
        if eqn.primitive.name == "while":
            values = _run_loop(eqn, read(eqn.invars), most)
        else:
            names = list(dict.fromkeys(v for v in eqn.invars if not hasattr(v, "val")))
            info = jaxpr.debug_info.with_unknown_names()
            one = jaxpr.replace(
                constvars=[], invars=names, outvars=eqn.outvars, eqns=[eqn], debug_info=info
            )
            values = jax.core.eval_jaxpr(one, [], *read(names))
        known |= zip(eqn.outvars, values, strict=True)
    return jax.tree.unflatten(jax.tree.structure(traced.outputs), read(jaxpr.outvars))
