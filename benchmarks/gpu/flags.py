"""The one compiler option that users are told to set."""

import os


def deterministic() -> dict[str, str]:
    """An environment in which no kernel is chosen by timing it, and none adds in varying order."""
    given = os.environ.get("XLA_FLAGS", "")
    return {"XLA_FLAGS": f"{given} --xla_gpu_deterministic_ops=true".strip()}
