"""A progress bar on standard error, for terminals, notebooks and log files."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Progress = bool | Callable[[int, int], object]


@contextmanager
def reporting(
    progress: Progress, total: int, label: str, unit: str = " evaluations"
) -> Iterator[Callable[[int], object]]:
    """A function to call with the work done so far. A callable `progress` gets (done, total)."""
    if callable(progress):
        yield lambda done: progress(done, total)
    elif not progress:
        yield lambda done: None
    else:
        from tqdm import tqdm

        watched = sys.stderr.isatty() or "ipykernel" in sys.modules
        interval = 0.1 if watched else 30
        with tqdm(
            desc=label, total=total, unit=unit, unit_scale=total > 9999, mininterval=interval
        ) as bar:
            yield lambda done: bar.update(done - bar.n)
