"""Pictures of fronts, convergence curves and sweeps. Each function returns matplotlib's axes.

On axes that it is given, a function draws and fills in what is blank, and changes no setting.
"""

from collections.abc import Mapping, Sequence

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from argrde_jax.errors import InputError
from argrde_jax.indicators.sets import thinned

_REFERENCE = "#c4c9d0"
_FOUND = "#1f63b5"


def _literal(text: str) -> str:
    """Keep the dollar signs in users' names from being read as mathematics."""
    is_parsed = mpl.rcParams["text.parse_math"] and (text.count("$") > 1 or r"\$" in text)
    return text.replace("$", r"\$") if is_parsed else text


def _label(ax: Axes, title: str = "", **labels: str) -> None:
    """Give a title, and labels to the axes `x`, `y` and `z`, where there are none yet."""
    if title and not any(map(ax.get_title, ("left", "center", "right"))):
        ax.set_title(_literal(title), fontsize="medium")
    for name, text in labels.items():
        axis = getattr(ax, f"{name}axis")
        if not axis.get_label_text():
            axis.set_label_text(_literal(text))


def _new_axes(projection: str | None = None) -> Axes:
    from matplotlib import pyplot

    return pyplot.figure(figsize=(6, 4.5), layout="constrained").add_subplot(projection=projection)


def face_the_front(ax: Axes) -> None:
    """Turn new 3-D axes so that a front is seen from outside, above its reference points."""
    ax.computed_zorder = False
    ax.view_init(25, 45)
    ax.set_box_aspect(None, zoom=0.9)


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
    ax.vlines(places, 0, 1, color="0.4", linewidth=0.8)
    if not isinstance(ax.xaxis.get_major_locator(), mpl.ticker.FixedLocator):
        ax.set_xticks(places, list(map(_literal, names)))
    _label(ax, y="value, scaled to each objective's range")


def plot_front(
    f: np.ndarray,
    names: Sequence[str],
    reference: ArrayLike | None = None,
    title: str = "",
    ax: Axes | None = None,
) -> Axes:
    """A scatter plot, or parallel coordinates for more objectives than the axes have dimensions."""
    n_obj = len(names)
    if ax is None:
        ax = _new_axes("3d" if n_obj == 3 else None)
        if n_obj == 3:
            face_the_front(ax)
        elif n_obj == 1:
            ax.set_yticks([])
    reference = None if reference is None else np.asarray(reference, float)
    if n_obj > 3 and ax.name == "3d":
        raise InputError(f"{n_obj} objectives are drawn as parallel coordinates; give 2-D axes")
    if n_obj > (3 if ax.name == "3d" else 2):
        _parallel_coordinates(ax, f, names, reference)
    elif n_obj == 1:
        ax.scatter(f[:, 0], np.zeros(len(f)), color=_FOUND)
        _label(ax, x=names[0])
    else:
        if reference is not None:
            points = thinned(reference, 1500).T
            ax.scatter(*points, s=3, color=_REFERENCE, label="reference front", rasterized=True)
        ax.scatter(*f.T, s=12, color=_FOUND, label="found")
        _label(ax, **dict(zip("xyz", names, strict=False)))
    if reference is not None and n_obj > 1 and ax.get_legend() is None:
        ax.legend(loc="upper right", fontsize="small")
    _label(ax, title)
    return ax


def plot_curves(curves: Mapping[str, tuple[np.ndarray, np.ndarray]], score: str, ax: Axes) -> Axes:
    """For each (evaluations (T,), values (runs, T)): the median, in a band of quartiles."""
    lines = []
    for k, (evaluations, values) in enumerate(curves.values()):
        low, middle, high = np.percentile(values, (25, 50, 75), axis=0, method="nearest")
        style = {"color": f"C{k % 10}", "linestyle": "-" if k < 10 else "--"}
        lines += ax.plot(evaluations, middle, **style)
        ax.fill_between(evaluations, low, high, color=style["color"], alpha=0.2, linewidth=0)
    _label(ax, x="evaluations", y=score)
    if score == "IGD+" and lines:
        ax.set_yscale("log")
    place = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
    legend = ax.legend(lines, ["."] * len(lines), fontsize="small", **place)
    for text, name in zip(legend.get_texts(), curves, strict=True):
        text.set_text(_literal(name))  # a legend would drop a label that begins with _
    return ax


def plot_heatmap(
    values: np.ndarray,
    axes: Mapping[str, Sequence[object]],
    score: str,
    lower_is_better: bool,
    ax: Axes | None,
    title: str = "",
) -> Axes:
    """Mean scores over one or two named axes. Brighter is better; a star marks the best."""
    ax, values = ax or _new_axes(), np.ma.masked_invalid(np.atleast_2d(values))
    is_wide = values.count() and values.min() > 0 and values.max() > 5 * values.min()
    colours = "viridis_r" if lower_is_better else "viridis"
    norm = mpl.colors.LogNorm() if is_wide else None
    image = ax.imshow(values, colours, norm, origin="lower", aspect=ax.get_aspect())
    ax.figure.colorbar(image, ax=ax, label=_literal(f"mean {score}"))
    ax.set_yticks([])
    for axis, name in zip("xy", reversed(list(axes)), strict=False):
        labels = [f"{v:.3g}" if isinstance(v, float) else _literal(str(v)) for v in axes[name]]
        getattr(ax, f"{axis}axis").set_ticks(range(len(labels)), labels)
        _label(ax, **{axis: name})
    if values.count():
        row, column = np.unravel_index(
            values.argmin() if lower_is_better else values.argmax(), values.shape
        )
        ax.plot(column, row, "*", color="crimson", markersize=13)
    _label(ax, title)
    return ax
