"""Batched multi-objective evolutionary optimisation in JAX."""

from argrde_jax import indicators, ops
from argrde_jax._version import __version__
from argrde_jax.algorithms import ArRGDEMO, ArRGDEMOPlus, get_algorithm
from argrde_jax.engine.checkpoint import load_state, save_state
from argrde_jax.engine.cluster import join_cluster
from argrde_jax.engine.history import History
from argrde_jax.engine.minimize import minimize
from argrde_jax.engine.polish import polish
from argrde_jax.engine.result import Result
from argrde_jax.engine.settings import sample_settings
from argrde_jax.engine.stagnation import Stagnation
from argrde_jax.engine.sweep import sweep
from argrde_jax.engine.sweep_result import SweepResult, load
from argrde_jax.errors import InputError, ResultWarning
from argrde_jax.problems import Problem, from_pymoo, get_problem
from argrde_jax.study.report import report
from argrde_jax.study.run import run_study
from argrde_jax.study.store import Study, load_study

__all__ = [
    "ArRGDEMO",
    "ArRGDEMOPlus",
    "History",
    "InputError",
    "Problem",
    "Result",
    "ResultWarning",
    "Stagnation",
    "Study",
    "SweepResult",
    "__version__",
    "from_pymoo",
    "get_algorithm",
    "get_problem",
    "indicators",
    "join_cluster",
    "load",
    "load_state",
    "load_study",
    "minimize",
    "ops",
    "polish",
    "report",
    "run_study",
    "sample_settings",
    "save_state",
    "sweep",
]
