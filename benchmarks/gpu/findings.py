"""The folder that `scripts/gpu-check` keeps up to date: findings.md, findings.json and log.txt."""

import json
import threading
from pathlib import Path
from typing import Any

from argrde_jax.files import write_text
from benchmarks.common import table
from benchmarks.gpu.jobs import NOT_RUN, PASSED, Job, Outcome

_LOG_CHARACTERS = 20_000  # the end of each job's output


class Findings:
    """Outcomes by section and title. Threads may add to it.

    Attributes:
        summary: What stands above the sections, below the failures.
    """

    def __init__(self, folder: Path) -> None:
        self.folder, self.heading, self.summary = folder, "", ""
        self.outcomes: dict[str, dict[str, Outcome]] = {}
        self._lock = threading.Lock()
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "log.txt").write_text("", "utf-8")

    def expect(self, section: str, jobs: list[Job]) -> None:
        """So that the order is that of importance, and what was never reached shows."""
        for job in jobs:
            self.outcomes.setdefault(section, {})[job.title] = Outcome(NOT_RUN, "not reached yet")

    def log(self, title: str, outcome: Outcome) -> None:
        line = f"{outcome.status}: {title} ({outcome.seconds:.0f} s): {_text(outcome.value)}"
        with self._lock, (self.folder / "log.txt").open("a", encoding="utf-8") as file:
            file.write(f"===== {line}\n{outcome.log[-_LOG_CHARACTERS:]}\n")
            print(line, flush=True)

    def note(self, section: str, title: str, outcome: Outcome) -> None:
        self.log(title, outcome)
        with self._lock:
            self.outcomes.setdefault(section, {})[title] = outcome
            self.write()

    @property
    def failures(self) -> dict[str, Outcome]:
        every = (pair for section in self.outcomes.values() for pair in section.items())
        return {title: outcome for title, outcome in every if outcome.status != PASSED}

    def write(self) -> None:
        total, failures = sum(map(len, self.outcomes.values())), self.failures
        parts = [f"# {self.heading}", f"{total - len(failures)} of {total} passed."]
        parts += [_table(failures)] * bool(failures) + [self.summary] * bool(self.summary)
        for section, outcomes in self.outcomes.items():
            parts += [f"## {section}", _table(outcomes)]
        write_text(self.folder / "findings.md", "\n\n".join(parts) + "\n")
        plain = {
            section: {title: o._replace(log="")._asdict() for title, o in outcomes.items()}
            for section, outcomes in self.outcomes.items()
        }
        write_text(self.folder / "findings.json", json.dumps(plain, indent=1))


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name}: {_text(each)}" for name, each in value.items())
    return f"{value:.4g}" if isinstance(value, float) else str(value).replace("|", r"\|")


def _table(outcomes: dict[str, Outcome]) -> str:
    rows = [[k, o.status, _text(o.value), f"{o.seconds:.0f}"] for k, o in outcomes.items()]
    return table([["", "outcome", "what was seen", "seconds"], *rows])
