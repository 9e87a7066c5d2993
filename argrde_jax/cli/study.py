"""`argrde study` and `argrde report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from argrde_jax.cli import options, output
from argrde_jax.experiments.study.report import write_report
from argrde_jax.experiments.study.run import run_study


def study(
    definition: Annotated[str, Argument(metavar="FILE", hidden=True)],
    out: Annotated[Path, Option(metavar="FOLDER", help="The study's folder.")],
    only: Annotated[
        list[str] | None, Option(metavar="LABEL", help="Run only this algorithm's cells for now.")
    ] = None,
    json: options.Json = False,
    quiet: options.Quiet = False,
    scheduler: options.Scheduler = None,
    distributed: options.Distributed = False,
    coordinator: options.Coordinator = None,
    processes: options.Processes = None,
    process_id: options.ProcessId = None,
    assume_same: options.AssumeSame = False,
) -> None:
    """Run algorithms x problems x seeds.

    FILE is a study in TOML, or `paper` for the paper's protocol. A rerun does only what is missing.
    """
    with options.cluster_at(scheduler, distributed or bool(coordinator)) as client:
        is_first = options.cluster_index(distributed, coordinator, processes, process_id) == 0
        done = run_study(
            definition, out, only=only, executor=client, progress=is_first and not quiet,
            assume_same=assume_same,
        )  # fmt: skip
    cells = len(done.algorithms) * len(done.problems)
    if json:
        failed = [[*cell, repr(error)] for cell, error in done.failed.items()]
        output.print_json({"cells": cells, "computed": done.computed, "failed": failed})
    else:
        print(f"{cells} cells: {len(done.computed)} computed now, {len(done.failed)} failed")
    if done.failed:
        raise Exit(1)


def report(
    folder: Annotated[Path, Argument(metavar="FOLDER", hidden=True)],
    baseline: Annotated[
        str | None,
        Option(metavar="LABEL", help="Test against this algorithm; by default the first."),
    ] = None,
    holm: Annotated[bool, Option("--holm", help="Correct the tests for their number.")] = False,
    friedman: Annotated[
        bool, Option("--friedman", help="Add mean ranks and Friedman's test.")
    ] = False,
    figures: Annotated[bool, Option(help="Draw curves and fronts on the HTML page.")] = True,
    out: Annotated[Path | None, Option(metavar="FOLDER", help="By default FOLDER/report.")] = None,
    json: options.Json = False,
) -> None:
    """Write the tables and figures of the study in FOLDER.

    The tables come as Markdown, CSV and LaTeX, and with the figures as one HTML page.
    """
    written, rows = write_report(folder, baseline, holm, friedman, figures, out)
    if json:
        return output.print_json({"folder": str(written), "summary": rows})
    print((written / "report.md").read_text("utf-8"))
    print(f"Written to {written}: report.html, report.md, report.tex, summary.csv")
