"""The report's one self-contained HTML page."""

import base64
import html
import io
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from argrde_jax.experiments.study.comparison import Comparison, html_table
from argrde_jax.experiments.study.scores import Scored
from argrde_jax.results.plotting import face_the_front, plot_curves, plot_front
from argrde_jax.results.scorer import median_run

_COLUMNS = 4
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; margin: 2rem auto; max-width: 80rem; padding: 0 1rem;
       color: #1c2330; background: white }
.wide { overflow-x: auto }
table { border-collapse: collapse; font-size: 13px; font-variant-numeric: tabular-nums }
th, td { padding: .25rem .7rem; text-align: left; white-space: nowrap }
thead, tbody { border-bottom: 1px solid #1c2330 }
tbody tr:nth-child(even) { background: #f1f4f8 }
i { font-style: normal; font-weight: bold; color: #1f63b5 }
img { display: block; max-width: 100%; margin: .5rem 0 }
"""


def _image(figure: Figure, description: str) -> str:
    data = io.BytesIO()
    figure.savefig(data, format="png", dpi=90)
    source = base64.b64encode(data.getvalue()).decode()
    return f'<img alt="{html.escape(description)}" src="data:image/png;base64,{source}">\n'


def problem_section(problem: str, cells: Mapping[str, Scored], reference: np.ndarray | None) -> str:
    """Convergence curves, then each algorithm's median front."""
    curves = Figure(figsize=(8.5, 3.6), layout="constrained")
    series = {
        name: (c.result.history["evaluations"][0], c.scores["curve"])
        for name, c in cells.items()
        if "curve" in c.scores  # it is lost with the reference front that it was scored on
    }
    plot_curves(series, "hypervolume" if reference is None else "IGD+", curves.add_subplot())
    rows, columns = -(-len(cells) // _COLUMNS), min(len(cells), _COLUMNS)
    fronts = Figure(figsize=(3.5 * columns, 3.1 * rows), layout="constrained")
    for place, (name, (result, scores)) in enumerate(cells.items(), 1):
        run, names = median_run(scores), result.objective_names
        ax = fronts.add_subplot(rows, columns, place, projection="3d" if len(names) == 3 else None)
        if len(names) == 3:
            face_the_front(ax)
        f = result.front(run)[1] if (result.violation[run] == 0).any() else result.f[run, :0]
        plot_front(f, names, reference, f"{name}, seed {result.seeds[run]}", ax)
        if place > 1 and (legend := ax.get_legend()):
            legend.remove()
    return (
        f"<h3>{html.escape(problem)}</h3>\n"
        + _image(curves, f"Convergence on {problem}")
        + _image(fronts, f"Median fronts on {problem}")
    )


def page(name: str, tables: list[Comparison], sections: list[str]) -> str:
    figures = (
        "<h2>Convergence and fronts</h2>\n<p>Each curve is the median run, in a band between the "
        "quartiles. Each front is that of the run with the median score.</p>\n"
    )
    return (
        '<!doctype html>\n<html lang="en">\n<meta charset="utf-8">\n'
        f"<title>{html.escape(name)}</title>\n"
        f'<meta name="viewport" content="width=device-width">\n<style>{_STYLE}</style>\n'
        f"<h1>{html.escape(name)}</h1>\n"
        + "".join(map(html_table, tables))
        + (figures + "".join(sections) if sections else "")
        + "</html>\n"
    )
