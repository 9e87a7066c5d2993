"""Choosing a problem's precision from the problem alone. docs/precision.md has the rules."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import PyTree

from argrde_jax._xla.overflow import Span, Wrap, wrapping
from argrde_jax._xla.precision import caller_has_x64, working_in
from argrde_jax._xla.tracing import Traced
from argrde_jax.errors import InputError, TooCoarseError, unknown
from argrde_jax.evaluate.functions import Functions
from argrde_jax.evaluate.probing import ROWS, Probe, trace_alone
from argrde_jax.evaluate.stepping import constraint_count
from argrde_jax.variables.space import LOG
from argrde_jax.variables.variables import Variables

_SINGLE = np.finfo(np.float32)
_FEWEST_STEPS = 10_000  # numbers within a variable's range
_OF_SPREAD, _OF_TOLERANCE = 1e-5, 0.05  # the most that rounding may change a constraint


class Precision(NamedTuple):
    """A problem's, and how it came about.

    Attributes:
        chosen: By the user.
        reason: Why the library has chosen float64.
        outgrown: Why it would have, were it not for stored work in float32.
    """

    chosen: str | None
    reason: str | None = None
    outgrown: str | None = None

    @property
    def name(self) -> str:
        return self.chosen or ("float64" if self.reason or caller_has_x64() else "float32")

    @property
    def is_open(self) -> bool:
        """Whether the user has decided on none, for the problem or for all of JAX."""
        return self.chosen is None and not caller_has_x64()

    def as_stored(self, stored: str | None) -> "Precision":
        if stored in (None, self.name) or not self.is_open:
            return self
        if stored == "float64":
            return Precision(None, "stored work has it")
        return Precision(None, outgrown=self.reason)


class Built(NamedTuple):
    variables: Variables
    functions: Functions
    traced: Traced | None


def checked_precision(precision: object) -> str | None:
    names = ("float32", "float64")
    if isinstance(precision, type | np.dtype):
        precision = np.dtype(precision).name
    if precision is not None and precision not in names:
        raise unknown("precision", precision, names)
    return precision  # type: ignore[return-value]


def spread(values: np.ndarray) -> np.ndarray:
    """Of each column, between the deciles of its finite values."""
    columns = (column[np.isfinite(column)] for column in values.T)
    return np.array([np.ptp(np.quantile(c, [0.1, 0.9])) if len(c) else 0 for c in columns])


def _narrow_range(variables: Variables) -> str | None:
    lower, upper = variables.lower, variables.upper
    step = np.maximum(_SINGLE.eps * np.maximum(abs(lower), abs(upper)), _SINGLE.tiny / _SINGLE.eps)
    is_narrow = (lower < upper) & (upper - lower < _FEWEST_STEPS * step)
    is_narrow &= ~np.array(variables.integer)
    with np.errstate(divide="ignore", invalid="ignore"):  # a logarithm is held, and rounded
        logs = np.log([lower, upper])
        is_narrow |= (
            variables.space().mask(LOG)[0]
            & (lower < upper)
            & (np.ptp(logs, axis=0) < _FEWEST_STEPS * _SINGLE.eps * abs(logs).max(0))
        )
    for j in np.flatnonzero(is_narrow)[:1]:
        return f"float32 cannot resolve the range of variable {variables.names[j]}"
    return None


def _wrap(traced: Traced, lower: np.ndarray, upper: np.ndarray, arrays: Sequence) -> Wrap | None:
    given = [Span(lower, upper), *map(Span.of, arrays), Span(0.0, 1.0)]  # the last for any noise
    return wrapping(traced, given[: len(traced.jaxpr.invars)])


def _holds_integers(arrays: Sequence) -> bool:
    return any(type(a) is int or str(getattr(a, "dtype", "")).startswith("int") for a in arrays)


def wrap_in(traced: Traced, variables: Variables, arrays: Sequence) -> str | None:
    """In words. `traced` takes the points, and then the `arrays` of the data."""
    has_integers = any(variables.integer) or _holds_integers(arrays)
    has_integers |= any(old[0] == "f" and new[0] == "i" for old, new in traced.conversions())
    wrap = _wrap(traced, variables.lower, variables.upper, arrays) if has_integers else None
    return wrap and _wrap_text(wrap)


def wrap_after_repair(
    traced: Traced, functions: Functions, variables: Variables, args: PyTree, arrays: Sequence
) -> str | None:
    """`traced` begins with any repair, after which the columns' spans are not told apart."""
    reason = wrap_in(traced, variables, arrays)
    if reason and functions.repair is not None:
        return wrap_in(trace_alone(functions, args), variables, arrays)
    return reason


def _wrap_text(wrap: Wrap) -> str:
    return f"whole numbers can reach {wrap.size:.2g}, and wrap round in {wrap.bits} bits"


def _refuse_wraps(traced: Traced, variables: Variables, arrays: Sequence) -> None:
    """Spans over the whole box can be too wide, so this goes by single points."""
    if wrap_in(traced, variables, arrays):
        for x in (variables.upper, variables.lower, *variables.sample(6)):
            if wrap := _wrap(traced, x, x, arrays):
                raise InputError(
                    f"even in float64, the functions' {_wrap_text(wrap)}; convert them with "
                    ".astype(float) first, or if they are meant to wrap, give Problem a precision"
                )


def _long_constants(functions: Functions, args: PyTree) -> str | None:
    """JAX cuts NumPy's integers to 32 bits as it traces, so only another trace shows them."""
    try:
        with working_in("float64"):
            consts = trace_alone(functions, args).consts
    except Exception:  # a function written for float32 alone can fail in any way
        return None
    size = max((Span.of(a).size for a in consts if _holds_integers([a])), default=0)
    return _wrap_text(Wrap(size, 32)) if size > 2**31 else None


def _rough_constraints(functions: Functions, variables: Variables, args: PyTree) -> str | None:
    x = variables.sample(ROWS).astype(np.float32)
    if not (fine := Probe.for_constraints(functions, args, "float64")):
        return None
    exact, rounded = (p(x, args)[1] for p in (fine, Probe(fine.functions, args, "float32")))
    with np.errstate(invalid="ignore"):
        error = np.where(np.isfinite(exact), np.nan_to_num(abs(rounded - exact), nan=np.inf), 0)
    error, allowed = np.quantile(error, 0.75, axis=0, method="lower"), _OF_SPREAD * spread(exact)
    allowed = np.where(allowed > 0, allowed, np.inf)
    if n_equal := _equality_count(fine.functions, args):
        allowed[-n_equal:] = _OF_TOLERANCE * functions.tolerance
    for j in np.flatnonzero(error > allowed)[:1]:
        return f"float32 cannot resolve constraint {j + 1}, and is off by {error[j]:.2g} in it"
    return None


def _equality_count(functions: Functions, args: PyTree) -> int:
    if not functions.has_equalities:
        return 0
    plain, both = (constraint_count(functions, args, ROWS, two) for two in (False, True))
    return both - plain


def _shortfall(built: Built, args: PyTree) -> str | None:
    """Why float32 is not enough, as far as that can be told before a run."""
    variables, functions, traced = built
    if (reason := _narrow_range(variables)) or traced is None or functions.objectives is None:
        return reason
    arrays = functions.skeleton(args).arrays(args)
    reason = wrap_after_repair(traced, functions, variables, args, arrays)
    if not reason and _holds_integers(traced.consts):
        reason = _long_constants(functions, args)
    return reason or (
        _rough_constraints(functions, variables, args) if functions.is_constrained else None
    )


def _cannot(reason: str, cause: str) -> InputError:
    return InputError(
        f"this problem needs 64 bits, since {reason}. But {cause.splitlines()[0].rstrip('.')}. "
        "Leave fixed types such as float32 and int32 out of its functions, or rescale it; "
        "to accept what 32 bits give, pass precision='float32'"
    )


def require_float64(functions: Functions, variables: Variables, args: PyTree, reason: str) -> None:
    """Refuse functions that 64 bits would not help."""
    if functions.objectives is None:
        return
    with working_in("float64"):
        try:
            traced = trace_alone(functions, args)
        except Exception as error:
            raise _cannot(reason, f"in those JAX cannot trace it: {error}") from error
    _refuse_wraps(traced, variables, functions.skeleton(args).arrays(args))
    if reason.startswith("float32 cannot") and ("float64", "float32") in traced.conversions():
        raise _cannot(reason, "its functions round to float32 themselves")


def in_enough_precision(
    build: Callable[[], Built], args: PyTree, given: Precision
) -> tuple[Built, Precision]:
    """What `build` gives in the problem's precision, and that."""
    if given.chosen or given.reason:
        with working_in(given.name):
            return build(), given
    if caller_has_x64():
        variables, functions, traced = built = build()
        if traced and functions.objectives and functions.repair is None:
            _refuse_wraps(traced, variables, functions.skeleton(args).arrays(args))
        return built, given
    try:
        with working_in("float32"):
            built = build()
            if not (reason := _shortfall(built, args)):
                return built, given
    except TooCoarseError as error:
        reason = str(error)
    try:
        with working_in("float64"):
            built = build()
    except TooCoarseError:
        raise
    except InputError as error:
        raise _cannot(reason, f"in those {error}") from error
    require_float64(built.functions, built.variables, args, reason)
    return built, Precision(None, reason)
