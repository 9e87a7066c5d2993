"""When runs in progress are saved: now and then, and on the way out."""

import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from argrde_jax.engine.driver import Driver
from argrde_jax.engine.outcome import Heading
from argrde_jax.errors import InputError
from argrde_jax.store.checkpoint import Checkpoint
from argrde_jax.store.sameness import Call

_LEAST_SECONDS = 1.0
_WORK_PER_SAVE = 30  # so saving takes about 3% of the time


@contextmanager
def _handling(handlers: Mapping[signal.Signals, Callable[[int, object], None]]) -> Iterator[None]:
    is_main = threading.current_thread() is threading.main_thread()
    earlier = {number: signal.signal(number, h) for number, h in handlers.items() if is_main}
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)


def _exit(number: int, frame: object) -> None:
    raise SystemExit(128 + number)


@contextmanager
def saving(
    checkpoint: Checkpoint, driver: Driver, heading: Heading, call: Call
) -> Iterator[Callable[[int], None]]:
    """Save on the way out, whatever the cause, and when the given function finds it due."""
    call.functions.look_across(driver.plan.step)

    def position() -> tuple[int, ...]:
        return driver.batch.spent.sum(), len(driver.records), int(driver.watch.checks)

    saved, due = position(), time.monotonic() + _LEAST_SECONDS

    draft: Path | None = None  # the latest state, if it could not take the checkpoint's place

    def save() -> None:
        nonlocal saved, due, draft
        began, now, batch = time.monotonic(), position(), driver.batch
        if now != saved and not (driver.plan.simulator and driver.plan.simulator.intake.is_failing):
            seen, earlier = driver.witness(), checkpoint.witness
            if batch.first_values and earlier.get("samples"):  # these lie all over the box
                seen["samples"] = earlier["samples"]
            witness = call.witness(seen, earlier)
            seconds = driver.compile_seconds, driver.run_seconds
            outcome = driver.outcome()
            result, log = heading.result(outcome, *seconds, witness), dict(outcome.log)
            failure = None
            try:
                checkpoint.write(result, batch.states(), len(driver.records), driver.watch, log)
                saved = now
            except (OSError, InputError) as error:  # the runs themselves are sound, and go on
                failure = error
            if failure is None or hasattr(failure, "draft"):  # a newer copy is on disk
                if draft:
                    draft.unlink(missing_ok=True)
                draft = getattr(failure, "draft", None)
            if failure:
                message = f"the checkpoint {checkpoint.path} is not up to date: {failure}"
                call.warn(message, message)
        spent = time.monotonic() - began
        due = time.monotonic() + max(_LEAST_SECONDS, min(_WORK_PER_SAVE * spent, 60))

    is_default = signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    try:
        with _handling({signal.SIGTERM: _exit} if is_default else {}):
            yield lambda _: save() if time.monotonic() >= due else None
    finally:
        held: list[int] = []
        with _handling(dict.fromkeys((signal.SIGINT, signal.SIGTERM), lambda n, _: held.append(n))):
            if driver.plan.simulator:  # first, or calls that the same signal has ended would count
                driver.plan.simulator.close()
            save()
        for number in held[:1]:
            signal.raise_signal(number)
