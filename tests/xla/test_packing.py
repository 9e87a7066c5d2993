import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from argrde_jax._xla.packing import Packing

TYPES = ["bool", "int8", "uint16", "int32", "uint32", "float16", "float32", "complex64"]
SHAPES = arrays.array_shapes(min_dims=0, max_dims=2, min_side=0, max_side=3)


def written(packing, tree, earlier=None, row=None):
    row = jnp.zeros(packing.width, packing.word) if row is None else row
    for offset, words in packing.patches(tree, earlier).items():
        row = row.at[offset : offset + len(words)].set(words)
    return row


@given(
    st.lists(arrays.arrays(st.sampled_from(TYPES), SHAPES), min_size=1, max_size=3), st.booleans()
)
def test_every_bit_comes_back_and_numpy_packs_as_jax_does(leaves, x64):
    leaves = [np.full_like(a, 1 - 2j) if a.dtype.kind == "c" else a for a in leaves]
    leaves += [np.float64([np.pi, -0.0])] * x64
    with jax.enable_x64(x64):
        packing = Packing(leaves)
        row, back = jax.jit(lambda t: (row := written(packing, t), packing.unpack(row)))(leaves)
    rows = packing.pack_rows([a[None] for a in leaves])
    np.testing.assert_array_equal(rows[0], row)
    for a, b, c in zip(leaves, back, packing.unpack_rows(rows), strict=True):
        assert (a.dtype, a.shape) == (b.dtype, b.shape) == (c.dtype, c.shape[1:])
        assert a.tobytes() == b.tobytes() == c.tobytes()


@given(st.lists(st.tuples(st.sampled_from([0, 1, 3, 1500]), st.booleans()), min_size=1, max_size=6))
def test_patches_hold_the_changed_leaves_and_no_others(leaves):
    earlier = [np.arange(n, dtype="f4") + i for i, (n, _) in enumerate(leaves)]
    later = [-a if is_changed else a for a, (_, is_changed) in zip(earlier, leaves, strict=True)]
    packing = Packing(earlier)
    row, expected = (packing.pack_rows([a[None] for a in tree])[0] for tree in (earlier, later))
    found = written(packing, later, earlier, jnp.asarray(row))
    np.testing.assert_array_equal(found, expected)
    sizes = map(len, packing.patches(later, earlier).values())
    assert sum(sizes) == sum(n for n, is_changed in leaves if is_changed)
