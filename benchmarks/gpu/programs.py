"""The engine's own programs for a call, compiled for an H100, and what a generation launches."""

import collections
import dataclasses
import re
from collections.abc import Iterator
from typing import NamedTuple
from unittest import mock

import jax
import numpy as np

import argrde_jax as ar
from argrde_jax._xla.programs import Program
from argrde_jax.engine import devices, memory
from argrde_jax.engine.plan import Plan
from argrde_jax.engine.programs import Programs
from argrde_jax.evaluate.compiled import CompiledCalls
from argrde_jax.problems.problem import evaluator_for
from benchmarks.gpu import offline
from benchmarks.gpu.listing import Counts, Launch, Module, Thunk, launches

_SHARE_OF_MEMORY = 0.75  # that JAX takes
_BUDGET = 10**6  # which no program depends on
_STAGE = re.compile(r"jit\(([a-z]\w*)\)")


def programs_of(
    problem: ar.Problem, algorithm: ar.Algorithm, runs: int, fused: bool = False
) -> Iterator[tuple[Program, int]]:
    """Those that `minimize` would get, each with its launches in a generation."""
    algorithm = algorithm.sized(problem.n_var, problem.n_obj)
    seeds, members = np.arange(runs), np.zeros(runs, np.int32)
    with evaluator_for(problem).running() as evaluator:
        plan = Plan(evaluator, _BUDGET, [algorithm] * runs, seeds, seeds, members)
        with mock.patch.object(memory, "free_on_device", lambda: offline.MEMORY * _SHARE_OF_MEMORY):
            slots = devices.slots_for(plan)
        programs, calls = Programs(plan, slots), evaluator.calls(plan.needs, members, seeds)
        calls.place(slots)
        steps = programs.steps(calls.width or problem.n_obj + 1)
        each = [getattr(programs, name)(*given) for name, *given in steps]
        if isinstance(calls, CompiledCalls):
            each += [calls.evaluation(), *([calls.reparation()] if calls.parts[1:] else [])]
            each = [programs.fused(calls)] if fused else each
        for program in each:
            yield program, programs.repair_rounds if program.name in ("repair", "amend") else 1
        yield programs.start(slots.share((plan.space, np.int32(_BUDGET), None))), 0
        yield programs.answer(), 0


def stage_of(launch: Launch, module: Module, program: str) -> str:
    """The outermost stage of most of a kernel's operations. XLA fuses across their borders."""

    def outermost(path: str) -> str:
        names = (name for name in _STAGE.findall(path) if _is_stage(name))
        return next(names, f"the rest of {program}")

    paths = module.paths(launch.instruction) if launch.instruction else []
    return collections.Counter(map(outermost, paths or [""])).most_common(1)[0][0]


def _is_stage(name: str) -> bool:
    modules = (each for each in vars(ar.ops).values() if isinstance(each, type(ar.ops)))
    return any(hasattr(vars(module).get(name), "__wrapped__") for module in modules)


class Compiled(NamedTuple):
    """Counts of one generation, and the cost of compiling."""

    by_stage: dict[str, Counts]
    temporary_bytes: int  # of the program that needs most
    cpu_seconds: dict[str, float]  # by program, with tracing and lowering

    @property
    def total(self) -> Counts:
        return sum(self.by_stage.values(), collections.Counter())


def _one_generation(series: list[Thunk]) -> list[Launch]:
    """Of the fused program: one turn of its outermost loop."""

    def outermost(series: list[Thunk], in_graph: bool) -> Iterator[tuple[Thunk, bool]]:
        for thunk in series:
            if thunk.kind == "While":
                yield thunk, in_graph
            else:
                yield from outermost(thunk.body, in_graph or thunk.kind == "CommandBuffer")

    loop, in_graph = max(outermost(series, False), key=lambda found: len(found[0].body))
    test = Thunk("While", None, loop.test)
    turn = list(launches([test], in_graph=in_graph))
    return [*launches(loop.body, in_graph=in_graph), *(each for each in turn if each.is_certain)]


def build(program: Program) -> offline.Built:
    """With the options that the engine gives it on a GPU."""
    began = offline.cpu_seconds()
    lowered, own = dataclasses.replace(program, on=[offline.h100()]).lowered()
    seconds, built = offline.cpu_seconds() - began, offline.build(lowered, own)
    return built._replace(cpu_seconds=seconds + built.cpu_seconds)


def compiled(
    problem: ar.Problem, algorithm: ar.Algorithm, runs: int, fused: bool = False
) -> Compiled:
    by_stage: dict[str, Counts] = collections.defaultdict(collections.Counter)
    temporary, seconds = 0, {}
    with ar.ops.use_form("parallel"), jax.default_device(jax.devices("cpu")[0]):
        for program, times in programs_of(problem, algorithm, runs, fused):
            built = build(program)
            temporary = max(temporary, built.temporary_bytes)
            seconds[program.name] = built.cpu_seconds
            is_loop = program.name == "advance"
            for launch in _one_generation(built.thunks) if is_loop else launches(built.thunks):
                if times:
                    counts = by_stage[stage_of(launch, built.module, program.name)]
                    counts.update(_counted(launch, built.module, times))
    return Compiled(dict(by_stage), temporary, seconds)


def _counted(launch: Launch, module: Module, times: int) -> dict[str, int]:
    times *= launch.times
    if not launch.is_certain:
        return {"in open loops": times * (launch.kind != "host waits")}
    moves = launch.instruction and launch.kind != "host waits"
    return {launch.kind: times, "bytes": times * module.moved(launch.instruction) if moves else 0}
