"""The starting points in a file."""

import numpy as np

from argrde_jax.errors import InputError
from argrde_jax.files import FilePath
from argrde_jax.labels import listed
from argrde_jax.tables import columns
from argrde_jax.tables.reading import LINE_BREAK, read_sheet
from argrde_jax.tables.sheet import Column, Sheet
from argrde_jax.variables.blocks import Block
from argrde_jax.variables.points import holds_positions
from argrde_jax.variables.space import BINARY, CHOICE
from argrde_jax.variables.variables import Variables


def _entries(sheet: Sheet, column: Column, block: Block) -> np.ndarray:
    """A column's numbers, or the positions of its labels. An empty cell gives NaN."""
    if block.kind not in (BINARY, CHOICE):
        return sheet.numbers([column])[:, 0]
    found, codes = np.empty(len(column.cells)), column.cells.cat.codes.to_numpy()
    for code, row in zip(*np.unique(codes, return_index=True), strict=True):
        cell, number = column.cells.iloc[row].replace(LINE_BREAK, "\n"), column.values[row]
        is_label = np.isnan(number) or (block.options and block.options.place(cell) is not None)
        try:
            found[codes == code] = block.entries(
                column.title, cell if is_label else f"{number:.15g}"
            )
        except InputError as error:
            raise InputError(
                f"cannot read line {sheet.lines[row]} of {sheet.path}: {error}"
            ) from None
    return found


def read_points(path: FilePath, variables: Variables) -> np.ndarray:
    """Points (k, D) like those of `result.x`, with NaN where a variable may be unused."""
    names, blocks = variables.names, variables.column_blocks
    labels = [str(label) for b in variables.blocks if b.options for label in b.options.labels]
    has_labels = variables.has(BINARY, CHOICE)
    sheet = read_sheet(path, len(names), names, labels if has_labels else None)
    has_labels &= sheet.columns[0].has_words  # a NumPy array has none
    found = columns.variables(sheet, names, has_labels)
    if not has_labels:
        return sheet.numbers(found)
    # Without a header, choices may also be positions, as in `result.x`.
    numbers = np.stack([column.values for column in found], -1)
    are_numbers = not any(sheet.names) and not np.isnan(numbers).any()
    are_positions = are_numbers and holds_positions(numbers, variables.blocks)
    try:
        x = np.stack([_entries(sheet, *pair) for pair in zip(found, blocks, strict=True)], -1)
    except InputError:
        if are_positions:
            return numbers
        raise
    if are_positions and not np.array_equal(x, numbers):
        raise InputError(
            f"the choices in {path} may be options or their positions; write the options, under a "
            f"header that names {listed(names)}"
        )
    return x
