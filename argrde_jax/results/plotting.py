"""Pictures of fronts, convergence curves and sweeps. Each function returns matplotlib's axes."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import ParamSpec

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from argrde_jax.indicators.sets import thinned

P = ParamSpec("P")

_REFERENCE = "#c4c9d0"
_FOUND = "#1f63b5"


def _literal(draw: Callable[P, Axes]) -> Callable[P, Axes]:
    """Keep the dollar signs in users' names from being read as mathematics."""

    @functools.wraps(draw)
    def call(*args: P.args, **kwargs: P.kwargs) -> Axes:
        ax = draw(*args, **kwargs)
        for axes in ax.figure.axes:
            legend = axes.get_legend()
            labels = [getattr(axes, f"{n}axis").label for n in "xyz" if hasattr(axes, f"{n}axis")]
            for text in (axes.title, *labels, *(legend.get_texts() if legend else ())):
                text.set_parse_math(False)
        return ax

    return call


def _axes(ax: Axes | None, projection: str | None = None) -> Axes:
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.figure(figsize=(6, 4.5), layout="constrained").add_subplot(projection=projection)


def _parallel_coordinates(
    ax: Axes, f: np.ndarray, names: Sequence[str], reference: np.ndarray | None
) -> None:
    places = np.arange(len(names))
    both = f if reference is None else np.vstack([f, reference])
    low, span = (both.min(0), np.ptp(both, axis=0)) if len(both) else (0, np.ones(len(names)))
    span = np.where(span > 0, span, 1)
    if reference is not None:
        low_edge, high_edge = ((edge - low) / span for edge in (reference.min(0), reference.max(0)))
        ax.fill_between(
            places, low_edge, high_edge, color=_REFERENCE, alpha=0.5, label="reference range"
        )
    ax.plot(places, ((f - low) / span).T, color=_FOUND, alpha=0.35, linewidth=0.8)
    ax.set_xticks(places, names, parse_math=False)
    ax.set(ylabel="value, scaled to each objective's range", xlim=(0, len(names) - 1))
    ax.grid(axis="x", color="0.4")


@_literal
def plot_front(
    f: np.ndarray,
    names: Sequence[str],
    reference: ArrayLike | None = None,
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """A scatter plot for up to three objectives, and parallel coordinates beyond."""
    n_obj = len(names)
    ax = _axes(ax, "3d" if n_obj == 3 else None)
    reference = None if reference is None else np.asarray(reference, float)
    if n_obj > 3:
        _parallel_coordinates(ax, f, names, reference)
    elif n_obj == 1:
        ax.scatter(f[:, 0], np.zeros(len(f)), color=_FOUND)
        ax.set(xlabel=names[0], yticks=[])
    else:
        if n_obj == 3:
            ax.computed_zorder = False
            ax.view_init(25, 45)
            ax.set_box_aspect(None, zoom=0.9)
        if reference is not None:
            points = thinned(reference, 1500).T
            ax.scatter(*points, s=3, color=_REFERENCE, label="reference front", rasterized=True)
        ax.scatter(*f.T, s=12, color=_FOUND, label="found")
        ax.set(**{f"{axis}label": name for axis, name in zip("xyz", names, strict=False)})
    if reference is not None and n_obj > 1:
        ax.legend(loc="upper right", fontsize="small")
    ax.set_title(title, fontsize="medium")
    return ax


@_literal
def plot_curves(curves: Mapping[str, tuple[np.ndarray, np.ndarray]], score: str, ax: Axes) -> Axes:
    """For each (evaluations (T,), values (runs, T)): the median, in a band of quartiles."""
    lines = []
    for k, (evaluations, values) in enumerate(curves.values()):
        low, middle, high = np.percentile(values, (25, 50, 75), axis=0, method="nearest")
        style = {"color": f"C{k % 10}", "linestyle": "-" if k < 10 else "--"}
        lines += ax.plot(evaluations, middle, **style)
        ax.fill_between(evaluations, low, high, color=style["color"], alpha=0.2, linewidth=0)
    ax.set(xlabel="evaluations", ylabel=score, yscale="log" if score == "IGD+" else "linear")
    ax.legend(lines, list(curves), fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return ax


@_literal
def plot_heatmap(
    values: np.ndarray,
    axes: Mapping[str, Sequence[object]],
    score: str,
    lower_is_better: bool,
    ax: Axes | None,
) -> Axes:
    """Mean scores over one or two named axes. Brighter is better; a star marks the best."""
    ax, values = _axes(ax), np.ma.masked_invalid(np.atleast_2d(values))
    is_wide = values.count() and values.min() > 0 and values.max() > 5 * values.min()
    image = ax.imshow(
        values, origin="lower", aspect="auto", cmap="viridis_r" if lower_is_better else "viridis",
        norm=mpl.colors.LogNorm() if is_wide else None,
    )  # fmt: skip
    ax.figure.colorbar(image, label=f"mean {score}")
    ax.set_yticks([])
    for axis, name in zip((ax.xaxis, ax.yaxis), reversed(list(axes)), strict=False):
        labels = [f"{v:.3g}" if isinstance(v, float) else str(v) for v in axes[name]]
        axis.set_ticks(range(len(labels)), labels, parse_math=False)
        axis.set_label_text(name)
    if values.count():
        row, column = np.unravel_index(
            values.argmin() if lower_is_better else values.argmax(), values.shape
        )
        ax.plot(column, row, "*", color="crimson", markersize=13)
    return ax
