"""TEMPORARY."""

from argrde_jax.evaluate.data import digest  # noqa: F401
