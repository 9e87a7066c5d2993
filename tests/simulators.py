"""Host functions that misbehave in parts of their box. Importing them does not import JAX."""

import os
import signal
import subprocess
import time

import numpy as np

import argrde_jax as ar


def valley(x):
    return x[0], 1 - x[0] + np.sum((x[1:] - 0.3) ** 2)


def with_everything(x):
    if x[1] > 0.85:
        raise ArithmeticError("the mesh has folded")
    extra = {"sum": x.sum(), "side": "left" if x[0] < 0.5 else "right", "tail": x[2:]}
    return ar.Evaluation(valley(x), constraints=x[0] - 0.9, extra=extra)


class Noted:
    """Writes the process and the point of each call into a file, before it makes the call."""

    def __init__(self, fn, folder):
        self.fn, self.folder = fn, str(folder)

    def __call__(self, x, *more):
        with open(os.path.join(self.folder, "calls.log"), "a") as log:
            log.write(f"{os.getpid()} {np.asarray(x).tobytes().hex()}\n")
        return self.fn(x, *more)


def noted(folder):
    """The (process, point) of each call so far."""
    path = folder / "calls.log"
    lines = path.read_text().split("\n")[:-1] if path.exists() else []
    return [(int(pid), point) for pid, point in map(str.split, lines)]


def is_awkward(x):
    return x[1] > 0.93


def hanging(x):
    if is_awkward(x):
        subprocess.run(["sleep", "1000"])
    return valley(x)


def crashing(x):
    if is_awkward(x):
        os.kill(os.getpid(), signal.SIGKILL)
    return valley(x)


def giving_up(x):
    return None if is_awkward(x) else valley(x)


def problem(fn=valley, **options):
    return ar.Problem(fn, [0] * 4, 1, host=True, **options)


def wait_for(condition, seconds=60):
    end = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < end, "it did not happen in time"
        time.sleep(0.002)


def is_gone(pid):
    import psutil

    try:
        return psutil.Process(pid).status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def assert_same(a, b):
    for name in ("x", "f", "violation", "evaluations", "nonfinite", "extra", "kept", "history"):
        np.testing.assert_equal(getattr(a, name), getattr(b, name), name)
    assert a.failures == b.failures
