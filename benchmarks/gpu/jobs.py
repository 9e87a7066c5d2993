"""Functions called in processes of their own, so that a crash or a hang costs only that one."""

import contextlib
import importlib
import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import Any, NamedTuple

PASSED, FAILED, TIMED_OUT, NOT_RUN = "passed", "FAILED", "TIMED OUT", "NOT RUN"
_LEAST_SECONDS = 2  # with less time left, nothing is started


class Job(NamedTuple):
    """A call of `function`, which is named with its module. Its arguments and value are JSON.

    Attributes:
        variables: They join the environment. None takes one out.
    """

    title: str
    function: str
    args: Sequence[Any] = ()
    variables: Mapping[str, str | None] = MappingProxyType({})
    seconds: float = 150


class Outcome(NamedTuple):
    status: str
    value: Any = None  # or what went wrong
    seconds: float = 0
    log: str = ""


def carry_out(job: Job, deadline: float) -> Outcome:
    """Until the job's own limit or a `time.monotonic()` deadline, whichever comes first."""
    began = time.monotonic()
    if deadline - began < _LEAST_SECONDS:
        return Outcome(NOT_RUN, "no time was left")
    env = {name: text for name, text in {**os.environ, **job.variables}.items() if text is not None}
    with tempfile.TemporaryDirectory() as folder:
        answer, log = Path(folder, "answer.json"), Path(folder, "log")
        command = [sys.executable, "-u", "-m", __name__, job.function, json.dumps(job.args), answer]
        with log.open("wb") as file:
            pipes = {"stdin": subprocess.DEVNULL, "stdout": file, "stderr": file}
            process = subprocess.Popen(command, cwd=folder, env=env, process_group=0, **pipes)
        try:
            status = process.wait(min(job.seconds, deadline - began))
        except subprocess.TimeoutExpired:
            status = None
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            with contextlib.suppress(subprocess.TimeoutExpired):  # a driver may hold on to it
                process.wait(_LEAST_SECONDS)
        seconds, text = time.monotonic() - began, log.read_text("utf-8", "replace")
        if status is None:
            return Outcome(TIMED_OUT, "it was stopped", seconds, text)
        found = json.loads(answer.read_text("utf-8")) if answer.exists() else {}
    if status == 0 and "value" in found:
        return Outcome(PASSED, found["value"], seconds, text)
    return Outcome(FAILED, found.get("error", f"exit status {status}"), seconds, text)


def _serve(function: str, args: str, answer: str) -> None:
    module, _, name = function.rpartition(".")
    try:
        value = getattr(importlib.import_module(module), name)(*json.loads(args))
    except Exception as error:
        text = f"{type(error).__name__}: {' '.join(str(error).split())[:300]}"
        Path(answer).write_text(json.dumps({"error": text}), "utf-8")
        raise
    Path(answer).write_text(json.dumps({"value": value}), "utf-8")


if __name__ == "__main__":
    _serve(*sys.argv[1:])
