"""Leaving room on a GPU for other processes. JAX would take 75% of it on first use."""

import os


def share_memory() -> None:
    """Have JAX take only what it needs, unless the user has chosen. Call it before JAX starts."""
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
