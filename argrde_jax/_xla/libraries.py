"""Keeping XLA's CPU threads from waiting for one another for ever.

Batched linear algebra and FFTs run on one of those threads, hand their parts to the others, and
wait. If every thread is doing that, none is left to do the parts.
"""

import threading
from contextlib import AbstractContextManager, nullcontext

from argrde_jax._xla.machine import core_count
from argrde_jax._xla.settings import devices
from argrde_jax._xla.tracing import Traced, equations

_WAITING = frozenset(
    """cholesky eig eigh ffi_call fft geqp3 geqrf hessenberg householder_product lu ormqr qr schur
    svd triangular_solve tridiagonal tridiagonal_solve""".split()  # noqa: SIM905
)
_turns = threading.Semaphore(max(core_count() // 2, 1))


def takes_turns(*parts: Traced) -> bool:
    names = (eqn.primitive.name for part in parts for eqn in equations(part.jaxpr))
    return devices()[0].platform == "cpu" and any(name in _WAITING for name in names)


def turn_for(*parts: Traced) -> AbstractContextManager[bool | None]:
    """If it gives True, hold it from the launch of a program with these operations to its end."""
    return _turns if takes_turns(*parts) else nullcontext()
