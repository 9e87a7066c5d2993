"""Writing a study's report: its tables in four formats, and its figures."""

import collections
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from argrde_jax import files
from argrde_jax.algorithms import ALGORITHMS
from argrde_jax.errors import InputError, unknown
from argrde_jax.experiments.study.published import published_figures
from argrde_jax.experiments.study.scores import Scored, Scores, revision_text
from argrde_jax.experiments.study.store import Study
from argrde_jax.files import FilePath, Header
from argrde_jax.results.scorer import Scorer, box_text, mean_and_deviation, point_text
from argrde_jax.tables import csv_text, read_text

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
    "published_mean", "published_std", "seconds_per_run", "revision", "ideal_point", "ref_point",
)  # fmt: skip
_FILES = ("summary.csv", *(f"report.{end}" for end in ("md", "html", "tex")))
_FILES += tuple(f"{table}.tex" for table in (*SCORES, "boxes"))
_UNITS = {"volume": "volume", "share": "share of the box", "platemo": "PlatEMO's share"}


class _Facts(NamedTuple):
    """What the tables need of a cell."""

    scores: Scores
    published: dict[str, tuple[float, float]]
    seconds: float
    name: str  # of the algorithm, which may have several labels
    revisions: list[int]

    @classmethod
    def of(cls, cell: Scored, scorer: Scorer) -> "_Facts":
        result, published = cell.result, published_figures(cell.result)
        if not scorer.agrees_with_platemo(result.minimized()):
            published.pop("hv", None)
        seconds, name = result.run_seconds / len(result.seeds), result.config["algorithm"]["name"]
        return cls(cell.scores, published, seconds, name, result.revisions)


def _revision_note(cells: dict[tuple[str, str], _Facts]) -> str:
    """Names each algorithm that a table holds in several revisions, or in an earlier one."""
    places: dict[str, dict[str, list[str]]] = collections.defaultdict(dict)
    for (problem, label), facts in cells.items():
        where = problem if label == facts.name else f"{problem} as {label}"
        places[facts.name].setdefault(revision_text(facts.revisions), []).append(where)
    note = ""
    for name, found in places.items():
        only = next(iter(found))
        if len(found) > 1 or not only.isdecimal():
            parts = (f"{revision} on {', '.join(where)}" for revision, where in found.items())
            note += f" Revisions of {name} are mixed: {'; '.join(parts)}."
        elif name in ALGORITHMS and int(only) != (now := ALGORITHMS[name][0].revision):
            note += f" These runs of {name} are of revision {only}; it is now at {now}."
    return note


def _volume_note(cells: dict[tuple[str, str], _Facts], boxes: dict[str, Header]) -> str:
    if len(boxes) == 1:
        note = f" The hypervolume is {box_text(*boxes.values())}."
    elif any(box["unit"] == "platemo" for box in boxes.values()):
        note = " Volumes follow PlatEMO, where with negative values a worse set can score higher."
    else:
        note = " All runs on a problem share one box, which the table of boxes gives."
    is_approximate = any(facts.scores["approximate"].any() for facts in cells.values())
    return note + " Volumes of large fronts of many objectives are approximate." * is_approximate


def _check_folder(out: Path) -> None:
    """Only an earlier report is replaced, and never a user's own file of such a name."""
    files.check_writable(out / "report.md")
    with suppress(InputError):
        if read_text(out / "summary.csv").startswith(",".join(_COLUMNS[:4])):
            return
    for name in _FILES:
        if (out / name).exists():
            raise InputError(f"{out / name} is not of an earlier report; use another folder")


def write_report(
    folder: FilePath,
    baseline: str | None,
    holm: bool,
    friedman: bool,
    figures: bool,
    out: FilePath | None,
) -> tuple[Path, list[Header]]:
    """`report`, which also gives the rows of its summary."""
    from argrde_jax.experiments.study import comparison, page

    study, out = Study(folder), Path(out or Path(folder) / "report")
    baseline = baseline or study.algorithms[0]
    if baseline not in study.algorithms:
        raise unknown("baseline", baseline, study.algorithms)
    _check_folder(out)
    cells: dict[tuple[str, str], _Facts] = {}
    boxes, sections = {}, []
    for problem in study.problems:
        scored, scorer = study.scored(problem, curves=figures)
        if scorer is None:
            continue
        boxes[problem] = scorer.box()
        cells |= {(problem, name): _Facts.of(cell, scorer) for name, cell in scored.items()}
        if figures:
            sections.append(page.problem_section(problem, scored, study.reference_front(problem)))
    if not cells:
        raise InputError(f"{folder} holds no finished cell yet; run the study first")

    tables, rows = {}, []
    for score, (title, sign) in SCORES.items():
        shown = {key: facts for key, facts in cells.items() if score in facts.scores}
        samples = {key: facts.scores[score] for key, facts in shown.items()}
        if not samples:
            continue
        table = comparison.compare(title, samples, sign, study.algorithms, baseline, holm, friedman)
        note = table.note + _volume_note(shown, boxes) * (score == "hv") + _revision_note(shown)
        tables[score] = table._replace(note=note)
        for key, facts in shown.items():
            box = boxes[key[0]] if score == "hv" else {}
            numbers = (*mean_and_deviation(samples[key]), *table.verdicts.get(key, (None, None)))
            numbers += (*facts.published.get(score, (None, None)), facts.seconds)
            rounded = (float(f"{v:.6g}") if isinstance(v, float) else v for v in numbers)
            row = (score, *key, len(samples[key]), *rounded, revision_text(facts.revisions))
            rows.append((*row, box.get("ideal_point"), box.get("ref_point")))
    tables["boxes"] = comparison.listing(
        "Hypervolume boxes",
        "Points are in each problem's own signs.",
        ["problem", "hypervolume", "ideal point", "reference point"],
        [
            [problem, _UNITS[b["unit"]], point_text(b["ideal_point"]), point_text(b["ref_point"])]
            for problem, b in boxes.items()
        ],
    )

    latex = {f"{name}.tex": comparison.latex(table) for name, table in tables.items()}
    texts = {
        "summary.csv": csv_text([_COLUMNS, *rows]),  # first, since a report is known by it
        **latex,
        "report.tex": _DOCUMENT % "".join(latex.values()),
        "report.md": "\n".join(map(comparison.markdown, tables.values())),
        "report.html": page.page(study.name, list(tables.values()), sections),
    }
    for name, text in texts.items():
        files.write_text(out / name, text)
    return out, [dict(zip(_COLUMNS, row, strict=True)) for row in rows]


def report(
    folder: FilePath,
    baseline: str | None = None,
    *,
    holm: bool = False,
    friedman: bool = False,
    figures: bool = True,
    out: FilePath | None = None,
) -> Path:
    """Write a study's tables and figures.

    Args:
        folder: The study's.
        baseline: The algorithm that the others are tested against; by default the first.
        holm: Correct the tests of each table for their number.
        friedman: Add mean ranks over the problems, and Friedman's test.
        figures: False leaves the curves and fronts out of the HTML page, which is much quicker.
        out: The folder to write into; by default `folder/report`.

    Returns:
        That folder.

    >>> keys = {"algorithms": ["nsga2"], "problems": ["zdt1"], "evaluations": 2_000, "seeds": 2}
    >>> _ = ar.run_study(keys, "study")
    >>> (ar.report("study", figures=False) / "igd_plus.tex").exists()
    True
    """
    return write_report(folder, baseline, holm, friedman, figures, out)[0]
