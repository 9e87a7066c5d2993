"""`Failure`: a point at which a host function gave no usable values."""

from typing import NamedTuple

Run = int | tuple[int, ...]


class Failure(NamedTuple):
    """An entry of `Result.failures`.

    Attributes:
        run: Its position on the result's leading axes, as `Result.front` takes it.
        evaluation: How many of that run's evaluations came before it.
        x: The point, like a row of `Result.x`.
        kind: "error", "timeout", "crash", "no value" or "not finite".
        message: What happened; for an error, the exception's type and text.

    >>> ar.Failure(0, 17, (0.5, 2.0), "timeout", "no answer in 60 s").kind
    'timeout'
    """

    run: Run
    evaluation: int
    x: tuple[float, ...]
    kind: str
    message: str

    @classmethod
    def from_stored(cls, stored: list) -> "Failure":
        run, evaluation, x, kind, message = stored
        return cls(run if isinstance(run, int) else tuple(run), evaluation, tuple(x), kind, message)
