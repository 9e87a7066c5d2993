"""To be deleted: import from `argrde_jax.variables`."""
# ruff: noqa
# mypy: ignore-errors

from types import SimpleNamespace


class Layout:
    def __init__(self, variables):
        self.variables, self.unflatten = variables, variables.natural
        self.tree, self.functions = variables.structure.tree, variables.structure.functions
        self.types = variables.blocks if variables.is_declared else ()

    @property
    def column_types(self):
        return self.variables.column_blocks if self.types else []

    def names(self):
        return self.variables.names

    def leaves(self, names):
        return [SimpleNamespace(names=b.names, title=b.title, type=b) for b in self.types]
