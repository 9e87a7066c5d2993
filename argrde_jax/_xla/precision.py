"""The precision of a stretch of work, set without a change to JAX's own settings."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

import jax
import numpy as np
from jax.typing import DTypeLike
from jaxtyping import PyTree

from argrde_jax._xla.settings import device_with_float64, devices, set_to, setting

_is_left_open: ContextVar[bool] = ContextVar("precision_left_open", default=False)
_callers: ContextVar[bool | None] = ContextVar("callers_x64", default=None)


def float_type() -> np.dtype:
    """The type of all floats in the present stretch of work."""
    return np.dtype(jax.dtypes.canonicalize_dtype(float))


def caller_has_x64() -> bool:
    """The user's own setting, whatever `working_in` has made of it."""
    return bool(setting("enable_x64") if _callers.get() is None else _callers.get())


@contextmanager
def _switched(x64: bool, callers: bool | None) -> Iterator[None]:
    with set_to(_callers, callers), jax.enable_x64(x64):
        yield


def working_in(precision: DTypeLike) -> AbstractContextManager[None]:
    """With floats and integers of that width, in this thread."""
    return _switched(np.dtype(precision) == np.float64, caller_has_x64())


@contextmanager
def running_in(precision: DTypeLike) -> Iterator[None]:
    """`working_in`, and on the CPU if the usual device does not have that precision."""
    device = device_with_float64() if np.dtype(precision) == np.float64 else devices()[0]
    with (
        working_in(precision),
        nullcontext() if device == devices()[0] else jax.default_device(device),
    ):
        yield


def as_the_caller() -> AbstractContextManager[None]:
    """For the user's ordinary Python, which may use JAX in its own way."""
    return _switched(caller_has_x64(), None)


def for_the_caller(tree: PyTree) -> PyTree:
    """Where 64 bits are off, JAX would round such arrays at their next use. NumPy's keep them."""

    def kept(a: jax.Array) -> object:
        is_wide = isinstance(a, jax.Array) and a.dtype == np.float64
        return np.asarray(a) if is_wide and not isinstance(a, jax.core.Tracer) else a

    return tree if setting("enable_x64") else jax.tree.map(kept, tree)


def full_precision() -> AbstractContextManager[None]:
    """Trace matrix products in the precision of their arrays, unless the user has set another.

    By default a GPU rounds the factors of a float32 product to 10 bits (TF32), and a TPU to 7. A
    function would then have other values there, and its stored or remote work would be refused.
    """
    if setting("default_matmul_precision") or _is_left_open.get():
        return nullcontext()
    return jax.default_matmul_precision("float32")


def precision_left_open() -> AbstractContextManager[None]:
    """Trace a function as it is written, to compare it with operations that were stored so."""
    return set_to(_is_left_open, True)
