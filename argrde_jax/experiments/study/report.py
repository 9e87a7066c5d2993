"""Writing a study's report: its tables in four formats, and its figures."""

from pathlib import Path

from argrde_jax.errors import InputError, unknown
from argrde_jax.experiments.study.published import published_figures
from argrde_jax.experiments.study.scores import Scored, problem_scores
from argrde_jax.experiments.study.store import Study
from argrde_jax.files import Header
from argrde_jax.results.scorer import mean_and_deviation
from argrde_jax.store import storage
from argrde_jax.tables import csv_text

SCORES = {"igd_plus": ("IGD+", 1), "hv": ("Hypervolume", -1)}
_DOCUMENT = r"""\documentclass{article}
\usepackage[T1]{fontenc}
\usepackage[margin=2cm]{geometry}
\usepackage{booktabs,graphicx}
\begin{document}
%s\end{document}
"""
_COLUMNS = (
    "score", "problem", "algorithm", "runs", "mean", "std", "versus_baseline", "p_value",
    "published_mean", "published_std", "seconds_per_run",
)  # fmt: skip


def report(
    folder: storage.FilePath,
    baseline: str | None = None,
    *,
    holm: bool = False,
    friedman: bool = False,
    figures: bool = True,
    out: storage.FilePath | None = None,
) -> Path:
    """Write a study's tables and figures into `out`, by default `folder/report`, and return it.

    Args:
        baseline: The algorithm that the others are tested against; by default the first.
        holm: Correct the tests of each table for their number.
        friedman: Add mean ranks over the problems, and Friedman's test.
        figures: False leaves the curves and fronts out of the HTML page, which is much quicker.
    """
    from argrde_jax.experiments.study import comparison, page

    study, out = Study(folder), Path(out or Path(folder) / "report")
    baseline = baseline or study.algorithms[0]
    if baseline not in study.algorithms:
        raise unknown("baseline", baseline, study.algorithms)
    storage.check_writable(out / "report.md")
    scores: dict[tuple[str, str], Header] = {}
    sections = []
    for problem in study.problems:
        cells = problem_scores(study, problem, curves=figures)
        scores |= {(problem, name): _facts(cell) for name, cell in cells.items()}
        if figures and cells:
            sections.append(page.problem_section(problem, cells, study.reference_front(problem)))
    if not scores:
        raise InputError(f"{folder} holds no finished cell yet; run the study first")

    tables, rows = {}, [_COLUMNS]
    for score, (title, sign) in SCORES.items():
        samples = {key: facts[score] for key, facts in scores.items() if score in facts}
        if not samples:
            continue
        table = comparison.compare(title, samples, sign, study.algorithms, baseline, holm, friedman)
        if score == "hv":
            estimated = any(facts["approximate"].any() for facts in scores.values())
            note = (
                " Volumes are normalised"
                + ", and approximate for large fronts of many objectives" * estimated
            )
            table = table._replace(note=f"{table.note}{note}.")
        tables[score] = table
        for key, values in samples.items():
            numbers = (*mean_and_deviation(values), *table.verdicts.get(key, ("", "")))
            numbers += (*scores[key]["published"].get(score, ("", "")), scores[key]["seconds"])
            rounded = (float(f"{v:.6g}") if isinstance(v, float) else v for v in numbers)
            rows.append((score, *key, len(values), *rounded))  # type: ignore[arg-type]

    latex = {f"{score}.tex": comparison.latex(table) for score, table in tables.items()}
    files = latex | {
        "report.tex": _DOCUMENT % "".join(latex.values()),
        "report.md": "\n".join(map(comparison.markdown, tables.values())),
        "report.html": page.page(study.name, list(tables.values()), sections),
        "summary.csv": csv_text(rows),
    }
    for name, text in files.items():
        storage.write_text(out / name, text)
    return out


def _facts(cell: Scored) -> Header:
    seconds = cell.result.run_seconds / len(cell.result.seeds)
    return cell.scores | {"published": published_figures(cell.result), "seconds": seconds}
