"""`Problem`, and the benchmark suites."""

from argrde_jax.problems.problem import Problem
from argrde_jax.problems.pymoo_adapter import from_pymoo
from argrde_jax.problems.registry import get_problem

__all__ = ["Problem", "from_pymoo", "get_problem"]
