"""To be deleted: import from `argrde_jax.variables`."""

from argrde_jax.variables.space import *  # noqa: F403
