"""To be deleted: import from `argrde_jax.variables`."""
# ruff: noqa
# mypy: ignore-errors


def flatten_points(layout, names, points):
    return layout.variables.table(points)
