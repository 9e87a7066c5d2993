"""TEMPORARY"""

from argrde_jax.ops._array import *  # noqa: F403
