"""Import paths of the first release whose modules now live elsewhere."""

import functools
import importlib
import sys
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_ROOT = __name__.partition(".")[0]
_SUITES = ("benchmark", "dtlz", "imop", "maf", "paper", "uf", "zdt")
_STUDY = ("comparison", "definition", "page", "published", "report", "run", "statistics", "store")

# Each old path, with the modules that hold its names.
MOVED: dict[str, tuple[str, ...]] = {
    "engine.checkpoint": ("store.states", "store.checkpoint"),
    "engine.choose": ("results.choose",),
    "engine.cluster": ("experiments.cluster",),
    "engine.diagnose": ("results.diagnose",),
    "engine.fusion": ("_xla.hints", "_xla.kernels"),
    "engine.identity": ("store.identity",),
    "engine.result": ("results.result",),
    "engine.settings": ("experiments.settings",),
    "engine.storage": ("store.storage",),
    "engine.sweep": ("experiments.sweep",),
    "engine.sweep_result": ("results.sweep_result", "store.results"),
    "ops.platform": ("_xla",),
    "plotting": ("results.plotting",),
    "study": (),
    "study.scores": ("experiments.study.scores", "results.scorer"),
    **{f"study.{name}": (f"experiments.study.{name}",) for name in _STUDY},
    **{f"problems.{name}": (f"problems.suites.{name}",) for name in _SUITES},
}


def _old_submodule(package: str, name: str) -> ModuleType:
    if f"{package}.{name}".removeprefix(f"{_ROOT}.") not in MOVED:
        raise AttributeError(f"module {package!r} has no attribute {name!r}")
    return importlib.import_module(f"{package}.{name}")


class _OldPaths(MetaPathFinder, Loader):
    """A module that moved whole is the same object under both paths. One that was split is not."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        root, _, rest = name.partition(".")
        if root != _ROOT or rest not in MOVED:
            return None
        return ModuleSpec(name, self, is_package=not MOVED[rest])

    def exec_module(self, module: ModuleType) -> None:
        old = module.__name__
        homes = [importlib.import_module(f"{_ROOT}.{h}") for h in MOVED[old.partition(".")[2]]]
        if len(homes) == 1:
            sys.modules[old] = homes[0]
        elif not homes:
            vars(module)["__getattr__"] = functools.partial(_old_submodule, old)
        for home in homes:
            vars(module).update({k: v for k, v in vars(home).items() if not k.startswith("__")})


def keep_old_paths() -> None:
    """Let the old paths be imported, and be reached as attributes of their packages."""
    sys.meta_path.insert(0, _OldPaths())  # ahead of any folder that an upgrade left behind
    for package in (_ROOT, *(f"{_ROOT}.{name}" for name in ("engine", "ops", "problems"))):
        vars(sys.modules[package])["__getattr__"] = functools.partial(_old_submodule, package)
