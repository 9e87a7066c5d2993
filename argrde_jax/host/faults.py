"""Why a call gave no usable values."""

import os
import pickle
import subprocess
import traceback
from contextlib import suppress
from typing import Any

from argrde_jax.errors import InputError

ERROR, TIMEOUT, CRASH = "error", "timeout", "crash"  # these end a run unless it is told to skip
NO_VALUE, NOT_FINITE = "no value", "not finite"  # by these a function itself reports a failure
ACCIDENTS = (ERROR, TIMEOUT, CRASH)

_LONGEST_MESSAGE = 1_000


class Fault:
    """A kind and a message, with the exception if there was one and it could travel."""

    def __init__(self, kind: str, message: str, error: BaseException | None = None) -> None:
        if len(message) > _LONGEST_MESSAGE:  # a solver's log tends to end with the cause
            message = f"{message[: _LONGEST_MESSAGE // 2]} ... {message[-_LONGEST_MESSAGE // 2 :]}"
        self.kind, self.message, self._error = kind, message, error

    @classmethod
    def of(cls, error: BaseException) -> "Fault":
        message = traceback.format_exception_only(error)[0].strip()
        if isinstance(error, subprocess.SubprocessError) and (text := getattr(error, "stderr", "")):
            text = text.decode(errors="replace") if isinstance(text, bytes) else text
            message += f"\n{text.strip()}"  # its own words give only the exit status
        return cls(ERROR, message, error)

    def exception(self) -> BaseException:
        if self._error is None:
            kinds = {TIMEOUT: TimeoutError, NO_VALUE: InputError, NOT_FINITE: InputError}
            self._error = kinds.get(self.kind, RuntimeError)(self.message)
        return self._error

    def __reduce__(self) -> tuple[Any, ...]:
        """An exception that cannot be pickled, or unpickled, must not take the worker down."""
        import cloudpickle

        packed, where = None, ""
        if self._error is not None:
            lines = traceback.format_exception(self._error)
            where = f"In worker process {os.getpid()}:\n{''.join(lines).rstrip()}"
            with suppress(Exception):
                packed = cloudpickle.dumps(self._error)
        return _arrived, (self.kind, self.message, packed, where)


def _arrived(kind: str, message: str, packed: bytes | None, where: str) -> Fault:
    error = None
    with suppress(Exception):
        error = pickle.loads(packed or b"")
    fault = Fault(kind, message, error if isinstance(error, Exception) else None)
    if where:
        fault.exception().add_note(where)
    return fault
