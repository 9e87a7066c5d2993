"""TEMPORARY"""

from argrde_jax.algorithms.gradient.optimizers import *  # noqa: F403
