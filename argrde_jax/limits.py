"""The largest sizes that are accepted. Each is checked before anything of that size is made."""

from argrde_jax.errors import InputError

SEEDS = 1_000_000
SETTINGS = 1_000_000
RUNS = 10_000_000  # of one call: seeds times settings, or times the rows of `batch_args`
POPULATION = 1_000_000
VARIABLES = 2_000_000
OPTIONS = 1_000_000  # of one choice
OBJECTIVES = 1_000
NESTING = 100
ROWS = 10_000_000
FILE_BYTES = 2_000_000_000  # of a table or a study file


def require_within(most: int, count: int, things: str) -> None:
    if count > most:
        raise InputError(f"{count:,} {things} are too many; the limit is {most:,}")


def length(values: object) -> int:
    """`len`, also of a range that is too long for it. It is 0 for what has no length."""
    if isinstance(values, range):
        return max(-((values.start - values.stop) // values.step), 0)
    try:
        return len(values)  # type: ignore[arg-type]
    except TypeError:
        return 0
