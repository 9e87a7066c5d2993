import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from jax.custom_batching import custom_vmap

from argrde_jax._xla import branches

least = custom_vmap(lambda a: a)  # of all the values that `vmap` gives it
least.def_vmap(lambda size, _, a: (jnp.broadcast_to(least(a.min(0)), a.shape), True))


@pytest.mark.parametrize("share", [0, 0.3, 1])
def test_each_side_gets_its_own_rows_alone(share):
    def one(a, scale):
        sides = (lambda: (a * scale, least(a)), lambda: (a - scale, least(-a)))
        with branches.by_rows():
            return branches.either(a >= 0, *sides, share)

    table = jax.jit(jax.vmap(jax.vmap(one, (0, None))))

    @given(arrays(np.int32, (4, 5), elements=st.integers(-3, 3)))
    def check(a):
        scales = np.arange(2, 6, dtype=np.int32)
        values, seen = table(a, scales)
        expected = np.where(a >= 0, a * scales[:, None], a - scales[:, None])
        np.testing.assert_array_equal(values, expected)
        assert seen.min() >= 0

    check()


def test_elsewhere_it_is_a_plain_branch_that_jax_can_reverse():
    slope = jax.grad(lambda a: branches.either(a > 0, lambda: a**2, lambda: -a, 1))
    assert slope(3.0) == 6 and slope(-3.0) == -1
