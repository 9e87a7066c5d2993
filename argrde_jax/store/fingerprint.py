"""`Fingerprint`: the one rule for whether stored work belongs to the call at hand.

An equal fingerprint and an agreeing replay resume. All else is refused, and `assume_same` is the
cure. docs/same-run.md has the details.
"""

import dataclasses
import inspect
import warnings
from collections.abc import Mapping, Sequence

import jax
import numpy as np

from argrde_jax import origins
from argrde_jax._xla.tracing import Traced
from argrde_jax.algorithms.base import Algorithm
from argrde_jax.errors import InputError, OtherRunError, ResultWarning
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.evaluate.samples import Samples, of_answers
from argrde_jax.files import Header
from argrde_jax.store.code import CodeDigest, summary
from argrde_jax.store.configuration import differences
from argrde_jax.store.function_fingerprint import Findings, FunctionFingerprint, operations
from argrde_jax.store.migrations import fingerprints as earlier_formats

Arrays = Mapping[str, np.ndarray]

_ALGORITHM = "the algorithm"
_STATE_IT = "If it is the same after all, say so with assume_same=True (--assume-same)"


def evidence(evaluator: Evaluator, algorithm: Algorithm, traced: Traced | None) -> Header:
    """The part of a fingerprint that running has given for nothing. Every result holds it."""
    whose = {"is_own_algorithm": any(map(origins.is_users, algorithm.components().values()))}
    if evaluator.is_benchmark:
        return whose
    samples = [group.stored() for group in evaluator.first_calls()]
    return whose | {"operations": operations(traced, algorithm.ask_size), "samples": samples}


def first_answers(header: Header, arrays: Arrays) -> Samples:
    """Of a family, only those of its first member."""
    is_family = "problem" in header.get("axes", ()) and "settings" not in header["config"]
    return of_answers(*(arrays[k][0] if is_family else arrays[k] for k in ("x", "f", "violation")))


def _code_of(algorithms: Sequence[Algorithm]) -> CodeDigest:
    """What names and numbers leave out: a user's class, and options that are objects."""
    roots: dict[str, object] = {}
    uses = []  # the place in `roots` of each such option, since names may not tell them apart
    for place, algorithm in enumerate(algorithms):
        if origins.is_users(type(algorithm)):
            roots["algorithm"] = type(algorithm)
            # A revision of its own would hide a new one of the algorithm that it extends.
            ours = next(filter(origins.is_ours, type(algorithm).__mro__))
            if algorithm.revision != ours.revision:  # type: ignore[attr-defined]
                roots[f"{ours.__name__}.revision"] = ours.revision  # type: ignore[attr-defined]
        for name, value in algorithm.options().items():
            is_named = inspect.isclass(value) and origins.is_ours(value)
            is_plain = is_named or all(np.isscalar(leaf) for leaf in jax.tree.leaves(value))
            if is_plain:
                continue
            if not any(value is known for known in roots.values()):
                roots[name if name not in roots else f"{name} of setting {place}"] = value
            uses.append([value is known for known in roots.values()].index(True))
    return CodeDigest(roots | {"the choice of functions for the options": uses} if uses else roots)


def _compare_code(code: CodeDigest, stored: Header | None, what: str, is_revised: bool) -> Findings:
    """For code that cannot be tried at stored points. Any change counts, unless it is announced."""
    is_own = bool(code.entries)
    if stored is None:
        return Findings(doubts=[f"it holds no record of the code of {what}"] * is_own)
    if is_own != bool(stored["entries"]):
        sides = ("the built-in one", "your own code")
        return Findings([f"{what} was {sides[not is_own]} and is now {sides[is_own]}"])
    if not is_revised and (changes := code.changes(stored)):
        return Findings([summary(changes)])
    is_unread = is_own and not code.is_comparable(stored)
    return Findings(doubts=[f"another version of Python read the code of {what}"] * is_unread)


def _without_data(config: Header) -> Header:
    """The functions' fingerprint judges the data, by name, where it has a record of them."""
    problem = {key: value for key, value in config["problem"].items() if key != "args"}
    return {k: v for k, v in config.items() if k != "batch_args"} | {"problem": problem}


@dataclasses.dataclass
class Fingerprint:
    """All that a call's results depend on. A file holds it as "config" and "witness".

    Attributes:
        config: Its sizes, options and seeds. Those that it leaves out are not compared.
        algorithms: Empty if the stored one does not matter, and several in a sweep.
        front: The mark of a reference front that stored scores depend on.
        assume_same: The user has stated that the code and the data are those of the stored work.
        noun: What a message says is different.
        code: Whatever else must not have changed, by what it is called in a message.
    """

    config: Header
    functions: FunctionFingerprint
    algorithms: Sequence[Algorithm] = ()
    front: str | None = None
    assume_same: bool = False
    noun: str = "run"
    code: dict[str, CodeDigest] = dataclasses.field(default_factory=dict)

    def __post_init__(self) -> None:
        self.code |= {_ALGORITHM: _code_of(self.algorithms)} if self.algorithms else {}
        self._was_rounded, self._warned = False, set[str]()

    def try_functions(self) -> None:
        """Before any runs that are to be stored, since it may be what fails."""
        self.functions.try_across_the_box(self.algorithms[0].ask_size)

    def stored(self, seen: Header, earlier: Header | None = None) -> Header:
        """With the `evidence` that has been `seen`, and in place of any `earlier` one."""
        earlier = earlier or {}
        records = [earlier.get("functions") or {}, *earlier.get("code", {}).values()]
        scratch = [name for record in records for name in record.get("scratch", ())]
        samples = [group.stored() for group in self.functions.across or ()]
        return seen | {
            "functions": self.functions.digest.stored(scratch),
            "samples": samples + seen.get("samples", []),
            "is_restated": earlier.get("is_restated", False),
            "code": {what: digest.stored(scratch) for what, digest in self.code.items()},
            "front": self.front,
        }

    def restated(self, header: Header, arrays: Arrays) -> Header:
        """A stored header with today's fingerprint, once the user has stated that it fits."""
        earlier, config = header["witness"], header["config"]
        precision = config["problem"]["precision"]
        seen = self.functions.renewed(earlier, first_answers(header, arrays), precision)
        stored = self.stored(earlier | seen, earlier | {"is_restated": True})
        data = {key: self.config[key] for key in ("problem", "batch_args") if key in self.config}
        problem = data["problem"] | {"precision": precision}
        data["problem"] = earlier_formats.keeping_rounded(problem, config, self.functions.evaluator)
        return header | {
            "config": config | data,
            "witness": stored | {"front": earlier.get("front")},
        }

    def require_same(
        self, what: str, header: Header, arrays: Arrays, cure: str, was_cut_short: bool = False
    ) -> None:
        """Refuse stored work that is another's, and warn where that stays open. Nothing changes.

        `was_cut_short` tells that the call which stored it did not finish.
        """
        evaluator, refusal = self.functions.evaluator, f"{what} is from a different {self.noun}"
        stored = {key: value for key, value in header["config"].items() if key in self.config}
        stored, config = map(earlier_formats.comparable, (stored, self.config))
        if evaluator.precision.is_open:
            config["problem"]["precision"] = stored["problem"]["precision"]
        self._was_rounded |= earlier_formats.was_rounded(header["config"], evaluator)
        changes = differences(_without_data(stored), _without_data(config))
        if self.front and header["witness"].get("front") not in (None, self.front):
            changes.append("the reference front has changed")
        if self.algorithms and not changes:
            own, latest = self.algorithms[0], max(header["revisions"])
            if latest > own.revision:
                made = f"revision {latest} of {own.name} made it"
                changes.append(f"{made}, and this is only revision {own.revision}")
        if changes:
            raise OtherRunError(f"{refusal}: {'; '.join(changes)}. {cure}")
        if self.assume_same:
            return
        other_data = differences(stored, config)
        is_unnamed = other_data and not header["witness"].get("functions")
        found = [] if is_unnamed else self._compare(header, arrays, was_cut_short)
        if changes := [change for each in found for change in each.changes] or other_data:
            raise OtherRunError(f"{refusal}: {'; '.join(changes)}. {cure}. {_STATE_IT}")
        for doubt in (doubt for each in found for doubt in each.doubts):
            taken = f"{what} is taken for the same {self.noun}"
            self.warn(doubt, f"{taken}, though {doubt}. If not: {cure}")

    def _compare(self, header: Header, arrays: Arrays, was_cut_short: bool) -> list[Findings]:
        stored, precision = header["witness"], header["config"]["problem"]["precision"]
        answers = first_answers(header, arrays)
        found = [self.functions.compare(stored, answers, precision, was_cut_short)]
        for what, code in self.code.items():
            is_revised = (
                what == _ALGORITHM and header["revisions"][-1] != self.algorithms[0].revision
            )
            found.append(_compare_code(code, stored.get("code", {}).get(what), what, is_revised))
        return found

    def allow_revisions(self, what: str, revisions: list[int], is_joined: bool, cure: str) -> None:
        """For finished runs of another revision: refuse new ones beside them, and else warn."""
        algorithm = self.algorithms[0]
        if revisions and revisions != [algorithm.revision]:
            facts = (
                f"{what} is from revision {' and '.join(map(str, revisions))} of "
                f"{algorithm.name}, which is now at revision {algorithm.revision}"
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

    def warn(self, topic: str, message: str) -> None:
        """Once for each topic."""
        if topic not in self._warned:
            self._warned.add(topic)
            warnings.warn(message, ResultWarning, stacklevel=4)
