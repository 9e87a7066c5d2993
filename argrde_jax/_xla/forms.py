"""The one place that chooses between the two forms of a stage.

A CPU is quickest with short sequential loops that skip settled work. An accelerator is quickest
with a few wide passes. Stages that have both forms ask `sequential()` which one to trace.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, ParamSpec, TypeVar

import jax

from argrde_jax._xla.settings import set_to, setting

Form = Literal["sequential", "parallel"]
P = ParamSpec("P")
T = TypeVar("T")

_chosen: ContextVar[Form | None] = ContextVar("form", default=None)


# JAX reuses a function's trace only within one value of this.
trace_era = jax.make_user_context(0)


def current_form() -> Form:
    """The form chosen by `use_form`, or else the best one for the devices in use."""
    chosen = setting("default_device") or jax.default_backend()
    platform = chosen if isinstance(chosen, str) else chosen.platform
    return _chosen.get() or ("sequential" if platform == "cpu" else "parallel")


def sequential() -> bool:
    return current_form() == "sequential"


@contextmanager
def use_form(form: Form) -> Iterator[None]:
    """Trace stages in the given form, for example to export for a GPU from a CPU machine.

    Args:
        form: "sequential" for a CPU, or "parallel" for an accelerator.

    Returns:
        A context manager.

    >>> with ops.use_form("parallel"):
    ...     ops.nondominated(np.array([[1, 2], [2, 2]])).tolist()
    [True, False]
    """
    if form not in ("sequential", "parallel"):
        raise ValueError(f"form must be 'sequential' or 'parallel', not {form!r}")
    with set_to(_chosen, form):
        yield


def stage(*static: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """`jax.jit` with the named static arguments and one cache per form."""

    def decorate(fn: Callable[P, T]) -> Callable[P, T]:
        @functools.cache
        def jitted(form: Form) -> Callable[P, T]:
            # JAX caches traces by function identity, so each form needs a function of its own.
            return jax.jit(functools.wraps(fn)(lambda *a, **k: fn(*a, **k)), static_argnames=static)

        @functools.wraps(fn)
        def call(*args: P.args, **kwargs: P.kwargs) -> T:
            with trace_era(0):  # a stage reads no user's globals, so its traces stay true
                return jitted(current_form())(*args, **kwargs)

        return call

    return decorate
