"""TEMPORARY"""

from argrde_jax.algorithms.screening import SEEN_SLOTS, repair_rounds  # noqa: F401
from argrde_jax.algorithms.screening import is_enumerated as is_listed  # noqa: F401


def pending(state):  # type: ignore  # noqa: ANN001, ANN201
    return state.repairs.pending
