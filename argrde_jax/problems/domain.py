"""To be deleted: import from `argrde_jax.variables`."""

from argrde_jax.variables.variables import Variables

Domain = Variables
