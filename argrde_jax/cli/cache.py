"""Keeping compiled programs from one command to the next."""

import hashlib
import os
import platform
from pathlib import Path

import jax


def _processor() -> str:
    """Machines that share a home folder must not share code made for another instruction set."""
    try:
        lines = Path("/proc/cpuinfo").read_text().splitlines()
    except OSError:
        lines = []
    features = next((line for line in lines if line.startswith(("flags", "Features"))), "")
    return hashlib.sha256((platform.machine() + features).encode()).hexdigest()[:12]


def use_compilation_cache() -> None:
    """Turn on JAX's persistent cache, in `JAX_COMPILATION_CACHE_DIR` or the user's cache folder."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        try:
            home = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
            folder = home / "argrde-jax" / _processor()
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):  # no writable home: compile each time
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
