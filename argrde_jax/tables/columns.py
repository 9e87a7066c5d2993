"""Which columns of a sheet hold the objectives, or the variables."""

import re
import warnings
from collections.abc import Sequence

from argrde_jax.errors import InputError, unknown
from argrde_jax.labels import default_names, listed, matches, only_count, places, plain
from argrde_jax.tables.lines import words
from argrde_jax.tables.roles import NUMBERED, role_of
from argrde_jax.tables.sheet import Column, Sheet


def _by_name(sheet: Sheet, names: Sequence[str], prefix: str) -> list[Column | None]:
    """The column of each name, which in Optuna's tables has a prefix."""
    ours, labels = sheet.exported, sheet.names
    if prefix == "params_" and "seed" in labels:
        ours = sheet.columns[labels.index("seed") + 1 :]
    part = ours[: len(names)] if prefix == "params_" else ours[-len(names) :]
    if len(ours) > len(names) and [column.name for column in part] == [*names]:
        return list(part)  # even if a variable and an objective share a name
    found = matches(labels, [prefix + name for name in names])
    found = found if all(found) else matches(labels, names)
    for name, at in zip(names, found, strict=True):
        if len(at) > 1:
            raise InputError(
                f"{sheet.path} has {len(at)} columns named {name!r}; rename all but one"
            )
    return [sheet.columns[at[0]] if at else None for at in found]


def _complete(found: Sequence[Column | None]) -> list[Column]:
    return [column for column in found if column] if all(found) else []


def _is_variable(column: Column) -> bool:
    return bool(re.fullmatch(r"x\d+", plain(column.name)))


def has_own_names(columns: Sequence[Column]) -> bool:
    """Whether the columns have names that say more than their order."""
    names = [plain(column.name) for column in columns]
    return not all(not name or name.isdecimal() or NUMBERED.fullmatch(name) for name in names)


def _misfit(sheet: Sheet, names: Sequence[str], cure: str) -> InputError:
    given = [c.name + " (no numbers)" * (not c.is_numeric) for c in sheet.columns if c.name]
    has = f"the columns {listed(given)}" if given else f"{len(sheet.numeric)} column(s)"
    return InputError(
        f"{sheet.path} has {has}, but needs {len(names)}, one row per point, "
        f"or a header that names {listed(names)}{cure}"
    )


def _check_order(sheet: Sheet, columns: Sequence[Column], names: Sequence[str]) -> None:
    """Columns are taken by position only if nothing in the file tells of another order."""
    for line in sheet.above:
        found = [at[0] for at in matches(words(line.text), names) if at]
        if found != sorted(found):
            raise InputError(
                f"line {line.number} of {sheet.path} has {listed(names)} in another order, but is "
                "no header of the rows; give it one name for each column, or delete it"
            )
    labels = [column.name for column in columns]
    if all(map(str.isdecimal, labels)) and not only_count(labels):
        raise InputError(
            f"{sheet.path} has its columns in the order {listed(labels)}; name them {listed(names)}"
        )


def variables(sheet: Sheet, names: Sequence[str], has_labels: bool) -> list[Column]:
    """The variables' columns: by name if the columns have names, and otherwise all of them."""
    cure = "delete the header if the columns are in that order"
    found = _by_name(sheet, names, "params_")
    if named := _complete(found):
        others = [column.name for column in sheet.columns if column not in named]
        if not set(others) & set(names):  # refuse x0 beside x1 and x2
            places(sheet.path, [*names, *others], names, cure, extra=True)
        return named
    usable = sheet.columns if has_labels else sheet.numeric
    unnamed = [column for column in usable if column.name.isdecimal() or not column.name]
    if any(found) or any(c not in unnamed and not role_of(c.name) for c in usable):
        places(sheet.path, list(filter(None, sheet.names)), names, cure, extra=True)
    if len(unnamed) != len(names):
        raise _misfit(sheet, names, "")
    _check_order(sheet, unnamed, names)
    return unnamed


def _numbered(sheet: Sheet) -> list[tuple[int, Column]]:
    """The columns f1, f2, ..., or obj0, obj1, ... and the like, in the order of their numbers."""
    families: dict[str, list[tuple[int, Column]]] = {}
    for column in sheet.columns:
        if (found := NUMBERED.fullmatch(plain(column.name))) and column not in sheet.variables:
            families.setdefault(found[1], []).append((int(found[2]), column))
    if not families:
        return list(enumerate(c for c in sheet.columns if c.name.startswith("values_")))
    pairs = families.get("f") or next(iter(families.values()))
    if len(dict(pairs)) < len(pairs) and pairs[-1][1] in sheet.exported[-1:]:
        pairs = pairs[-pairs[-1][0] :]  # the others are variables with the objectives' names
    return sorted(pairs, key=lambda pair: pair[0])


def _without_other_use(sheet: Sheet, width: int | None) -> list[Column]:
    last = [column for column in sheet.exported if column not in sheet.variables]
    if sheet.variables and width in (None, len(last)):
        return last
    rest = [c for c in sheet.numeric if not role_of(c.name) and (c.name or not any(sheet.names))]
    others = [column for column in rest if not _is_variable(column)]
    if width is None:
        is_clear = len(rest) == len(sheet.numeric) or (others == rest and not sheet.exported)
        return rest if is_clear else []
    possible = [
        c for c in sheet.numeric if role_of(c.name) in (None, "violation") or not c.is_whole
    ]
    return next((choice for choice in (rest, others, possible) if len(choice) == width), [])


def objectives(sheet: Sheet, names: Sequence[str] | None, cure: str, strict: bool) -> list[Column]:
    """The objectives' columns. Unless `strict`, columns of other names may stand in, in order."""
    is_default = not names or tuple(names) == default_names(len(names))
    if not is_default and (named := _complete(_by_name(sheet, names or (), "values_"))):
        return named
    pairs = _numbered(sheet)
    names = names or default_names(len(pairs or _without_other_use(sheet, None) or sheet.numeric))
    if len(pairs) == len(dict(pairs)) > len(names):
        raise InputError(f"{sheet.path} has {len(pairs)} objectives, not {len(names)}{cure}")
    is_numbered = [k for k, _ in pairs] in ([*range(k, k + len(names))] for k in (0, 1))
    chosen = [c for _, c in pairs] if is_numbered else _without_other_use(sheet, len(names))
    labels = [column.name for column in chosen]
    if is_default and is_numbered:
        last = sheet.exported[-len(chosen) :] if chosen[0] in sheet.exported else []
        if last and not any(c in chosen or role_of(c.name) or _is_variable(c) for c in last):
            raise InputError(
                f"the objectives of {sheet.path} may be {listed(labels)}, or else its last "
                f"columns, as in an exported result{cure}"
            )
        return chosen
    found = [None if c in sheet.variables else c for c in _by_name(sheet, names, "values_")]
    if not chosen or any(c not in (None, d) for c, d in zip(found, chosen, strict=True)):
        raise _misfit(sheet, names, cure)
    _check_order(sheet, chosen, names)
    if not is_default and has_own_names(chosen):
        hints = [[plain(name) in plain(label) for label in labels] for name in names]
        if strict or any(any(row) and not row[m] for m, row in enumerate(hints)):
            raise _misfit(sheet, names, cure)
        message = f"the columns {listed(labels)} of {sheet.path} were read as {listed(names)}"
        warnings.warn(message, stacklevel=3)
    return chosen


def chosen(sheet: Sheet, entries: Sequence[str]) -> list[Column]:
    """The columns that `--columns` gives by name, or by number among the columns of numbers."""
    if not any(entries):
        raise InputError("--columns needs the objectives' names or numbers, such as cost,mass")
    distinct = list(dict.fromkeys(entries))
    named = dict(zip(distinct, _by_name(sheet, distinct, "values_"), strict=True))

    def counting(among: Sequence[Column]) -> list[Column | None]:
        at = {f"{prefix}{k}": c for k, c in enumerate(among, 1) for prefix in ("", "col")}
        return [(None if e.isdecimal() else named[e]) or at.get(e) for e in entries]

    def spelled(columns: Sequence[Column]) -> str:
        counted = sheet.numeric if set(columns) <= set(sheet.numeric) else sheet.columns
        return ",".join(f"col{counted.index(column) + 1}" for column in columns)

    by_name = _complete([named[entry] for entry in entries])
    by_number, by_place = _complete(counting(sheet.numeric)), _complete(counting(sheet.columns))
    if by_name and by_number and by_name != by_number:
        raise InputError(
            f"--columns {','.join(entries)} may give names or numbers of the columns of "
            f"{sheet.path}; write {spelled(by_name)} for the columns of those names, or "
            f"{spelled(by_number)} for the numbers"
        )
    if not (columns := by_name or by_number or by_place):
        known = list(filter(None, sheet.names)) if has_own_names(sheet.columns) else []
        entry = entries[counting(sheet.columns).index(None)]
        raise unknown(
            f"column of {sheet.path}:", entry, known or map(str, range(1, len(sheet.numeric) + 1))
        )
    for column in columns:
        if columns.count(column) > 1:
            raise InputError(f"--columns gives {column.title} of {sheet.path} twice; give it once")
    may_be_places = by_place != columns and all(column.is_numeric for column in by_place)
    if not by_name and may_be_places and any(map(str.isdecimal, entries)):
        titles = " and ".join(column.title for column in columns)
        message = f"--columns counts the columns of numbers in {sheet.path}, and so took {titles}"
        warnings.warn(message, stacklevel=3)
    return columns
