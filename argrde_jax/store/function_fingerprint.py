"""The part of a fingerprint that knows a problem's functions: by operations, code and values."""

import json
from collections.abc import Sequence
from typing import NamedTuple

import jax

from argrde_jax._xla.tracing import Traced
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.evaluate.samples import Samples
from argrde_jax.files import FORMAT, Header
from argrde_jax.store import replay
from argrde_jax.store.code import Change, CodeDigest, summary
from argrde_jax.store.migrations import fingerprints as earlier_formats


class Findings(NamedTuple):
    """In words: what shows that a run is another one, and what leaves that open."""

    changes: Sequence[str] = ()
    doubts: Sequence[str] = ()


def operations(traced: Traced | None, rows: int) -> Header | None:
    """What a JAX function computes for so many points, if that can be read."""
    if traced is None or traced.calls_python or traced.with_data is None:
        return None
    hashes = {"steps": traced.steps[:16], "whole": traced.with_data[:16]}
    return {"jax": jax.__version__, "format": FORMAT, "rows": rows} | hashes


def _rows(stored: Header) -> int:
    return (stored.get("operations") or {"rows": 1})["rows"]


def _groups(stored: Header, answers: Samples) -> list[Samples]:
    """What the functions must still give. After `assume_same`, answers may be of earlier code."""
    groups = [*map(Samples.from_stored, stored.get("samples", ()))]
    return [g for g in groups + [answers] * (not stored.get("is_restated")) if len(g.x)]


def _other_values(found: str, changes: Sequence[Change]) -> Findings:
    causes = [summary(changes)] if changes else []
    return Findings([f"the problem's functions give other values ({found})", *causes])


class FunctionFingerprint:
    """Made before any call, so that what a function changes by itself can be told from an edit.

    Attributes:
        across: A JAX function's values all over its box, once it has been tried there.
    """

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator, name = evaluator, "batch_args" if evaluator.is_family else "args"
        data = {name: getattr(evaluator, name)}
        code = evaluator.functions.by_role()
        self.digest = CodeDigest({}) if evaluator.is_benchmark else CodeDigest(code, data)
        self.across: list[Samples] | None = [] if evaluator.is_benchmark else None
        # Each of these costs calls of the function, and one trial serves many files.
        self._replay: replay.Replay | None = None
        self._renewed: list[Samples] | None = None
        self._verdicts: dict[str, Findings] = {}

    def try_across_the_box(self, rows: int) -> None:
        if self.across is None:
            is_costly = self.evaluator.runs_python(rows)
            self.across = [] if is_costly else [replay.across_the_box(self.evaluator)]

    def renewed(self, stored: Header, answers: Samples, precision: str) -> Header:
        """The present operations and samples, for work whose stored ones are of an earlier edit."""
        evaluator, rows = self.evaluator.as_stored(precision), _rows(stored)
        self.try_across_the_box(rows)
        if self._renewed is None and evaluator.runs_python(rows):
            self._renewed = replay.renewed(evaluator, _groups(stored, answers))
        now = None if evaluator.is_benchmark else operations(evaluator.traced(rows), rows)
        return {"operations": now, "samples": [group.stored() for group in self._renewed or ()]}

    def compare(
        self, stored: Header, answers: Samples, precision: str, was_cut_short: bool
    ) -> Findings:
        """`stored` is a file's fingerprint, and `answers` are points that it holds."""
        if self.evaluator.is_benchmark:
            return Findings()
        code = stored.get("functions")
        key = json.dumps([code or stored.get("samples"), stored.get("operations"), was_cut_short])
        if key not in self._verdicts:
            evaluator, groups = self.evaluator.as_stored(precision), _groups(stored, answers)
            changes = self.digest.changes(code) if code else []
            if data := [change for change in changes if change.is_data]:
                found = Findings([f"args differ: {summary(data)}"])
            elif evaluator.runs_python(_rows(stored)):
                found = self._by_code(evaluator, bool(code), changes, groups, was_cut_short)
            else:
                found = _by_operations(evaluator, stored, changes, groups)
            self._verdicts[key] = found
        return self._verdicts[key]

    def _by_code(
        self,
        evaluator: Evaluator,
        has_digest: bool,
        changes: list[Change],
        groups: list[Samples],
        was_cut_short: bool,
    ) -> Findings:
        """Only in an unfinished run is a changed setting more likely one that gets it going."""
        if changes and not (was_cut_short and all(change.is_setting for change in changes)):
            return Findings([summary(changes)])
        self._replay = self._replay or replay.replayed(evaluator, groups)
        if self._replay.mismatch:
            return _other_values(self._replay.mismatch, changes)
        if changes and not self._replay.is_exact:
            return Findings([f"{summary(changes)}, and its values cannot be repeated"])
        if not (has_digest or self._replay.is_exact):
            return Findings(["its functions can neither be compared nor tried again"])
        same = "but its code and the values at two stored points are the same"
        return Findings(doubts=[f"{summary(changes)}, {same}"] if changes else [])


def _by_operations(
    evaluator: Evaluator, stored: Header, changes: list[Change], groups: list[Samples]
) -> Findings:
    """Where operations cannot be compared, as under another JAX, the code and the values decide."""
    before, rows, differ = stored.get("operations"), _rows(stored), False
    now = operations(evaluator.traced(rows), rows)
    if before and now and before["jax"] == now["jax"]:
        if before["whole"] == now["whole"]:
            return Findings()
        written = operations(earlier_formats.traced_as_written(evaluator, rows), rows)
        if written and before["whole"] == written["whole"]:
            return Findings()
        differ = earlier_formats.has_our_operations(before, now)
    if found := replay.compiled_mismatch(evaluator, groups):
        return _other_values(found, changes)
    if changes:
        return Findings([summary(changes)])
    return Findings(["the operations of the problem's functions have changed"] * differ)
