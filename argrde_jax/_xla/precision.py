"""Matrix products in the precision of their arrays, on every device.

By default a GPU rounds the factors of a float32 product to 10 bits (TF32), and a TPU to 7. A
function would then have other values there, and its stored or remote work would be refused.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar

import jax

from argrde_jax._xla.settings import setting

_is_left_open: ContextVar[bool] = ContextVar("precision_left_open", default=False)


def full_precision() -> AbstractContextManager[None]:
    """For what is traced inside, unless the user has set `jax.default_matmul_precision`."""
    if setting("default_matmul_precision") or _is_left_open.get():
        return nullcontext()
    return jax.default_matmul_precision("float32")


@contextmanager
def precision_left_open() -> Iterator[None]:
    """Trace a function as it is written, to compare it with operations that were stored so."""
    token = _is_left_open.set(True)
    try:
        yield
    finally:
        _is_left_open.reset(token)
