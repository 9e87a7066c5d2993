"""Reading a function's bytecode, without its comments, docstring, local names and line numbers."""

import bisect
import dis
import types
from collections.abc import Iterator


def _instructions(code: types.CodeType) -> Iterator[tuple[str, object]]:
    listed = [i for i in dis.get_instructions(code) if i.opname not in ("NOP", "EXTENDED_ARG")]
    offsets = [i.offset for i in listed]
    for i in listed:
        if isinstance(i.argval, types.CodeType):
            yield from _instructions(i.argval)
        elif i.opcode in dis.hasjrel or i.opcode in dis.hasjabs:
            yield i.opname, bisect.bisect_left(offsets, i.argval)
        elif i.opcode in dis.haslocal:
            yield i.opname, i.arg
        elif i.opname == "KW_NAMES":
            yield i.opname, code.co_consts[i.arg or 0]
        elif isinstance(i.argval, frozenset):
            yield i.opname, sorted(i.argval, key=repr)
        elif i.opname == "LOAD_SMALL_INT":
            yield "LOAD_CONST", i.argval
        else:
            yield i.opname, i.argval


def _holds_numbers(value: object) -> bool:
    if isinstance(value, tuple):
        return bool(value) and all(map(_holds_numbers, value))
    return type(value) in (int, float, complex)


class Bytecode:
    """That of a function, with the functions that are defined inside it.

    Attributes:
        instructions: Their names and arguments, with a placeholder for each number.
        numbers: Those that are written in the code.
        strings: Likewise.
        globals: The names that it looks up.
        attributes: The names that it looks up in any object.
    """

    def __init__(self, code: types.CodeType) -> None:
        self.instructions: list[tuple[str, object]] = []
        self.numbers: list[object] = []
        for operation, argument in _instructions(code):
            if operation.endswith("_CONST") and _holds_numbers(argument):
                self.numbers.append(argument)
                argument = "a number"
            self.instructions.append((operation, argument))
        self.strings = self._names("LOAD_CONST", "RETURN_CONST")
        self.globals = self._names("LOAD_GLOBAL", "LOAD_NAME")
        self.attributes = self._names("LOAD_ATTR", "LOAD_METHOD")

    def _names(self, *operations: str) -> list[str]:
        given = (argument for operation, argument in self.instructions if operation in operations)
        return list(dict.fromkeys(name for name in given if isinstance(name, str)))
