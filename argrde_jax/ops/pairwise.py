"""TEMPORARY"""

from argrde_jax.ops._array.pairwise import *  # noqa: F403
