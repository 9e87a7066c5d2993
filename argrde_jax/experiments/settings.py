"""The settings that a sweep tries: a grid, a list, or a sample."""

import itertools
import math
import warnings
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np

from argrde_jax import limits
from argrde_jax.errors import InputError, unknown, whole_number
from argrde_jax.results.sweep_result import Setting


def _plain(value: Any) -> object:
    return value.item() if getattr(value, "shape", None) == () else value


def _values(name: str, values: Any) -> list[object]:
    limits.require_within(limits.SETTINGS, limits.length(values), f"values of {name}")
    if not (hasattr(values, "__len__") and np.ndim(values) and len(values)):  # text has no axis
        raise InputError(f"the grid needs a list of values for {name}, not {values!r}")
    return [_plain(value) for value in values]


def expand(settings: Any, seeds: int) -> tuple[list[Setting], dict[str, list[object]] | None]:
    """Every setting in order, and the axes if they form a grid."""
    lists = settings.values() if isinstance(settings, Mapping) else [settings]
    count = math.prod(max(limits.length(values), 1) for values in lists)
    limits.require_within(limits.SETTINGS, count, "settings")
    limits.require_within(limits.RUNS, count * seeds, "runs")
    if isinstance(settings, Mapping) and settings:
        axes = {name: _values(name, values) for name, values in settings.items()}
        rows = itertools.product(*axes.values())
        return [dict(zip(axes, row, strict=True)) for row in rows], axes
    is_list = isinstance(settings, Sequence) and all(isinstance(s, Mapping) for s in settings)
    if is_list and settings:
        return [{name: _plain(value) for name, value in s.items()} for s in settings], None
    raise InputError(
        "settings must be a grid like {'scale': [0.3, 0.5]} or a list like [{'scale': 0.3}], "
        f"not {settings!r}"
    )


def sample_settings(
    ranges: Mapping[str, object],
    n: int,
    method: Literal["sobol", "random"] = "sobol",
    seed: int = 0,
) -> list[Setting]:
    """Settings for `sweep`, spread over some ranges.

    Args:
        ranges: By option, a tuple `(low, high)` or `(low, high, "log")`, or a list of values to
            choose from.
        n: How many settings.
        method: "sobol" or "random".
        seed: Of the sample.

    Returns:
        A list of `{option: value}`.

    >>> len(ar.sample_settings({"scale": (0.1, 1.0), "pop_size": [50, 100]}, 8))
    8
    """
    from scipy.stats import qmc

    n = whole_number("the number of samples", n, 1, limits.SETTINGS)
    if method not in ("sobol", "random"):
        raise unknown("sampling method", method, ("sobol", "random"))
    if not ranges:
        raise InputError("give at least one range to sample")
    rng = np.random.default_rng(seed)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The balance properties")  # any n is still a fair sample
        draws = (
            qmc.Sobol(len(ranges), rng=rng).random(n)
            if method == "sobol"
            else rng.random((n, len(ranges)))
        )
    columns = [_spread(name, ranges[name], u) for name, u in zip(ranges, draws.T, strict=True)]
    return [dict(zip(ranges, row, strict=True)) for row in zip(*columns, strict=True)]


def _spread(name: str, span: object, u: np.ndarray) -> list[object]:
    if not isinstance(span, tuple):
        values = _values(name, span)
        return [values[int(share * len(values))] for share in u]
    match span:
        case (int() | float() as low, int() | float() as high) if low <= high:
            return (low + u * (high - low)).tolist()
        case (int() | float() as low, int() | float() as high, "log") if 0 < low <= high:
            return (low * (high / low) ** u).tolist()
    raise InputError(
        f"the range of {name} must be (low, high), or (low, high, 'log') above 0: {span}"
    )
