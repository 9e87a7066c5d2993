"""One step of a JAX problem's runs, as a series of programs with a row for each slot."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Generic, NamedTuple, TypeVar

from jax import Array

P = TypeVar("P")
Q = TypeVar("Q")

_PROGRAMS = (
    "tell",
    "ask",
    "evaluate",
    "repair",
    "amend",
    "descend",
)  # the slowest to compile first


class Evaluated(NamedTuple):
    """What a step has found, before the algorithm is told."""

    points: Array
    tags: Array
    values: Array
    extra: Sequence[Array]
    request: Sequence[Array]  # its leaves, in runs that take gradient steps


class Stepped(NamedTuple):
    """What the next step starts from."""

    states: Array
    points: Array  # for `ask` to write over
    tags: Array


@dataclasses.dataclass(frozen=True)
class Generation(Generic[P]):
    """The programs may be yet to compile, compiled, or functions to trace into a larger one."""

    ask: P
    repair: P | None
    amend: P | None
    evaluate: P
    tell: P
    descend: P | None
    repair_rounds: int
    is_noisy: bool

    def programs(self) -> dict[str, P]:
        return {name: program for name in _PROGRAMS if (program := getattr(self, name))}

    def map(self, fn: Callable[[P], Q]) -> "Generation[Q]":
        changed: dict[str, Any] = {name: fn(program) for name, program in self.programs().items()}
        return dataclasses.replace(self, **changed)  # type: ignore[return-value]

    def step(
        self: "Generation[Any]",
        live: Array,
        numbers: Array,
        states: Array,
        points: Array,
        tags: Array,
        data: Sequence[Array],
        watch: Callable[[Evaluated], None] | None = None,
    ) -> Stepped:
        """Launch them in order. Nothing here waits for a result."""
        states, points, *request = self.ask(live, numbers, states, points)
        for _ in range(self.repair_rounds):
            assert self.repair and self.amend
            (repaired,) = self.repair(live, points, tags, *data)
            states, points, _ = self.amend(live, numbers, states, repaired)
        values, *extra = self.evaluate(live, points, tags, *request, *data)
        later = extra.pop() if self.is_noisy else tags
        slopes = extra.pop() if request else None
        if watch:
            watch(Evaluated(points, tags, values, extra, request))
        (states,) = self.tell(live, numbers, states, values)
        if self.descend:
            (states,) = self.descend(live, numbers, states, values, slopes)
        return Stepped(states, points, later)
