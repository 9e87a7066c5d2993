import jax
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from argrde_jax._xla.packing import Packing

TYPES = ["bool", "int8", "uint16", "int32", "uint32", "float16", "float32", "complex64"]
SHAPES = arrays.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=3)


@given(
    st.lists(arrays.arrays(st.sampled_from(TYPES), SHAPES), min_size=1, max_size=3), st.booleans()
)
def test_every_bit_comes_back_and_numpy_packs_as_jax_does(leaves, x64):
    leaves = [np.full_like(a, 1 - 2j) if a.dtype.kind == "c" else a for a in leaves]
    leaves += [np.float64([np.pi, -0.0])] * x64
    with jax.enable_x64(x64):
        packing = Packing(leaves)
        row, back = jax.jit(lambda t: (row := packing.pack(t), packing.unpack(row)))(leaves)
    rows = packing.pack_rows([a[None] for a in leaves])
    np.testing.assert_array_equal(rows[0], row)
    for a, b, c in zip(leaves, back, packing.unpack_rows(rows), strict=True):
        assert (a.dtype, a.shape) == (b.dtype, b.shape) == (c.dtype, c.shape[1:])
        assert a.tobytes() == b.tobytes() == c.tobytes()
