"""Batched multi-objective evolutionary optimisation in JAX."""

from argrde_jax import indicators, ops
from argrde_jax._version import __version__
from argrde_jax.algorithms import ArRGDEMO, get_algorithm
from argrde_jax.engine.minimize import minimize
from argrde_jax.problems import Problem, from_pymoo, get_problem
