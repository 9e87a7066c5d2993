"""The one rule for whether stored work belongs to the call at hand: see docs/same-run.md."""

import dataclasses
import warnings
from collections.abc import Mapping

import numpy as np

from argrde_jax.algorithms.base import Algorithm
from argrde_jax.errors import InputError, OtherRunError, ResultWarning
from argrde_jax.files import Header
from argrde_jax.problems.natural import INTEGER, REAL
from argrde_jax.problems.problem import leaves_precision_open
from argrde_jax.store import identity, samples
from argrde_jax.store.samples import Samples
from argrde_jax.store.witness import CodeWitness, Findings, FunctionWitness

Arrays = Mapping[str, np.ndarray]

ALGORITHM = "the algorithm"
_STATE_IT = "If it is the same after all, say so with assume_same=True (--assume-same)"


def _without_data(config: Header) -> Header:
    """The witness judges the data, by name, where it has a record of them."""
    problem = {key: value for key, value in config["problem"].items() if key != "args"}
    return {k: v for k, v in config.items() if k != "batch_args"} | {"problem": problem}


def _comparable(config: Header) -> Header:
    """Variables that bounds could describe count as undeclared, as all did before format 3.

    Before format 5, no run took gradient steps.
    """
    problem = {"variables": None, "repair": False, "skip_infeasible": False} | config["problem"]
    if all(each["kind"] in (REAL, INTEGER) for each in problem["variables"] or ()):
        problem["variables"] = None
    return {"gradients": False} | config | {"problem": problem}


def first_answers(header: Header, arrays: Arrays) -> Samples:
    """Of a family, only those of its first member."""
    is_family = "problem" in header.get("axes", ()) and "settings" not in header["config"]
    parts = (arrays[name][0] if is_family else arrays[name] for name in ("x", "f", "violation"))
    return samples.of_answers(*parts)


@dataclasses.dataclass
class Call:
    """What is being asked for now.

    Attributes:
        config: Its sizes, options and seeds. Those that it leaves out are not compared.
        algorithm: None if the stored one does not matter.
        code: Whatever else must not have changed, by what it is called in a message.
        front: The mark of a reference front that stored scores depend on.
        assume_same: The user has stated that the code and the data are those of the stored work.
    """

    config: Header
    functions: FunctionWitness
    algorithm: Algorithm | None = None
    code: dict[str, CodeWitness] = dataclasses.field(default_factory=dict)
    front: str | None = None
    assume_same: bool = False
    noun: str = "run"  # what a message says is different
    _was_rounded: bool = False
    _warned: set[str] = dataclasses.field(default_factory=set)

    @classmethod
    def of(
        cls, config: Header, functions: FunctionWitness, algorithms: list[Algorithm], assume: bool
    ) -> "Call":
        code = {ALGORITHM: CodeWitness.of_algorithms(algorithms)}
        return cls(config, functions, algorithms[0], code, assume_same=assume)

    def witness(self, seen: Header, earlier: Header | None = None) -> Header:
        """What to store with this call's work, in place of an `earlier` witness if there is one.

        `seen` holds the "operations" and "samples" that running it has shown.
        """
        records = {"": (earlier or {}).get("functions", {})} | (earlier or {}).get("code", {})
        scratch = [name for record in records.values() for name in record.get("scratch", ())]
        code = {what: witness.statement(scratch) for what, witness in self.code.items()}
        functions = self.functions.statement(scratch)
        functions["samples"] += seen.get("samples", [])
        restated = {"is_restated": True} if (earlier or {}).get("is_restated") else {}
        return seen | functions | restated | {"code": code, "front": self.front}

    def restated(self, header: Header, arrays: Arrays) -> Header:
        """A stored header with today's evidence, once the user has stated that it fits."""
        earlier = header["witness"]
        rows = (earlier.get("operations") or {"rows": 1})["rows"]
        self.functions.look_across(rows)
        precision = header["config"]["problem"]["precision"]
        answers = first_answers(header, arrays)
        seen: Header = {
            "operations": self.functions.present_operations(rows, precision),
            "samples": self.functions.renewed_samples(earlier, answers, precision),
            "is_restated": True,
        }
        witness = self.witness(earlier | seen, earlier)
        data = {key: self.config[key] for key in ("problem", "batch_args") if key in self.config}
        data["problem"] = data["problem"] | {"precision": precision}
        if identity.was_rounded(header["config"], self.functions.problem):  # that stays on record
            data["problem"] = {k: v for k, v in data["problem"].items() if k != "variables"}
        witness["front"] = earlier.get("front")
        return header | {"config": header["config"] | data, "witness": witness}

    def _findings(self, header: Header, arrays: Arrays, was_cut_short: bool) -> Findings:
        witness = header["witness"]
        precision, answers = header["config"]["problem"]["precision"], first_answers(header, arrays)
        found = [self.functions.compare(witness, answers, precision, was_cut_short)]
        is_revised = bool(self.algorithm and header["revisions"][-1] != self.algorithm.revision)
        for what, code in self.code.items():
            stored = witness.get("code", {}).get(what)
            found.append(code.compare(stored, what, is_revised and what == ALGORITHM))
        changes = [change for each in found for change in each.changes]
        return Findings(changes, [doubt for each in found for doubt in each.doubts])

    def require_same(
        self, what: str, header: Header, arrays: Arrays, cure: str, was_cut_short: bool = False
    ) -> None:
        """Refuse stored work that is another's, and warn where that stays open. Nothing changes.

        `was_cut_short` tells that the call which stored it did not finish.
        """
        stored = {key: value for key, value in header["config"].items() if key in self.config}
        stored, config = _comparable(stored), _comparable(self.config)
        if leaves_precision_open(self.functions.problem):
            config["problem"]["precision"] = stored["problem"]["precision"]
        self._was_rounded |= identity.was_rounded(header["config"], self.functions.problem)
        changes = identity.differences(_without_data(stored), _without_data(config))
        if self.front and header["witness"].get("front") not in (None, self.front):
            changes.append("the reference front has changed")
        if self.algorithm and max(header["revisions"]) > self.algorithm.revision and not changes:
            changes.append(
                f"revision {max(header['revisions'])} of {self.algorithm.name} made it, and this "
                f"is only revision {self.algorithm.revision}"
            )
        if changes:
            raise OtherRunError(
                f"{what} is from a different {self.noun}: {'; '.join(changes)}. {cure}"
            )
        if self.assume_same:
            return
        other_data = identity.differences(stored, config)
        if other_data and not header["witness"].get("functions"):
            found = Findings(other_data)
        else:
            found = self._findings(header, arrays, was_cut_short)
        if changes := [*found.changes] or other_data:
            raise OtherRunError(
                f"{what} is from a different {self.noun}: {'; '.join(changes)}. {cure}. {_STATE_IT}"
            )
        for doubt in found.doubts:
            self.warn(
                doubt, f"{what} is taken for the same {self.noun}, though {doubt}. If not: {cure}"
            )

    def warn(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(message, ResultWarning, stacklevel=4)

    def allow_revisions(self, what: str, revisions: list[int], is_joined: bool, cure: str) -> None:
        """For finished runs of another revision: refuse new ones beside them, and else warn."""
        assert self.algorithm is not None
        if revisions != [self.algorithm.revision]:
            facts = (
                f"{what} is from revision {' and '.join(map(str, revisions))} of "
                f"{self.algorithm.name}, which is now at revision {self.algorithm.revision}"
            )
        elif self._was_rounded:
            facts = f"{what} is from a release that searched integers as rounded reals"
        else:
            return
        if is_joined and not self.assume_same:
            raise InputError(
                f"{facts}, so new runs would not compare with it. {cure}. "
                "To mix them on record, pass assume_same=True (--assume-same)"
            )
        self.warn("revision", f"{facts}. It is used as it is. To run it again: {cure}")
