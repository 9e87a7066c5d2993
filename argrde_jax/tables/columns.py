"""Which columns of a sheet hold the objectives, or the variables."""

import csv
import re
import warnings
from collections.abc import Sequence

from argrde_jax.errors import InputError, unknown
from argrde_jax.labels import listed, matches, only_count, places, plain
from argrde_jax.problems.objectives import default_names
from argrde_jax.tables.lines import words
from argrde_jax.tables.roles import role_of
from argrde_jax.tables.sheet import Column, Sheet

_NUMBERED = re.compile(r"(f|obj|objective|values?)(\d+)")


def _names(columns: Sequence[Column]) -> list[str]:
    """Their names, without the ".1" that pandas adds to one that it has read before."""
    names = [column.name for column in columns]
    stems = [re.sub(r"\.\d$", "", name) for name in names]
    return [stem if stem in names else name for name, stem in zip(names, stems, strict=True)]


def exported(sheet: Sheet) -> list[Column]:
    """The variables and then objectives, if the columns are laid out as `Result.to_frame` does."""
    names = _names(sheet.columns)
    if "seed" not in names or sheet.columns[names.index("seed")].has_points:
        return []
    rest = sheet.columns[names.index("seed") + 1 : len(names) - (names[-1] == "violation")]
    is_floats = all(column.has_points and not column.is_text.any() for column in rest)
    return rest if is_floats or sheet.variables else []


def _by_name(sheet: Sheet, names: Sequence[str], prefix: str) -> list[Column | None]:
    """The column of each name, which in Optuna's tables has a prefix."""
    ours = exported(sheet)
    part = ours[: len(names)] if prefix == "params_" else ours[-len(names) :]
    if len(ours) > len(names) and _names(sheet.columns)[part[0].place :][: len(part)] == [*names]:
        return list(part)  # even if a variable and an objective share a name
    labels = _names(sheet.columns)
    found = matches(labels, [prefix + name for name in names])
    found = found if all(found) else matches(labels, names)
    for name, at in zip(names, found, strict=True):
        if len(at) > 1:
            raise InputError(
                f"{sheet.path} has {len(at)} columns named {name!r}; rename all but one"
            )
    return [sheet.columns[at[0]] if at else None for at in found]


def _misfit(sheet: Sheet, names: Sequence[str], cure: str) -> InputError:
    given = [c.name + " (no numbers)" * (not c.is_numeric) for c in sheet.columns if c.name]
    has = f"the columns {listed(given)}" if given else f"{len(sheet.numeric)} column(s)"
    return InputError(
        f"{sheet.path} has {has}, but needs {len(names)}, one row per point, "
        f"or a header that names {listed(names)}{cure}"
    )


def _refuse_other_order(sheet: Sheet, names: Sequence[str]) -> None:
    """Columns are taken by position only if no line above them lists the names in another order."""
    for number, text in sheet.above:
        found = [at[0] for at in matches(words(text), names) if at]
        if found != sorted(found):
            raise InputError(
                f"line {number} of {sheet.path} has {listed(names)} in another order, but is no "
                "header of the rows; give it one name for each column, or delete it"
            )


def _refuse_shuffled(sheet: Sheet, columns: Sequence[Column], names: Sequence[str]) -> None:
    labels = [column.name for column in columns]
    if all(map(str.isdecimal, labels)) and not only_count(labels):
        raise InputError(
            f"{sheet.path} has its columns in the order {listed(labels)}; name them {listed(names)}"
        )


def variables(sheet: Sheet, names: Sequence[str]) -> list[Column]:
    """The variables' columns: by name if the columns have names, and otherwise all of them."""
    found = _by_name(sheet, names, "params_")
    chosen = [column for column in found if column]
    unnamed = [c for c in sheet.numeric if c.name.isdecimal() or not c.name]
    cure = "delete the header if the columns are in that order"
    if len(chosen) == len(names):
        if not exported(sheet) or len(set(_names(sheet.columns))) == len(sheet.columns):
            others = [c.name for c in sheet.columns if c not in chosen]
            places(sheet.path, [*names, *others], names, cure, extra=True)
        return chosen
    if chosen or any(c not in unnamed and not role_of(c.name) for c in sheet.numeric):
        places(sheet.path, [c.name for c in sheet.columns if c.name], names, cure, extra=True)
    if len(unnamed) != len(names):
        raise _misfit(sheet, names, "")
    _refuse_other_order(sheet, names)
    _refuse_shuffled(sheet, unnamed, names)
    return unnamed


def _numbered(sheet: Sheet) -> list[Column]:
    """The columns f1, f2, ..., or obj0, obj1, ... and the like, in the order of their numbers."""
    names, ours = _names(sheet.columns), exported(sheet)
    families: dict[str, list[tuple[int, int]]] = {}
    for place, name in enumerate(names):
        found = _NUMBERED.fullmatch(plain(name))
        if found and sheet.columns[place] not in sheet.variables:
            families.setdefault(found[1], []).append((int(found[2]), place))
    if not families:
        return [column for column in sheet.columns if column.name.startswith("values_")]
    pairs = families.get("f") or next(iter(families.values()))
    if len(dict(pairs)) < len(pairs) and ours and pairs[-1][1] == ours[-1].place:
        pairs = pairs[-pairs[-1][0] :]  # the others are variables with the objectives' names
    return [sheet.columns[place] for _, place in sorted(pairs)]


def _unlabelled(sheet: Sheet, width: int | None) -> list[Column]:
    """The columns of numbers that have no other use."""
    last = [column for column in exported(sheet) if column not in sheet.variables]
    if sheet.variables and width in (None, len(last)):
        return last
    rest = [c for c in sheet.numeric if not role_of(c.name) and (c.name or not sheet.has_header)]
    others = [c for c in rest if not re.fullmatch(r"x\d+", plain(c.name))]
    for choice in (rest, others, [c for c in sheet.numeric if _may_be_objective(c)]):
        if len(choice) == width:
            return choice
    is_clear = len(rest) == len(sheet.numeric) or (others == rest and not exported(sheet))
    return rest if width is None and is_clear else []


def _may_be_objective(column: Column) -> bool:
    role = role_of(column.name)
    return role in (None, "violation") or not column.is_whole


def objectives(sheet: Sheet, names: Sequence[str] | None, cure: str, strict: bool) -> list[Column]:
    """The objectives' columns. Unless `strict`, other names than theirs get only a warning."""
    is_default = not names or tuple(names) == default_names(len(names))
    found = [] if is_default else _by_name(sheet, names or (), "values_")
    if found and all(found):
        return [column for column in found if column]
    numbered = _numbered(sheet)
    names = names or default_names(len(numbered or _unlabelled(sheet, None)) or len(sheet.numeric))
    if len(numbered) > len(names) and len(set(_names(numbered))) == len(numbered):
        raise InputError(f"{sheet.path} has {len(numbered)} objectives, not {len(names)}{cure}")
    is_complete = len(numbered) == len(names) and _counts_up(numbered)
    chosen = numbered if is_complete else _unlabelled(sheet, len(names))
    if is_default and is_complete:
        ours = exported(sheet)
        if chosen[0] in ours and ours[-1] not in chosen and not role_of(ours[-1].name):
            warnings.warn(
                f"{listed([c.name for c in chosen])} of {sheet.path} were read as the objectives, "
                f"though an exported result has them last{cure}",
                stacklevel=3,
            )
        return chosen
    found = found or [
        None if c in sheet.variables else c for c in _by_name(sheet, names, "values_")
    ]
    if not chosen or any(c not in (None, d) for c, d in zip(found, chosen, strict=True)):
        raise _misfit(sheet, names, cure)
    _refuse_other_order(sheet, names)
    _refuse_shuffled(sheet, chosen, names)
    labels = [column.name for column in chosen]
    if not is_default and has_own_names(chosen):
        is_crossed = any(
            plain(name) in plain(label) and plain(name) not in plain(labels[m])
            for m, name in enumerate(names)
            for label in labels
        )
        if strict or is_crossed:
            raise _misfit(sheet, names, cure)
        warnings.warn(
            f"the columns {listed(labels)} of {sheet.path} were read as {listed(names)}",
            stacklevel=3,
        )
    return chosen


def _counts_up(columns: Sequence[Column]) -> bool:
    names = [plain(re.sub(r"\.\d$", "", column.name)) for column in columns]
    numbers = [int(found[2]) for found in map(_NUMBERED.fullmatch, names) if found]
    return not numbers or numbers in (list(range(k, k + len(columns))) for k in (0, 1))


def has_own_names(columns: Sequence[Column]) -> bool:
    """Whether the columns have names that say more than their order."""
    return not all(
        not c.name or c.name.isdecimal() or _NUMBERED.fullmatch(plain(c.name)) for c in columns
    )


def listed_in(columns: str | None) -> list[str]:
    """The entries of `--columns`, in which a name with a comma is quoted."""
    return [entry.strip() for entry in next(csv.reader([columns or ""], skipinitialspace=True))]


def _at(columns: Sequence[Column], entry: str) -> Column | None:
    digits = entry.removeprefix("col")
    return (
        columns[int(digits) - 1] if digits.isdecimal() and 0 < int(digits) <= len(columns) else None
    )


def _complete(found: Sequence[Column | None]) -> list[Column]:
    return [column for column in found if column] if all(found) else []


def chosen(sheet: Sheet, entries: Sequence[str]) -> list[Column]:
    """The columns that `--columns` gives by name, or by number among the columns of numbers."""
    if not any(entries):
        raise InputError("--columns needs the objectives' names or numbers, such as cost,mass")
    distinct = list(dict.fromkeys(entries))
    named = dict(zip(distinct, _by_name(sheet, distinct, "values_"), strict=True))

    def counting(among: Sequence[Column]) -> list[Column | None]:
        return [(None if e.isdecimal() else named[e]) or _at(among, e) for e in entries]

    by_name = _complete([named[entry] for entry in entries])
    by_number, by_place = _complete(counting(sheet.numeric)), _complete(counting(sheet.columns))
    if by_name and by_number and by_name != by_number:
        raise InputError(
            f"--columns {','.join(entries)} may give names or numbers of the columns of "
            f"{sheet.path}; write {_spelled(sheet, by_name)} for the columns of those names, or "
            f"{_spelled(sheet, by_number)} for the numbers"
        )
    columns = by_name or by_number or by_place
    if not columns:
        entry = entries[counting(sheet.columns).index(None)]
        known = [c.name for c in sheet.columns if c.name] if has_own_names(sheet.columns) else []
        numbers = map(str, range(1, len(sheet.numeric) + 1))
        raise unknown(f"column of {sheet.path}:", entry, known or numbers)
    for column in columns:
        if columns.count(column) > 1:
            raise InputError(f"--columns gives {column.title} of {sheet.path} twice; give it once")
    may_be_places = by_place != columns and all(column.is_numeric for column in by_place)
    if not by_name and may_be_places and any(map(str.isdecimal, entries)):
        warnings.warn(
            f"--columns counts the columns of numbers in {sheet.path}, and so took "
            f"{' and '.join(c.title for c in columns)}; give names to be sure",
            stacklevel=3,
        )
    return columns


def _spelled(sheet: Sheet, columns: Sequence[Column]) -> str:
    counted = sheet.numeric if all(c in sheet.numeric for c in columns) else sheet.columns
    return ",".join(f"col{counted.index(column) + 1}" for column in columns)
