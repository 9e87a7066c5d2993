"""`--out` and `--plot`: what they may replace, and what becomes of a result that they fail."""

import csv
import itertools
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from argrde_jax import files
from argrde_jax.errors import InputError, RescuedError
from argrde_jax.results.result import Result
from argrde_jax.tables.workbook import first_row

if TYPE_CHECKING:  # it is slow to import
    from matplotlib.axes import Axes

_SUFFIXES = {
    "--out": (".npz", ".csv", ".xlsx"),
    "--plot": (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps"),
}


def _is_same(a: Path, b: Path) -> bool:
    return a.resolve() == b.resolve() or (a.exists() and b.exists() and a.samefile(b))


def _kind_of_table(path: Path) -> str | None:
    """That of the result that `to_csv` or `to_excel` wrote it from. Another table has none."""
    with suppress(ValueError, csv.Error), path.open(encoding="utf-8", newline="") as file:
        is_text = path.suffix.lower() != ".xlsx"
        header = next(csv.reader([file.readline(2**20)])) if is_text else first_row(str(path))
        if header[-3:-1] == ["seed", "evaluations"]:
            return "sweep"
        return "result" if header[:1] == ["seed"] else None
    return None


def _check(flag: str, path: Path, kind: str | None, inputs: Mapping[str, Path | None]) -> None:
    """A file may be replaced only by one of its own `kind`, and an input never."""
    files.check_writable(path)
    if path.suffix.lower() not in (suffixes := _SUFFIXES[flag]):
        usual = f"{suffixes[0]}, {suffixes[1]} or {suffixes[2]}"
        raise InputError(f"{flag} needs a name that ends in {usual}, not {path.name!r}")
    for what, other in inputs.items():
        if other and _is_same(path, other):
            raise InputError(f"{flag} would overwrite {what}; give the two different names")
    if path.exists() and path.stat().st_size:
        held = files.kind_of(path) or (_kind_of_table(path) if kind else None)
        if held != kind:
            what = f"a {held}" if held else f"no {kind} of argrde"
            raise InputError(f"{flag} would overwrite {path}, which is {what}; use another name")


def _write(result: Result, path: Path) -> None:
    if path.suffix.lower() == ".npz":
        return result.save(path)
    write = result.to_csv if path.suffix.lower() == ".csv" else result.to_excel
    write(path, evaluated=bool(result.kept))


class Outputs:
    """The files of a command that gives a result of this kind. They are checked before it runs."""

    def __init__(
        self, out: Path | None, plot: Path | None, kind: str, inputs: Mapping[str, Path | None]
    ) -> None:
        self._out, self._plot = out, plot
        if out:
            _check("--out", out, kind, inputs)
        if plot:
            _check("--plot", plot, None, inputs)

    @contextmanager
    def keeping_any_runs(self) -> Iterator[None]:
        """Runs that an exception ends go beside `--out`, and so replace no finished ones."""
        try:
            yield
        except BaseException as error:
            result, out = getattr(error, "result", None), self._out
            if out and isinstance(result, Result) and result.evaluations.any():
                names = (f"{out.stem}.partial{k or ''}{out.suffix}" for k in itertools.count())
                path = next(p for p in map(out.with_name, names) if not p.exists())
                with suppress(OSError, InputError):
                    _write(result, path)
                    print(f"the runs so far are in {path}", file=sys.stderr)
            raise

    @contextmanager
    def saved(self, result: Result) -> Iterator[None]:
        """Save it at once. If that fails, the error waits until the block has printed its part."""
        failure = None
        try:
            if self._out:
                files.write_somewhere(self._out, lambda path: _write(result, path))
        except (OSError, InputError) as error:
            failure = error
        yield
        if isinstance(failure, RescuedError) or hasattr(failure, "draft"):
            raise failure  # type: ignore[misc]
        if failure:
            result.to_frame().to_csv(sys.stdout, index=False)
            raise RescuedError(f"cannot write {self._out} ({failure}); its table is printed above")

    def draw(self, axes: Callable[[], "Axes"]) -> None:
        if (path := self._plot) is None:
            return
        import matplotlib

        matplotlib.use("agg")
        try:
            with files.replacing(path) as file:
                axes().figure.savefig(file, format=path.suffix[1:].lower(), dpi=130)
        except OSError as error:
            print(f"warning: cannot write {path} ({error})", file=sys.stderr)
