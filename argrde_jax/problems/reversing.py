"""TEMPORARY."""

from argrde_jax.evaluate.gradients import Request, passes, points_evaluated  # noqa: F401
