"""Hypervolume, through moocore."""

import warnings
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from argrde_jax.errors import ResultWarning, unknown
from argrde_jax.indicators.sets import Scores, Sets, front_rows, sets_and_reference

Method = Literal["auto", "exact", "approximate"]

SAMPLES = 2**15
# The most points whose exact volume takes about 0.2 s, by number of objectives.
_EXACT_UP_TO = {4: 10_000, 5: 2_500, 6: 350, 7: 115, 8: 64, 9: 42, 10: 32}


def hypervolume_is_exact(n_points: int, n_obj: int) -> bool:
    """Whether `method="auto"` gives the exact volume of a front of this size."""
    return n_obj <= 3 or n_points <= _EXACT_UP_TO.get(n_obj, 15)


def _volumes(f: np.ndarray, reference: np.ndarray, method: Method) -> Scores:
    import moocore

    if method not in ("auto", "exact", "approximate"):
        raise unknown("method", method, ("auto", "exact", "approximate"))
    volumes, estimated = np.zeros(f.shape[:-2]), False
    for index in np.ndindex(volumes.shape):
        points = f[index][(f[index] < reference).all(1)]
        points = points[front_rows(points)]
        if len(points) < 2:
            volumes[index] = np.prod(reference - points, axis=1).sum()
        elif method == "exact" or (method == "auto" and hypervolume_is_exact(*points.shape)):
            volumes[index] = moocore.hypervolume(points, ref=reference)
        else:  # in the unit box, where the sampled directions are spread evenly over the front
            span, estimated = reference - points.min(0), True
            share = moocore.hv_approx((points - reference) / span + 1, ref=1, nsamples=SAMPLES)
            volumes[index] = share * span.prod()
    if estimated and method == "auto":
        warnings.warn(
            f"the hypervolume is an approximation from {SAMPLES:,} directions; pass "
            "method='exact' to wait for the exact value, or method='approximate' to accept this",
            ResultWarning,
            stacklevel=3,
        )
    return volumes[()]


def hypervolume(f: Sets, ref_point: ArrayLike, method: Method = "auto") -> Scores:
    """The volume that a set dominates, up to `ref_point`. Larger is better.

    `auto` is exact where that is quick, and otherwise approximates with a `ResultWarning`.

    >>> float(hypervolume([[1, 2], [2, 1], [9, 0]], [3, 3]))
    3.0
    """
    return _volumes(*sets_and_reference(f, ref_point, 1), method)


def normalized_hypervolume(f: Sets, reference_front: ArrayLike, method: Method = "auto") -> Scores:
    """PlatEMO's hypervolume, between 0 and 1, which the Ar-RGDEMO paper reports.

    Each set is mapped by (f - low) / (1.1 (high - low)) and measured up to (1, ..., 1). `high` is
    the reference front's maximum. `low` is 0, or the set's own minimum where that is negative, so
    on problems with negative objectives a worse set can score higher.
    """
    f, reference = sets_and_reference(f, reference_front, 2)
    scaled = np.full(f.shape, np.nan)
    for index in np.ndindex(f.shape[:-2]):
        low = f[index][np.isfinite(f[index]).all(1)].min(0, initial=0)
        span = 1.1 * (reference.max(0) - low)
        scaled[index] = (f[index] - low) / np.where(span > 0, span, np.nan)
    return _volumes(scaled, np.ones(f.shape[-1]), method)
