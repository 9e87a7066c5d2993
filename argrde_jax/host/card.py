"""The old name, until its users have dropped it."""

from argrde_jax.host.gpu import share_memory as share  # noqa: F401
