"""Leaving room on a GPU for other processes. JAX would take 75% of it on first use."""

import os

_RESERVING = "XLA_PYTHON_CLIENT_PREALLOCATE"


def sharing() -> dict[str, str]:
    """The environment in which JAX takes only what it needs, unless the user has chosen."""
    return {_RESERVING: os.environ.get(_RESERVING, "false")}


def share() -> None:
    """For a process that is ours or a worker, before JAX has started a backend there."""
    os.environ.update(sharing())
