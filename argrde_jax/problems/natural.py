"""To be deleted: import from `argrde_jax.variables`."""
# ruff: noqa
# mypy: ignore-errors

from argrde_jax.variables.blocks import Block
from argrde_jax.variables.space import *  # noqa: F403

Type = Block


def holds_positions(table, types):
    counts = [len(t.options.values) if t.options else 0 for t in types]
    return all(set(c) <= set(range(n)) for c, n in zip(table.T, counts, strict=True) if n)
