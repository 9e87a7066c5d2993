"""To be deleted: import from `argrde_jax.variables`."""

from argrde_jax.variables.kinds import *  # noqa: F403
