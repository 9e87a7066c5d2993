"""The clustered archive's selection step."""

from jax import Array
from jaxtyping import Float, Int

from argrde_jax._xla import stage
from argrde_jax.ops._array import single
from argrde_jax.ops.dominance import leading_fronts
from argrde_jax.ops.scaling import Nadir, normalize
from argrde_jax.ops.shape import convergence, fit_shape
from argrde_jax.ops.truncation import feasible_members, fill_up
from argrde_jax.ops.ward import merge_costs


@stage("size", "nadir")
def cluster_select(
    f: Float[Array, "n m"],
    size: int,
    violation: Float[Array, " n"] | None = None,
    exponent: Float[Array, ""] | None = None,
    nadir: Nadir = "front",
) -> Int[Array, " size"]:
    """Cut the leading fronts into `size` Ward clusters and keep each one's smallest CVp.

    Where too few members are feasible the smallest violations fill up.

    Args:
        f: Objectives (n, M).
        size: How many to keep.
        violation: Of each row; 0 is feasible.
        exponent: The front's shape, which is fitted here if it is not given.
        nadir: As in `normalize`.

    Returns:
        The rows (size,) that are kept, ascending.

    >>> f = np.array([[0, 1], [0.4, 0.5], [0.41, 0.45], [1, 0]])
    >>> ops.cluster_select(f, 3).tolist()
    [0, 2, 3]
    """
    fronts = leading_fronts(f, size, feasible_members(f, None, violation))
    g = single(normalize(f, fronts.kept, fronts.first, nadir))
    score = convergence(g, fit_shape(g, fronts.first) if exponent is None else single(exponent))
    return fill_up(merge_costs(g, score, size, fronts.kept), fronts.kept, size, violation)
