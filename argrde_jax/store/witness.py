"""The evidence that is stored of a run's code, and what follows from comparing it with today's."""

import functools
import json
import platform
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import PyTree

from argrde_jax import origins
from argrde_jax._xla.precision import precision_left_open, working_in
from argrde_jax._xla.tracing import Traced
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.files import FORMAT, Header
from argrde_jax.problems.problem import Problem, as_stored
from argrde_jax.problems.registry import is_benchmark
from argrde_jax.problems.stepping import trace_step
from argrde_jax.store import inventory, samples
from argrde_jax.store.inventory import CODE, DATA, FILE, LIBRARY, OBJECT, SWITCH, Entry
from argrde_jax.store.replay import Replay, renewed, replayed
from argrde_jax.store.samples import Samples

_NAMED = 3  # changes in one message


class Findings(NamedTuple):
    """In words: what shows that a run is another one, and what leaves that open."""

    changes: Sequence[str] = ()
    doubts: Sequence[str] = ()


class Change(NamedTuple):
    name: str
    before: Entry
    now: Entry | None

    @property
    def kind(self) -> str:
        return self.before.kind if self.now and self.now.kind == self.before.kind else SWITCH

    @property
    def is_a_setting(self) -> bool:
        """Whether it is a flag, a text or a whole number that is no part of any code."""
        marks = self.before.mark, self.now.mark if self.now else "#"
        is_whole = all(mark.removeprefix("-").isdecimal() for mark in marks)
        return (
            self.before.kind != CODE and self.now is not None and (is_whole or self.kind == SWITCH)
        )

    @property
    def is_of_bytecode(self) -> bool:
        """Whether another version of Python would show it too, with nothing changed."""
        is_code = self.before.kind in (CODE, OBJECT) or self.name.startswith("a number in")
        return is_code or self.now is None

    def __str__(self) -> str:
        if self.now is None:
            return f"{self.name} is gone"
        if "#" in self.before.mark + self.now.mark:
            part = {CODE: "the code of ", FILE: "the file "}.get(self.kind, "")
            return f"{part}{self.name} has changed"
        return f"{self.name} was {self.before.mark} and is now {self.now.mark}"


def _listed(changes: Sequence[Change]) -> str:
    telling = sorted(changes, key=lambda c: (c.now is None, c.kind == LIBRARY))
    more = f" and {len(changes) - _NAMED} more" if len(changes) > _NAMED else ""
    return ", ".join(map(str, telling[:_NAMED])) + more


def _python() -> str:
    return ".".join(platform.python_version_tuple()[:2])


class CodeWitness:
    """Some named objects as they are before a run."""

    def __init__(
        self, code: Mapping[str, object], data: Mapping[str, object] | None = None
    ) -> None:
        self._take = functools.partial(inventory.take, code, data)
        self._before = self._take()

    @classmethod
    def of_algorithms(cls, algorithms: Iterable[Algorithm]) -> "CodeWitness":
        """What names and numbers leave out: a user's class, and options that are objects."""
        roots: dict[str, object] = {}
        for place, algorithm in enumerate(algorithms):
            if origins.is_users(type(algorithm)):
                roots["algorithm"] = type(algorithm)
                # A revision of its own would hide a new one of the algorithm that it extends.
                ours = next(filter(origins.is_ours, type(algorithm).__mro__))
                if algorithm.revision != ours.revision:  # type: ignore[attr-defined]
                    roots[f"{ours.__name__}.revision"] = ours.revision  # type: ignore[attr-defined]
            for name, value in algorithm.options().items():
                is_plain = all(np.isscalar(leaf) for leaf in jax.tree.leaves(value))
                if not is_plain and not any(value is known for known in roots.values()):
                    roots[name if name not in roots else f"{name} of setting {place}"] = value
        return cls(roots)

    def statement(self, scratch: Iterable[str] = ()) -> Header:
        """What to store. It leaves out what the run itself has changed: counters, logs, caches.

        `scratch` names more of those, as an earlier statement found them.
        """
        before, later = self._before.entries, self._take().entries
        changed = {name for name in before if before[name] != later.get(name) or name in scratch}
        # One entry holds all of such an object, so whatever else it held is no longer watched.
        blurred = [name for name in changed if before[name].kind == OBJECT]
        return {
            "python": _python(),
            "entries": {name: list(e) for name, e in before.items() if name not in changed},
            "scratch": sorted(changed),
            "unread": self._before.unread + sorted(blurred),
        }

    def changes(self, stored: Header) -> list[Change]:
        now = self._before.entries
        entries = ((name, Entry(*entry)) for name, entry in stored["entries"].items())
        found = (Change(name, e, now.get(name)) for name, e in entries if e != now.get(name))
        return [c for c in found if stored["python"] == _python() or not c.is_of_bytecode]

    def compare(self, stored: Header | None, what: str, is_revised: bool) -> Findings:
        """For code that cannot be tried at stored points. Any change counts, unless announced."""
        is_own = bool(self._before.entries)
        if stored is None:
            return Findings(doubts=[f"it holds no record of the code of {what}"] * is_own)
        if is_own != bool(stored["entries"]):
            sides = ("the built-in one", "your own code")
            return Findings([f"{what} was {sides[not is_own]} and is now {sides[is_own]}"])
        changes = [c for c in self.changes(stored) if c.kind != LIBRARY and not is_revised]
        if is_own and not changes and stored["python"] != _python():
            return Findings(doubts=[f"another version of Python read the code of {what}"])
        return Findings([_listed(changes)] if changes else [])


def operations(traced: Traced | None, rows: int) -> Header | None:
    """What a JAX function computes for so many points, if that can be read."""
    if traced is None or traced.calls_python or traced.with_data is None:
        return None
    steps, numbers = traced.steps_and_numbers
    facts = {"steps": steps[:16], "numbers": numbers[:16], "whole": traced.with_data[:16]}
    return {"jax": jax.__version__, "format": FORMAT, "rows": rows} | facts


class FunctionWitness:
    """A problem's functions and data as they are before a run.

    Args:
        problem: Of a family, its first member.
    """

    def __init__(self, problem: Problem, batch_args: PyTree = None) -> None:
        self.problem, self._is_builtin = problem, is_benchmark(problem)
        roles = "fn", "constraints", "equalities", "repair"
        functions = zip(roles, (*problem.model.functions, problem.model.repair), strict=True)
        data = {"args": problem.args} if batch_args is None else {"batch_args": batch_args}
        self._code = (
            CodeWitness({})
            if self._is_builtin
            else CodeWitness({name: fn for name, fn in functions if fn}, data)
        )
        self._traces: dict[tuple[int, str], Traced | None] = {}
        self._replay: Replay | None = None
        self._verdicts: dict[str, Findings] = {}
        self._renewed: list[Samples] | None = None
        self._across: list[Samples] | None = None

    def _trace(self, rows: int, precision: str) -> Traced | None:
        problem = self.problem
        skeleton = problem.model.skeleton(problem.args)
        arrays, shape = skeleton.arrays(problem.args), (rows, problem.n_var)
        try:
            with working_in(precision):
                return trace_step(problem.model, skeleton, arrays, shape)
        except Exception:  # it needs the caller's mesh, or the run itself will report it
            return None

    def _traced(self, rows: int, precision: str) -> Traced | None:
        if (rows, precision) not in self._traces and not self.problem.model.host:
            self._traces[rows, precision] = self._trace(rows, precision)
        return self._traces.get((rows, precision))

    def _is_costly(self, rows: int) -> bool:
        traced = self._traced(rows, self.problem.precision)
        return self.problem.model.host or bool(traced and traced.calls_back)

    def look_across(self, rows: int) -> None:
        """Try a JAX function all over its box. Call this first, since it may be what fails."""
        if self._across is None:
            is_tried = not (self._is_builtin or self._is_costly(rows))
            self._across = [samples.across_the_box(self.problem)] if is_tried else []

    def statement(self, scratch: Iterable[str]) -> Header:
        stored = [group.stored() for group in self._across or ()]
        return {"functions": self._code.statement(scratch), "samples": stored}

    def renewed_samples(self, stored: Header, answers: Samples, precision: str) -> list[Header]:
        """Of a function that runs Python, in place of the stored ones of an earlier version."""
        rows = (stored.get("operations") or {"rows": 1})["rows"]
        if self._renewed is None and self._is_costly(rows):
            self._renewed = renewed(as_stored(self.problem, precision), _groups(stored, answers))
        return [group.stored() for group in self._renewed or ()]

    def present_operations(self, rows: int, precision: str) -> Header | None:
        return None if self._is_builtin else operations(self._traced(rows, precision), rows)

    def _as_written(self, rows: int, precision: str) -> Header | None:
        """Stored work may know a matrix product without the precision that it now gets."""
        with precision_left_open():
            return operations(self._trace(rows, precision), rows)

    def compare(
        self, stored: Header, answers: Samples, precision: str, was_cut_short: bool
    ) -> Findings:
        """`stored` is a file's witness, and `answers` are points that it holds."""
        if self._is_builtin:
            return Findings()
        # Files with the same witness had the same functions, so one trial serves them all.
        key = json.dumps([stored.get("functions"), stored.get("operations"), was_cut_short])
        key += "" if stored.get("functions") else json.dumps(stored.get("samples"))
        if key not in self._verdicts:
            groups = _groups(stored, answers)
            self._verdicts[key] = self._compare(stored, groups, precision, was_cut_short)
        return self._verdicts[key]

    def _compare(
        self, stored: Header, groups: list[Samples], precision: str, was_cut_short: bool
    ) -> Findings:
        code, before = stored.get("functions"), stored.get("operations")
        changes = self._code.changes(code) if code else []
        if data := [change for change in changes if change.before.kind == DATA]:
            return Findings([f"args differ: {_listed(data)}"])
        rows, problem = before["rows"] if before else 1, as_stored(self.problem, precision)
        if self._is_costly(rows):
            return self._compare_python(problem, code, changes, groups, was_cut_short)
        now = self.present_operations(rows, precision)
        is_known = bool(before and now and before["jax"] == now["jax"])
        if before and now and is_known:
            written = now if before["whole"] == now["whole"] else self._as_written(rows, precision)
            if written and before["whole"] == written["whole"]:
                return Findings()
            # An earlier release may have put other operations of its own around the functions.
            is_known = before.get("format") == FORMAT or before["steps"] == now["steps"]
        cause = _listed(changes if is_known else _edits(changes))
        if found := samples.compiled_mismatch(problem, groups):
            return _other_values(found, cause)
        if is_known:
            cause = cause or "the operations of the problem's functions have changed"
        return Findings([cause] if cause else [])

    def _compare_python(
        self,
        problem: Problem,
        code: Header | None,
        changes: list[Change],
        groups: list[Samples],
        was_cut_short: bool,
    ) -> Findings:
        """Only in an unfinished run is a changed setting more likely one that gets it going."""
        edits = _edits(changes)
        if edits and not (was_cut_short and all(change.is_a_setting for change in edits)):
            return Findings([_listed(edits)])
        self._replay = self._replay or replayed(problem, groups)
        if self._replay.mismatch:
            return _other_values(self._replay.mismatch, _listed(changes))
        if edits and not self._replay.is_exact:
            return Findings([f"{_listed(edits)}, and its values cannot be repeated"])
        if not (code or self._replay.is_exact):
            return Findings(["its functions can neither be compared nor tried again"])
        doubt = f"{_listed(edits)}, but its code and the values at two stored points are the same"
        return Findings(doubts=[doubt] if edits else [])


def _groups(witness: Header, answers: Samples) -> list[Samples]:
    """What the functions must still give. After `assume_same`, answers may be of earlier code."""
    groups = [*map(Samples.from_stored, witness.get("samples", ()))]
    return [g for g in groups + [answers] * (not witness.get("is_restated")) if len(g.x)]


def _edits(changes: Sequence[Change]) -> list[Change]:
    return [change for change in changes if change.kind != LIBRARY]


def _other_values(found: str, cause: str) -> Findings:
    return Findings(
        [f"the problem's functions give other values ({found})", *filter(None, [cause])]
    )
