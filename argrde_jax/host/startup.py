"""What a worker runs first. It is run by its path, with the `PARENT` process's id set."""

import importlib
import importlib.util
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import Any

_PACKAGE = Path(__file__).parent.parent


def _end_with(parent: int) -> None:
    while os.getppid() == parent:
        time.sleep(0.2)
    os.killpg(0, signal.SIGKILL)


def _import_lightly() -> None:
    """Import only what a call needs. The rest, and with it JAX, follows if anything asks for it."""
    name = _PACKAGE.name
    spec: Any = importlib.util.spec_from_file_location(name, _PACKAGE / "__init__.py")
    package = sys.modules[name] = importlib.util.module_from_spec(spec)
    importlib.import_module(f"{name}.host.workers")
    names = vars(package)
    path = names.pop("__path__")  # which the import of any other module asks for

    def complete(wanted: str) -> Any:
        if wanted.startswith("__") and wanted not in ("__path__", "__version__", "__all__"):
            raise AttributeError(wanted)
        del names["__getattr__"]
        names["__path__"] = path
        spec.loader.exec_module(package)
        return getattr(package, wanted)

    names.update(Evaluation=package.host.values.Evaluation, __getattr__=complete)


if __name__ == "__worker__":
    if os.name == "posix":
        # Ctrl-C then reaches only the run, and whatever a call starts can be ended with it.
        os.setsid()
        threading.Thread(target=_end_with, args=[globals()["PARENT"]], daemon=True).start()
    if _PACKAGE.name not in sys.modules:
        _import_lightly()
