"""How often an accelerator would wait for the host: `scripts/bench accelerator`.

A loop whose trip count is unknown at compile time makes the device report back at each turn. The
loops are read from the program as lowered for CUDA. Their turns are counted by running that same
form, with 30 runs side by side, so that each loop goes on until the slowest run is through.
"""

import collections
import functools
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn

import argrde_jax as ar
from argrde_jax._xla.tracing import equations
from benchmarks.common import publish, table

SEEDS = 30
CASES = [("zdt1", 2, 100, 50_000), ("dtlz2", 10, 276, 27_600), ("mw3", 2, 100, 50_000)]
ALGORITHMS = ("ar-rgdemo-plus", "ar-rgdemo", "nsga2")


class Waits(NamedTuple):
    loops: int  # of unknown trip count, and branches
    turns: np.ndarray  # of all those in each generation
    by_stage: collections.Counter[str]  # the turns of the whole run


def _inner(operation: Any) -> Iterator[Any]:
    for region in operation.regions:
        for block in region.blocks:
            yield from (each.operation for each in block.operations)


def _is_counted(loop: Any) -> bool:
    """Whether its test only compares a counter with a constant, which is how `scan` is lowered."""
    test = [each.operation.name for each in loop.regions[0].blocks[0].operations]
    return test == ["stablehlo.constant", "stablehlo.compare", "stablehlo.return"]


def open_loops(fn: Callable[..., Any], *args: Any) -> int:
    """The loops of unknown trip count, and the branches, once for each place that calls them."""
    module = jax.jit(fn).trace(*args).lower(lowering_platforms=("cuda",)).compiler_ir()
    functions = {each.attributes["sym_name"].value: each for each in _inner(module.operation)}

    def within(operation: Any) -> int:
        if operation.name == "func.call":
            return within(functions[operation.attributes["callee"].value])
        is_loop = operation.name == "stablehlo.while" and not _is_counted(operation)
        is_branch = operation.name == "stablehlo.case" and len(operation.regions) > 1
        return is_loop + is_branch + sum(map(within, _inner(operation)))

    return within(functions["main"])


def _ticking(jaxpr: Any, tick: Callable[[str], None], stage: str, is_body: bool = False) -> Any:
    """The same operations, with a call of `tick` in the body of each `while_loop`."""
    if not isinstance(jaxpr, Jaxpr):
        return jaxpr.replace(jaxpr=_ticking(jaxpr.jaxpr, tick, stage, is_body))
    call = jax.make_jaxpr(lambda: jax.debug.callback(functools.partial(tick, stage)))()

    def changed(eqn: JaxprEqn) -> JaxprEqn:
        if not any(e.primitive.name == "while" for e in equations(jaxpr.replace(eqns=[eqn]))):
            return eqn
        name = eqn.params.get("name", "_")
        within = stage if name.startswith("_") else name
        inner = {
            key: _ticking(eqn.params[key], tick, within, key == "body_jaxpr")
            for key in eqn.params.keys() & {"jaxpr", "body_jaxpr"}
        }
        return eqn.replace(params=eqn.params | inner, effects=eqn.effects | call.effects)

    eqns = [*map(changed, jaxpr.eqns), *(call.eqns if is_body else ())]
    return jaxpr.replace(eqns=eqns, effects=jaxpr.effects | call.effects)


def waits(problem: ar.Problem, algorithm: ar.Algorithm, generations: int, seeds: int) -> Waits:
    def generation(state: ar.State) -> ar.State:
        x, state = algorithm.ask(state)
        return algorithm.tell(state, problem.evaluate(x))

    with ar.ops.use_form("parallel"):
        keys = jax.vmap(jax.random.key)(np.arange(seeds))
        states = jax.vmap(lambda key: algorithm.init(key, problem))(keys)
        loops = open_loops(jax.vmap(generation), states)
        traced = jax.make_jaxpr(jax.vmap(generation))(states)
    by_stage, totals, leaves = collections.Counter[str](), [0], jax.tree.leaves(states)
    ticking = _ticking(traced, lambda stage: by_stage.update([stage]), "other")
    step = jax.jit(jax.extend.core.jaxpr_as_fun(ticking))
    for _ in range(generations):
        leaves = jax.block_until_ready(step(*leaves))
        jax.effects_barrier()
        totals.append(by_stage.total())
    return Waits(loops, np.diff(totals), by_stage)


def main() -> None:
    rows: list[list[Any]] = [["per generation", "loops", "mean turns", "most", "mean turns in"]]
    for name, n_obj, size, evaluations in CASES:
        for label in ALGORITHMS:
            problem, algorithm = ar.get_problem(name, n_obj), ar.get_algorithm(label, pop_size=size)
            loops, turns, by_stage = waits(problem, algorithm, evaluations // size, SEEDS)
            parts = (f"`{stage}` {n / len(turns):.1f}" for stage, n in by_stage.most_common())
            case = f"`{label}`, {name.upper()}, M {n_obj}, N {size}"
            rows.append([case, loops, f"{turns.mean():.1f}", turns.max(), ", ".join(parts)])
    publish("accelerator", table(rows))


if __name__ == "__main__":
    main()
