import jax
import jax.numpy as jnp
import numpy as np
import pytest

from argrde_jax._xla.forms import use_form
from argrde_jax._xla.kernels import kernel


@pytest.mark.parametrize("form", ["sequential", "parallel"])
def test_on_a_cpu_a_barrier_parts_a_kernel_from_what_computes_its_arguments(form):
    @kernel
    def picked(x, where):
        return x.reshape(-1)[where]

    x, where = np.float32([[0, 1], [2, 3]]), np.array([3, 0])
    with use_form(form):
        program = jax.jit(lambda x, where: picked(jnp.exp(x), where))
        text = program.lower(x, where).as_text()
        np.testing.assert_allclose(program(x, where), [np.exp(3), 1], rtol=1e-6)
    assert ("optimization_barrier" in text) == (form == "sequential")
