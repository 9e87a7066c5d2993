"""A sweep's parts of format 1, which list neither their runs nor what they were scored with."""

from pathlib import Path

from argrde_jax.files import Header


def runs_of(header: Header, file: Path, expected: list[int]) -> list[int] | None:
    """None for a later round of a halving that took a loss named "hypervolume" for a gain."""
    if "runs" in header:
        return header["runs"]
    first, own = (
        min(int(each.name.split("-")[1]) for each in files)
        for files in (file.parent.glob("part-*.npz"), [file])
    )
    is_reversed = header["config"]["score"] == ["hypervolume", "own"] and own > first
    return None if is_reversed else expected


def lacks_its_scoring(header: Header) -> bool:
    return "runs" not in header
