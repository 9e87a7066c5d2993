"""TEMPORARY."""

from argrde_jax.labels import default_names  # noqa: F401
