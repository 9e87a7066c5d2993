"""Opening a stored result."""

from argrde_jax.errors import InputError
from argrde_jax.files import FilePath
from argrde_jax.results.result import Result
from argrde_jax.results.sweep_result import SweepResult
from argrde_jax.store import calls, storage


def load(path: FilePath) -> Result:
    """Open a saved result or sweep, or the result so far in a checkpoint. No code is run.

    Args:
        path: The file.

    Returns:
        A `Result`, or a `SweepResult`.

    >>> ar.minimize(ar.get_problem("zdt1"), "nsga2", 2_000).save("run.npz")
    >>> ar.load("run.npz").f.shape
    (1, 100, 2)
    """
    header, arrays = storage.read(path, "result", "sweep", "checkpoint", calls.KIND)
    if header["kind"] == calls.KIND:
        raise InputError(
            f"the checkpoint {path} has finished calls, but no whole generation yet; "
            "resume it with the original call"
        )
    with storage.complete(path):
        return (SweepResult if header["kind"] == "sweep" else Result).from_stored(header, arrays)
