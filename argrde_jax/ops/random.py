"""TEMPORARY"""

from argrde_jax.ops._array.random import *  # noqa: F403
