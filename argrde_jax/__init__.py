"""Batched multi-objective evolutionary optimisation in JAX.

Describe a `Problem`, call `minimize`, and read the `Result`. In all docstrings N is the size of the
population, D the number of variables, M that of the objectives, and C that of the constraints. The
examples assume these imports:

>>> import jax
>>> import jax.numpy as jnp
>>> import numpy as np
>>> import argrde_jax as ar
>>> from argrde_jax import ops
"""

from argrde_jax import indicators, ops, parts
from argrde_jax._version import __version__
from argrde_jax._xla import sources as _sources
from argrde_jax.algorithms import (
    CCMO,
    GA,
    MOCMAES,
    Algorithm,
    ArRGDEMO,
    ArRGDEMOPlus,
    get_algorithm,
)
from argrde_jax.algorithms.options import choice, number, size
from argrde_jax.algorithms.state import Population, State
from argrde_jax.engine.history import History
from argrde_jax.engine.minimize import minimize
from argrde_jax.engine.polish import polish
from argrde_jax.engine.solve import solve
from argrde_jax.engine.stagnation import Stagnation
from argrde_jax.errors import InputError, ResultWarning
from argrde_jax.experiments.cluster import join_cluster
from argrde_jax.experiments.settings import sample_settings
from argrde_jax.experiments.study.report import report
from argrde_jax.experiments.study.run import run_study
from argrde_jax.experiments.study.store import Study, load_study
from argrde_jax.experiments.sweep import sweep
from argrde_jax.host.values import Evaluation
from argrde_jax.problems.problem import Problem
from argrde_jax.problems.pymoo_adapter import from_pymoo
from argrde_jax.problems.registry import get_problem
from argrde_jax.results.failures import Failure
from argrde_jax.results.result import Result
from argrde_jax.results.sweep_result import SweepResult
from argrde_jax.store.results import load
from argrde_jax.store.states import load_state, save_state
from argrde_jax.variables.kinds import Binary, Choice, Integer, Permutation, Real, Simplex

__all__ = [
    "CCMO",
    "GA",
    "MOCMAES",
    "Algorithm",
    "ArRGDEMO",
    "ArRGDEMOPlus",
    "Binary",
    "Choice",
    "Evaluation",
    "Failure",
    "History",
    "InputError",
    "Integer",
    "Permutation",
    "Population",
    "Problem",
    "Real",
    "Result",
    "ResultWarning",
    "Simplex",
    "Stagnation",
    "State",
    "Study",
    "SweepResult",
    "__version__",
    "choice",
    "from_pymoo",
    "get_algorithm",
    "get_problem",
    "indicators",
    "join_cluster",
    "load",
    "load_state",
    "load_study",
    "minimize",
    "number",
    "ops",
    "parts",
    "polish",
    "report",
    "run_study",
    "sample_settings",
    "save_state",
    "size",
    "solve",
    "sweep",
]

_sources.seal()
