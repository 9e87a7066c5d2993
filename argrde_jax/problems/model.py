"""TEMPORARY."""

from argrde_jax.evaluate.functions import violation  # noqa: F401
