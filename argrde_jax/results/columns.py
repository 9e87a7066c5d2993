"""Extra values: arrays by name, of numbers or of text, which not every run need have."""

import re
from collections.abc import Iterable, Mapping, Sequence
from urllib.parse import quote, unquote

import numpy as np

from argrde_jax.host.records import as_text

Columns = dict[str, np.ndarray]


def in_order(names: Iterable[str]) -> list[str]:
    """Sorted, with "stress[2]" before "stress[10]"."""

    def key(name: str) -> list[str | int]:
        return [int(p) if k % 2 else p for k, p in enumerate(re.split(r"([0-9]{1,9})", name))]

    return sorted(names, key=lambda name: (key(name), name))


def blank(like: np.ndarray, shape: Sequence[int]) -> np.ndarray:
    return np.full(shape, "" if like.dtype.kind == "U" else np.nan, like.dtype)


def joined(parts: Sequence[Mapping[str, np.ndarray]], sizes: Sequence[int]) -> Columns:
    """Parts with so many runs each, one after another. What one lacks is NaN, or no text."""
    whole = {}
    for name in in_order({name for part in parts for name in part}):
        given = [part[name] for part in parts if name in part]
        is_text = any(a.dtype.kind == "U" for a in given)
        like = as_text(given[0][:0]) if is_text else given[0]
        width = max(a.shape[1] for a in given)
        filled = []
        for part, size in zip(parts, sizes, strict=True):
            own = part.get(name, like[:0, :0].reshape(size, 0, *like.shape[2:]))
            own = as_text(own) if is_text else own
            rest = blank(like, (size, width - own.shape[1], *like.shape[2:]))
            filled.append(np.concatenate([own, rest], 1) if rest.size else own)
        whole[name] = np.concatenate(filled) if len(filled) > 1 else filled[0]
    return whole


def put(whole: Columns, shape: tuple[int, ...], runs: np.ndarray, part: Columns) -> None:
    """Replace all that these runs have in columns of shape (runs, N)."""
    for values in whole.values():
        values[runs] = blank(values, ())
    for name, new in part.items():
        old = whole[name] if name in whole else blank(new, shape)
        if "U" in (old.dtype.kind, new.dtype.kind):
            old, new = as_text(old), as_text(new)
        whole[name] = old.astype(np.result_type(old, new), copy=False)
        whole[name][runs, : new.shape[1]] = new


def stored(prefix: str, columns: Mapping[str, np.ndarray]) -> Columns:
    """By the names of a file's entries, in which a user's text must not act as a path."""
    return {f"{prefix}/{quote(k, '[],', errors='surrogatepass')}": a for k, a in columns.items()}


def from_stored(prefix: str, arrays: Mapping[str, np.ndarray]) -> Columns:
    entries = ((*name.partition("/"), a) for name, a in arrays.items())
    return {unquote(k, errors="surrogatepass"): a for first, _, k, a in entries if first == prefix}
