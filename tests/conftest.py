import os
from pathlib import Path

import jax
import matplotlib
import numpy as np
import pytest
from hypothesis import HealthCheck, settings

from argrde_jax import ops

matplotlib.use("agg")
jax.config.update("jax_numpy_rank_promotion", "raise")
settings.register_profile(
    "quick", max_examples=25, deadline=None, derandomize=True, database=None,
    suppress_health_check=list(HealthCheck),
)  # fmt: skip
settings.load_profile("quick")


@pytest.fixture(scope="session")
def reference():
    """Opens one of the files of values that PlatEMO computed."""
    folder = os.environ.get("ARGRDE_REFERENCE_DIR")
    if not folder:
        pytest.skip("set ARGRDE_REFERENCE_DIR to a folder of PlatEMO's values to compare with them")
    return lambda name: np.load(Path(folder) / f"{name}.npz")


@pytest.fixture(params=["sequential-float32", "parallel-float32", "sequential-float64"])
def dtype(request):
    """Runs a test in both forms of the stages, and in both precisions."""
    form, name = request.param.split("-")
    with ops.use_form(form), jax.enable_x64(name == "float64"):
        yield np.dtype(name)
