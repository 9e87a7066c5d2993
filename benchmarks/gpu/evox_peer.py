"""NSGA-II of EvoX, or of its extension EvoMO, on the same card. Both run on PyTorch."""

import importlib
import time

N_VAR, N_OBJ = 12, 3  # as our DTLZ2
_WARMING_STEPS, _MOST_SECONDS = 3, 5.0


def generation(
    library: str, is_compiled: bool, size: int, generations: int, rounds: int
) -> dict[str, float | str | None]:
    """The mean seconds of a step, after a few that compile. A slow run is cut short."""
    try:
        import evox
        import torch
        from evox.problems.numerical import DTLZ2

        algorithms = importlib.import_module(f"{library}.algorithms")
    except ModuleNotFoundError as error:
        return {"seconds": None, "missing": error.name}
    torch.set_default_device("cuda" if torch.cuda.is_available() else "cpu")
    algorithm = algorithms.NSGA2(size, N_OBJ, torch.zeros(N_VAR), torch.ones(N_VAR))
    workflow = evox.workflows.StdWorkflow(algorithm, DTLZ2(N_VAR, N_OBJ))
    workflow.init_step()
    step = evox.compile(workflow.step) if is_compiled else workflow.step

    def finish() -> None:
        if torch.cuda.is_available():
            torch.cuda.synchronize()

    for _ in range(_WARMING_STEPS):
        step()
    finish()
    began, steps = time.perf_counter(), 0
    while rounds and steps < generations and time.perf_counter() - began < _MOST_SECONDS:
        step()
        steps += 1
    finish()
    return {"seconds": (time.perf_counter() - began) / steps if steps else None}
