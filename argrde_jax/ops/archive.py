"""The clustered archive's selection step."""

from jax import Array
from jaxtyping import Float, Int

from argrde_jax._xla import stage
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

    `exponent` is the front's shape, fitted here if it is not given. Where too few members are
    feasible the smallest violations fill up.
    """
    fronts = leading_fronts(f, size, feasible_members(f, None, violation))
    g = normalize(f, fronts.kept, fronts.first, nadir)
    score = convergence(g, fit_shape(g, fronts.first) if exponent is None else exponent)
    return fill_up(merge_costs(g, score, size, fronts.kept), fronts.kept, size, violation)
