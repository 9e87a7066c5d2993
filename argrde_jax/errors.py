"""Errors and warnings that users meet, and the checks shared by every layer."""

import difflib
import numbers
from collections.abc import Iterable
from typing import Any


class InputError(ValueError):
    """A request or file that cannot be used. The message names the cause.

    >>> try:
    ...     ar.get_problem("zdt1", n_obj=3)
    ... except ar.InputError as error:
    ...     print(str(error).partition(";")[0])
    zdt1 has 2 objectives, not 3
    """


class OtherRunError(InputError):
    """Stored work belongs to another call than the one at hand."""


class TooCoarseError(InputError):
    """The working precision cannot hold or resolve something. The message says what."""


class RescuedError(OSError):
    """A file could not be written where it was meant to go. The message says where it is."""


class OutageError(RuntimeError):
    """A host function has stopped giving values, also where it gave them before."""


class ResultWarning(UserWarning):
    """A run finished, but its result needs attention.

    Attributes:
        result: The finished result, if there is one, in case warnings are raised as errors.

    >>> import warnings
    >>> with warnings.catch_warnings(record=True, action="always") as caught:
    ...     result = ar.minimize(ar.get_problem("zdt1"), "nsga2", evaluations=200)
    >>> caught[0].category is ar.ResultWarning
    True
    """

    result: Any = None  # so that it is not lost where warnings are raised as errors


def unknown(kind: str, name: object, known: Iterable[str]) -> InputError:
    """The error for a name that is not among `known`, with the nearest one that is."""
    known = list(known)
    near = difflib.get_close_matches(str(name).lower(), known, n=1, cutoff=0.5)
    hint = f"did you mean {near[0]!r}?" if near else f"choose from {', '.join(known)}"
    return InputError(f"unknown {kind} {name!r}; {hint}")


def whole_number(name: str, value: Any, least: int, most: int = 2**31 - 1) -> int:
    """`value` as an int, if it is a whole number in the range. 5e4 counts; True does not."""
    if getattr(value, "shape", None) == ():
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or value % 1 != 0:
        raise InputError(f"{name} must be a whole number, not {value!r}")
    number = int(value)  # type: ignore[call-overload]
    if not least <= number <= most:
        limit = f"at least {least}" if number < least else f"at most {most:,}"
        raise InputError(f"{name} must be {limit}, not {number}")
    return number
