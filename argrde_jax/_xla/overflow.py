"""Whether a function's integers can wrap round, by interval arithmetic on its operations.

Nothing is compiled or called. An operation without a rule is taken to stay within the range of its
inputs, and a loop to go on growing as it does in its first turns.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import Jaxpr, JaxprEqn, Literal

from argrde_jax._xla.tracing import Traced, holds_tracers, is_key

_TURNS = 8
_HUGE = 1e100
_MOST_FLOATS = 10_000  # a larger array of them is not read, since few ever become integers


class Span(NamedTuple):
    """The least and the greatest entry of an array, or of each column of the table of points."""

    low: Any
    high: Any

    @classmethod
    def around(cls, *values: float) -> "Span":
        return cls(max(min(values), -_HUGE), min(max(values), _HUGE))

    @classmethod
    def of(cls, array: Any) -> "Span":
        if is_key(array) or holds_tracers(array):
            return _UNKNOWN
        kind = np.result_type(getattr(array, "dtype", array)).kind
        if (
            not np.size(array)
            or kind not in "bif"
            or (kind == "f" and np.size(array) > _MOST_FLOATS)
        ):
            return _UNKNOWN
        values = np.nan_to_num(np.asarray(array, float), posinf=0, neginf=0)
        return cls.around(float(values.min()), float(values.max()))

    @property
    def size(self) -> float:
        return max(-self.low, self.high)


_UNKNOWN = Span(0.0, 1.0)


def _hull(*spans: Span) -> Span:
    return Span.around(*(end for span in spans or [_UNKNOWN] for end in span))


def _times(a: Span, b: Span) -> Span:
    return Span.around(*(p * q for p in a for q in b))


def _power(a: Span, exponent: float) -> Span:
    size = math.exp(min(max(exponent, 0) * math.log(max(a.size, 1)), math.log(_HUGE)))
    return Span(0.0 if a.low >= 0 or exponent % 2 == 0 else -size, size)


def _quotient(a: Span, b: Span) -> Span:
    return _times(a, Span(1 / b.high, 1 / b.low) if b.low * b.high > 0 else Span(-1.0, 1.0))


def _terms(eqn: JaxprEqn) -> int:
    """How many entries of the first input go into one of the output."""
    params, shape = eqn.params, eqn.invars[0].aval.shape  # type: ignore[attr-defined]
    if "dimension_numbers" in params:
        axes = params["dimension_numbers"][0][0]
    else:
        axes = params["axes"] if "axes" in params else [params["axis"]]
    return math.prod(shape[axis] for axis in axes)


def _sum(eqn: JaxprEqn, a: Span) -> Span:
    return _times(a, Span(1.0, _terms(eqn)))


def _converted(eqn: JaxprEqn, a: Span) -> Span:
    if _kind(eqn.outvars[0]) != "b":
        return a
    return Span(float(a.low * a.high > 0), float(a.size > 0))


def _scattered(eqn: JaxprEqn, a: Span, _: Span, added: Span) -> Span:
    most = math.prod(eqn.invars[1].aval.shape[-2:-1])  # type: ignore[attr-defined]
    total = _times(added, Span(0.0, most))
    return Span.around(a.low + total.low, a.high + total.high)


def _is_one(*spans: Span) -> bool:
    return len({end for span in spans for end in span}) == 1


def _masked(a: Span, b: Span) -> Span:
    if _is_one(a) and _is_one(b):
        return Span.around(float(int(a.low) & int(b.low)))
    return Span(0.0, min(a.size, b.size))


Rule = Callable[..., Span]  # (the operation, a span for each input)

_GROWING: dict[str, Rule] = {
    "add": lambda _, a, b: Span.around(a.low + b.low, a.high + b.high),
    "sub": lambda _, a, b: Span.around(a.low - b.high, a.high - b.low),
    "mul": lambda _, a, b: _times(a, b),
    "square": lambda _, a: _power(a, 2),
    "integer_pow": lambda eqn, a: _power(a, eqn.params["y"]),
    "pow": lambda _, a, b: _power(a, b.high),
    "shift_left": lambda _, a, b: _times(a, _power(Span(2.0, 2.0), b.high)),
    "dot_general": lambda eqn, a, b: _sum(eqn, _times(a, b)),
    "reduce_sum": _sum,
    "cumsum": _sum,
    "reduce_prod": lambda eqn, a: _power(a, _terms(eqn)),
    "cumprod": lambda eqn, a: _hull(a, _power(a, _terms(eqn))),
    "scatter-add": _scattered,
    "convert_element_type": _converted,
}
_DECIDING = ("eq", "ne", "convert_element_type", "broadcast_in_dim")  # may give a known boolean
_RULES: dict[str, Rule] = {
    **_GROWING,
    "neg": lambda _, a: Span(-a.high, -a.low),
    "abs": lambda _, a: Span(0.0, a.size),
    "div": lambda _, a, b: _quotient(a, b),
    "rem": lambda _, a, b: _times(Span(-float(a.low < 0), 1.0), Span(0.0, min(a.size, b.size))),
    "min": lambda _, a, b: Span(min(a.low, b.low), min(a.high, b.high)),
    "max": lambda _, a, b: Span(max(a.low, b.low), max(a.high, b.high)),
    "clamp": lambda _, low, a, high: Span(max(low.low, a.low), min(high.high, a.high)),
    "select_n": lambda _, which, *cases: _hull(*cases),
    # With these four, a power of two integers is followed through its squarings.
    "and": lambda _, a, b: _masked(a, b),
    "shift_right_logical": lambda _, a, b: Span(*(end // 2 ** min(abs(b.low), 64) for end in a)),
    "ne": lambda _, a, b: Span(float(a.low > b.high or b.low > a.high), float(not _is_one(a, b))),
    "eq": lambda _, a, b: Span(float(_is_one(a, b)), float(a.low <= b.high and b.low <= a.high)),
    "iota": lambda eqn: Span(0.0, eqn.params["shape"][eqn.params["dimension"]]),
    "dynamic_update_slice": lambda _, a, new, *places: _hull(a, new),
    "scatter": lambda _, a, places, new: _hull(a, new),
    "bitcast_convert_type": lambda *_: _UNKNOWN,
    **dict.fromkeys(("gather", "dynamic_slice"), lambda _, a, *places: a),
    **dict.fromkeys(("argmin", "argmax"), lambda eqn, _: Span(0.0, _terms(eqn))),
    **dict.fromkeys(("sign", "sin", "cos", "tanh", "logistic"), lambda *_: Span(-1.0, 1.0)),
}


class Wrap(NamedTuple):
    """The size that some integers may reach, and the bits that they have."""

    size: float = 0
    bits: int = 0


class _Value(NamedTuple):
    span: Span
    wrap: Wrap = Wrap()  # the worst that it depends on

    @classmethod
    def any_of(cls, *values: "_Value") -> "_Value":
        return cls(_hull(*(v.span for v in values)), _worst(values))

    def held_in(self, variable: Any) -> "_Value":
        bits = 8 * variable.aval.dtype.itemsize if _kind(variable) == "i" else 0
        size = _whole(self.span).size
        does_wrap = bits >= 32 and size > 2.0 ** (bits - 1)
        return self._replace(wrap=max(self.wrap, Wrap(size, bits))) if does_wrap else self


def _worst(values: Sequence[_Value]) -> Wrap:
    return max((value.wrap for value in values), default=Wrap())


def _kind(variable: Any) -> str:
    return getattr(getattr(variable.aval, "dtype", None), "kind", "")


def _whole(span: Span) -> Span:
    if isinstance(span.low, np.ndarray):
        return Span.around(*span.low.tolist(), *span.high.tolist()) if span.low.size else _UNKNOWN
    return span


def _run(closed: Any, given: Sequence[_Value], consts: Sequence[Any] = ()) -> list[_Value]:
    jaxpr: Jaxpr = getattr(closed, "jaxpr", closed)
    arrays = (_Value(Span.of(a)) for a in consts or getattr(closed, "consts", ()))
    known = dict(zip(jaxpr.constvars, arrays, strict=False))
    known |= zip(jaxpr.invars, given, strict=True)

    def read(atom: Any) -> _Value:
        if isinstance(atom, Literal):
            return _Value(Span.of(atom.val))
        return known.get(atom, _Value(_UNKNOWN))

    for eqn in jaxpr.eqns:
        found = _outputs(eqn, list(map(read, eqn.invars)))
        for variable, value in zip(eqn.outvars, found, strict=False):
            kind, name = _kind(variable), eqn.primitive.name
            # What is unsigned is meant to wrap, as in a hash.
            if kind not in ("i", "f") and not (kind == "b" and name in _DECIDING):
                value = value._replace(span=_UNKNOWN)
            known[variable] = value.held_in(variable) if name in _GROWING else value
    return list(map(read, jaxpr.outvars))


def _outputs(eqn: JaxprEqn, given: list[_Value]) -> list[_Value]:
    name, params = eqn.primitive.name, eqn.params
    if name == "slice" and isinstance(given[0].span.low, np.ndarray):
        columns = slice(params["start_indices"][-1], params["limit_indices"][-1])
        return [_Value(_whole(Span(*(end[columns] for end in given[0].span))))]
    given = [value._replace(span=_whole(value.span)) for value in given]
    if name == "select_n" and _kind(eqn.invars[0]) == "b" and _is_one(given[0].span):
        return [given[1 + int(given[0].span.low)]]
    if name in _RULES:
        return [_Value(_RULES[name](eqn, *(value.span for value in given)), _worst(given))]
    if name == "sort":
        return given
    if name == "cond":
        return list(map(_Value.any_of, *(_run(side, given[1:]) for side in params["branches"])))
    if name == "while":
        given = given[params["cond_nconsts"] :]
        return _loop(params["body_jaxpr"], given, slice(params["body_nconsts"], None), _TURNS)
    if name == "scan":
        body = getattr(params["jaxpr"], "jaxpr", params["jaxpr"])
        end, n = _unstacked(eqn.invars, body.invars), _unstacked(eqn.outvars, body.outvars)
        return _loop(params["jaxpr"], given, slice(end - n, end), params["length"])
    inner = params.get("jaxpr") or params.get("call_jaxpr")
    if inner and len(getattr(inner, "jaxpr", inner).invars) == len(given) and name != "reduce":
        return _run(inner, given)
    return [_Value.any_of(*given)] * len(eqn.outvars)


def _unstacked(outside: Sequence[Any], inside: Sequence[Any]) -> int:
    """How many of a scan's inputs or outputs have no axis of turns."""
    return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outside, inside, strict=True))


def _loop(body: Any, given: list[_Value], carry: slice, length: int) -> list[_Value]:
    """The `carry` among the body's inputs leads its outputs."""
    are_whole = [_kind(v) == "i" for v in getattr(body, "jaxpr", body).invars[carry]]
    growth = None
    for left in reversed(range(1, length)):
        before = given[carry]
        given[carry] = map(_Value.any_of, before, _run(body, given))
        pairs = zip(before, given[carry], are_whole, strict=True)
        last, growth = growth, [(b.span.size - a.span.size) * whole for a, b, whole in pairs]
        if growth == last or length - left == _TURNS:
            given[carry] = (
                _Value(Span.around(low - (low < 0) * step * left, high + step * left), wrap)
                for ((low, high), wrap), step in zip(given[carry], growth, strict=True)
            )
            break
    return _run(body, given)


def wrapping(traced: Traced, given: Sequence[Span]) -> Wrap | None:
    """The worst that an output depends on, for inputs within these spans."""
    pairs = zip(given, traced.jaxpr.invars, strict=True)
    inputs = [_Value(span).held_in(variable) for span, variable in pairs]
    worst = _worst(_run(traced.jaxpr, inputs, traced.consts))
    return worst if worst.bits else None
