"""A table of one score over problems and algorithms, as Markdown, LaTeX and HTML."""

import html
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from argrde_jax.experiments.study import statistics
from argrde_jax.experiments.study.latex import latex_text
from argrde_jax.experiments.study.statistics import BETTER, TIE, TOO_FEW, WORSE, Samples, Verdict
from argrde_jax.results.scorer import mean_and_deviation

MARKS = {BETTER: "+", WORSE: "-", TIE: "="}


class Entry(NamedTuple):
    text: str
    mark: str = ""
    is_best: bool = False


class Comparison(NamedTuple):
    title: str
    note: str
    head: list[str]
    rows: list[list[Entry]]
    totals: list[list[Entry]]
    verdicts: dict[tuple[str, str], Verdict]


def scientific(value: float, digits: int = 3) -> str:
    return "n/a" if np.isnan(value) else re.sub(r"e([+-])0", r"e\1", f"{value:.{digits - 1}e}")


def with_deviation(mean: float, deviation: float) -> str:
    return f"{scientific(mean)} ({scientific(deviation, 2)})"


def compare(
    title: str,
    samples: Samples,
    sign: int,
    algorithms: list[str],
    baseline: str,
    holm: bool,
    friedman: bool,
) -> Comparison:
    """`sign` is 1 where a smaller score is better, and -1 where a larger one is."""
    losses = {key: sign * values for key, values in samples.items()}
    verdicts, rows = statistics.rank_sum_verdicts(losses, baseline, holm), []
    for problem in dict.fromkeys(p for p, _ in samples):
        best = min(values.mean() for (p, _), values in losses.items() if p == problem)
        row = [Entry(problem)]
        for key in ((problem, algorithm) for algorithm in algorithms):
            if key not in samples:
                row.append(Entry("not run"))
                continue
            mark = MARKS.get(verdicts[key].outcome, "?") if key in verdicts else ""
            text = with_deviation(*mean_and_deviation(samples[key]))
            row.append(Entry(text, mark, bool(losses[key].mean() == best)))
        rows.append(row)

    def tally(algorithm: str) -> str:
        outcomes = [v.outcome for (_, a), v in verdicts.items() if a == algorithm]
        counts = "/".join(str(outcomes.count(outcome)) for outcome in MARKS) if outcomes else ""
        return counts + f" and {outcomes.count(TOO_FEW)} ?" * (TOO_FEW in outcomes)

    runs = sorted({len(values) for values in samples.values()})
    counts = f"{runs[0]}" if len(runs) == 1 else f"{runs[0]} to {runs[-1]}"
    better = "smaller" if sign > 0 else "larger"
    note = f"Mean (standard deviation) of {counts} runs; {better} is better."
    totals = []
    if verdicts:
        totals.append([Entry("win/loss/tie"), *(Entry(tally(a)) for a in algorithms)])
        note += (
            f" +, - and = mark better than, worse than and not different from {baseline} in a "
            f"Wilcoxon rank-sum test at {statistics.LEVEL}"
            + (", with Holm's correction over the whole table." if holm else ".")
        )
    if any(verdict.outcome == TOO_FEW for verdict in verdicts.values()):
        test = f"Holm's correction for {len(verdicts)} tests" if holm else "the test"
        note += (
            f" ? marks too few runs: {test} cannot reject anything there, however large the "
            f"difference. That takes {statistics.runs_needed(len(verdicts) if holm else 1)} seeds "
            "or more for each cell."
        )
    if friedman:
        ranks, p_value, n = statistics.friedman(losses, algorithms)
        totals.append([Entry("Friedman rank"), *(Entry(f"{r:.2f}" if n else "") for r in ranks)])
        obstacle = statistics.friedman_obstacle(len(algorithms), n)
        verdict = f"it cannot reject anything, since {obstacle}" if obstacle else None
        over = f"{n} problem{'s' * (n != 1)}"
        note += f" Friedman test over {over}: {verdict or f'p = {scientific(p_value, 2)}'}."
    return Comparison(title, note, ["problem", *algorithms], rows, totals, verdicts)


def listing(title: str, note: str, head: list[str], rows: list[list[str]]) -> Comparison:
    """A table of plain text."""
    return Comparison(title, note, head, [list(map(Entry, row)) for row in rows], [], {})


def _lines(
    rows: list[list[Entry]], escape: Callable[[str], str], bold: str, mark: str
) -> list[list[str]]:
    def text(entry: Entry) -> str:
        shown = bold % escape(entry.text) if entry.is_best else escape(entry.text)
        return f"{shown} {mark % entry.mark}" if entry.mark else shown

    return [list(map(text, row)) for row in rows]


def _markdown_text(text: str) -> str:
    # An underscore inside a word, as in maf1_m5, is plain text already.
    return re.sub(
        r"[\\`*\[\]|$~]|(?<!\w)_|_(?!\w)", r"\\\g<0>", html.escape(" ".join(text.split()), False)
    )


def markdown(table: Comparison) -> str:
    head = [list(map(_markdown_text, table.head)), ["---"] * len(table.head)]
    body = _lines(table.rows + table.totals, _markdown_text, "**%s**", "%s")
    lines = "".join(f"| {' | '.join(row)} |\n" for row in head + body)
    return f"## {table.title}\n\n{lines}\n{_markdown_text(table.note)}\n"


def latex(table: Comparison) -> str:
    """A `table` environment that needs only booktabs and graphicx, and shrinks to fit the page."""
    head = [list(map(Entry, table.head))]
    blocks = [
        _lines(rows, latex_text, r"\textbf{%s}", "$%s$")
        for rows in (head, table.rows, table.totals)
    ]
    body = "\\midrule\n".join(
        "".join(" & ".join(row) + " \\\\\n" for row in block) for block in blocks if block
    )
    return (
        "\\begin{table}[htbp]\n\\centering\n"
        f"\\caption{{{latex_text(table.title)}. {latex_text(table.note)}}}\n"
        f"\\sbox0{{\\begin{{tabular}}{{{'l' * len(table.head)}}}\n"
        f"\\toprule\n{body}\\bottomrule\n\\end{{tabular}}}}\n"
        "\\ifdim\\wd0>\\linewidth\\sbox0{\\resizebox{\\linewidth}{!}{\\usebox0}}\\fi\n"
        "\\ifdim\\dimexpr\\ht0+\\dp0>0.85\\textheight\\sbox0{\\resizebox*{!}{0.85\\textheight}{\\usebox0}}\\fi\n"
        "\\usebox0\n\\end{table}\n"
    )


def html_table(table: Comparison) -> str:
    def section(name: str, rows: list[list[Entry]], tag: str) -> str:
        lines = _lines(rows, html.escape, "<b>%s</b>", "<i>%s</i>")
        cells = "".join(
            "<tr>" + "".join(f"<{tag}>{c}</{tag}>" for c in row) + "</tr>\n" for row in lines
        )
        return f"<{name}>{cells}</{name}>"

    parts = (
        ("thead", [list(map(Entry, table.head))], "th"),
        ("tbody", table.rows, "td"),
        ("tfoot", table.totals, "td"),
    )
    return (
        f"<h2>{html.escape(table.title)}</h2>\n<p>{html.escape(table.note)}</p>\n"
        f'<div class="wide"><table>{"".join(section(*part) for part in parts)}</table></div>\n'
    )
