"""Reading what XLA's GPU compiler has made of a program: its launches, and what each moves."""

import collections
import dataclasses
import math
import re
from collections.abc import Iterator
from typing import NamedTuple

_INSTRUCTION = re.compile(r" +(?:ROOT )?%(\S+) = (.*?) ([a-z][a-z-]*)\((.*?)\)(?:, (.*))?")
_THUNK = re.compile(r"( *)(\d+): k(\w+)")
_ARRAY = re.compile(r"\b(?:pred|[a-z]+(\d+)\w*)\[([\d,]*)\]")
_PARTIAL_READS = ("slice", "dynamic-slice", "gather")
_NO_LAUNCH = ("Sequential", "AsyncStart", "AsyncDone")  # the first two only hold others

Counts = collections.Counter[str]


class Instruction(NamedTuple):
    name: str
    shape: str
    operation: str
    operands: list[str]
    attributes: str

    @property
    def bytes(self) -> int:
        arrays = _ARRAY.findall(self.shape)
        return sum(
            math.prod(map(int, filter(None, sizes.split(",")))) * int(bits or 8) // 8
            for bits, sizes in arrays
        )

    def attribute(self, pattern: str) -> str | None:
        found = re.search(pattern, self.attributes)
        return found[1] if found else None


class Module:
    """The text of an optimised HLO module."""

    def __init__(self, text: str) -> None:
        self.instructions: dict[str, Instruction] = {}
        self._computations: dict[str, list[Instruction]] = {}
        body: list[Instruction] = []
        for line in text.splitlines():
            if heading := re.match(r"(?:ENTRY )?%(\S+) \(", line):
                body = self._computations[heading[1]] = []
            elif found := _INSTRUCTION.fullmatch(line):
                name, shape, operation, operands, rest = found.groups("")
                names = re.findall(r"%([\w.-]+)", operands) or [operands]
                body.append(Instruction(name, shape, operation, names, rest))
                self.instructions[name] = body[-1]

    def fused(self, kernel: Instruction) -> list[Instruction]:
        """The operations inside a kernel."""
        return self._computations.get(kernel.attribute(r"calls=%([\w.-]+)") or "", [])

    def moved(self, kernel: Instruction) -> int:
        """The bytes that it reads and writes, as if there were no cache.

        Of an input that it only slices or gathers from, just those parts count.
        """
        if not (body := self.fused(kernel)):
            given = (self.instructions.get(name) for name in kernel.operands)
            return kernel.bytes + sum(each.bytes for each in given if each)

        def read(value: Instruction) -> int:
            total = 0
            for user in (each for each in body if value.name in each.operands):
                is_source = user.operands[0] == value.name
                if user.operation in ("bitcast", "convert"):  # XLA may put either before a slice
                    total += read(user) * value.bytes // max(user.bytes, 1) or value.bytes
                elif is_source and user.operation in _PARTIAL_READS:
                    total += user.bytes
                elif not (is_source and user.operation in ("dynamic-update-slice", "scatter")):
                    total += value.bytes
            return min(total, value.bytes)

        root, written = body[-1], kernel.bytes
        if root.operation in ("dynamic-update-slice", "scatter"):  # in place
            written = self.instructions[root.operands[1 + (root.operation == "scatter")]].bytes
        return written + sum(read(each) for each in body if each.operation == "parameter")

    def paths(self, kernel: Instruction) -> list[str]:
        """Where in the Python source its operations come from, as JAX's stacks of names."""
        names = (each.attribute(r'op_name="(.*?)"') for each in (kernel, *self.fused(kernel)))
        return list(filter(None, names))


@dataclasses.dataclass
class Thunk:
    """One thing that the runtime does: a kernel, a copy, a loop, a branch, or a CUDA graph."""

    kind: str
    instruction: Instruction | None = None
    test: list["Thunk"] = dataclasses.field(default_factory=list)  # of a loop
    body: list["Thunk"] = dataclasses.field(default_factory=list)

    @property
    def turns(self) -> int | None:
        """Of a loop whose length the compiler knows."""
        known = self.instruction and self.instruction.attribute(r'known_trip_count":{"n":"(\d+)"')
        return int(known) if known else None


def thunks(sequence: str, metadata: str, module: Module) -> list[Thunk]:
    """From the two files that XLA dumps under those names."""
    pairs = re.findall(r'profile_annotation: "(.*)"\s+thunk_id: (\d+)', metadata)
    instructions = {int(number): module.instructions.get(name) for name, number in pairs}
    around = [(-1, Thunk("Program"))]
    for line in sequence.splitlines():
        if found := _THUNK.match(line):
            depth, thunk = len(found[1]), Thunk(found[3], instructions.get(int(found[2])))
            around = [outer for outer in around if outer[0] < depth]
            around[-1][1].body.append(thunk)
            around.append((depth, thunk))
        elif line.strip() == "body:":  # what came before was the loop's test
            loop = next(t for depth, t in reversed(around) if depth < line.index("body"))
            loop.test, loop.body = loop.body, []
    return around[0][1].body


class Launch(NamedTuple):
    """A kernel, a copy or a host wait, and how often it comes.

    Attributes:
        is_certain: False in a branch or a loop of unknown length. `times` is then for one turn.
    """

    kind: str
    instruction: Instruction | None
    times: int
    is_certain: bool


def launches(
    series: list[Thunk], times: int = 1, is_certain: bool = True, in_graph: bool = False
) -> Iterator[Launch]:
    """Outside a graph, the host waits for the test of a branch, or of a loop of unknown length."""
    for thunk in series:
        if thunk.kind == "CommandBuffer" or thunk.kind in _NO_LAUNCH:
            is_graph = in_graph or thunk.kind == "CommandBuffer"
            yield from launches(thunk.body, times, is_certain, is_graph)
        elif thunk.kind == "While" and (turns := thunk.turns) is not None:
            each = thunk.body + thunk.test * in_graph
            yield from launches(each, times * turns, is_certain, in_graph)
        elif thunk.kind in ("While", "Conditional"):
            yield from launches(thunk.test, times, is_certain, in_graph)
            if not in_graph:
                yield Launch("host waits", thunk.instruction, times, is_certain)
            yield from launches(thunk.body + thunk.test, times, False, in_graph)
        else:
            kind = "copies" if "Copy" in thunk.kind else "kernels"
            yield Launch(kind, thunk.instruction, times, is_certain)
