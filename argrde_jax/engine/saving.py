"""When runs in progress are saved: now and then, and on the way out."""

import signal
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from argrde_jax.engine.driver import Driver
from argrde_jax.engine.outcome import Heading
from argrde_jax.errors import InputError
from argrde_jax.store.checkpoint import Checkpoint
from argrde_jax.store.sameness import Call
from argrde_jax.threads import handling

_LEAST_SECONDS = 1.0
_WORK_PER_SAVE = 30  # so saving takes about 3% of the time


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

    simulator = driver.plan.simulator
    saved, due = position(), time.monotonic() + _LEAST_SECONDS * (simulator is None)
    draft: Path | None = None  # the latest state, if it could not take the checkpoint's place

    def save() -> None:
        nonlocal saved, due, draft
        began, now, batch = time.monotonic(), position(), driver.batch
        if batch.is_abandoned or (simulator and simulator.intake.streak.is_told):
            return  # those failures may be an outage's, and the journal holds all else
        if now != saved:
            seen, earlier = driver.witness(), checkpoint.witness
            is_later = checkpoint.revisions or not seen.get("samples")
            if simulator and earlier.get("samples") and is_later:  # these lie all over the box
                seen["samples"] = earlier["samples"]
            witness = call.witness(seen, earlier)
            seconds = driver.compile_seconds, driver.run_seconds
            outcome = driver.outcome()
            result, log = (
                heading.named(simulator).result(outcome, seconds, witness),
                dict(outcome.log),
            )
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
        with handling({signal.SIGTERM: _exit} if is_default else {}):
            yield lambda _: save() if time.monotonic() >= due else None
    finally:
        held: list[int] = []
        with handling(dict.fromkeys((signal.SIGINT, signal.SIGTERM), lambda n, _: held.append(n))):
            if simulator:  # first, or calls that the same signal has ended would count
                simulator.close()
            save()
        for number in held[:1]:
            signal.raise_signal(number)
