"""Sending the user's objects to another process, which may not have the user's files."""

import dataclasses
import functools
import inspect
import io
import pickle
import sys
import threading
import types
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any, Generic, Self, TypeVar

from argrde_jax import origins
from argrde_jax.errors import InputError
from argrde_jax.host import gpu

T = TypeVar("T")

_registry = threading.Lock()  # cloudpickle has one list of modules for all threads


def _is_own_source(name: str, module: object) -> bool:
    if type(module) is not types.ModuleType or name != module.__name__ or name == "__main__":
        return False
    return str(vars(module).get("__file__")).endswith(".py") and origins.is_users(module)


@contextmanager
def _with_the_users_modules() -> Iterator[None]:
    import cloudpickle

    known = cloudpickle.list_registry_pickle_by_value()
    added = [m for k, m in list(sys.modules.items()) if k not in known and _is_own_source(k, m)]
    for module in added:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added:
            cloudpickle.unregister_pickle_by_value(module)


def _has_a_hook(kind: type) -> bool:
    """Whether a library's code may run as the class is made. Ours can do with an empty class."""
    bases = [base for base in kind.__mro__[1:-1] if not origins.is_users(base)]
    return not any(map(origins.is_ours, bases)) and bool(bases)


def _dumps(value: object) -> bytes:
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, obj: Any) -> Any:
            """cloudpickle makes a class empty, and then fills it in.

            An Equinox module reads its fields as it is made, and would lose their values under JAX.
            So such a dataclass is made with its fields in place.
            """
            recipe = super().reducer_override(obj)
            if isinstance(obj, type) and dataclasses.is_dataclass(obj) and _has_a_hook(obj):
                arguments = recipe[1] if isinstance(recipe, tuple) else ()
                for members in (part for part in arguments if isinstance(part, dict)):
                    own = inspect.get_annotations(obj)
                    fields = {
                        field.name: dataclasses.field(default=None, metadata=dict(field.metadata))
                        for field in dataclasses.fields(obj)
                        if field.name in own and field.name not in vars(obj).get("__slots__", ())
                    }
                    members.update(fields, __annotations__=dict.fromkeys(fields, object))
            return recipe

    file = io.BytesIO()
    Pickler(file).dump(value)
    return file.getvalue()


class Pickled(Generic[T]):
    """A value that is pickled once, and only if it leaves the process.

    The user's own modules travel as they are loaded, since a worker may lack their files or hold
    an earlier version. Only if that fails does the worker import them by name.
    """

    def __init__(self, value: T) -> None:
        self._value: list[T] = [value]
        self._token = uuid.uuid4().hex  # a later run must not get the copy that this one has used

    @functools.cached_property
    def pickles(self) -> tuple[bytes, ...]:
        """With the user's modules and without, as far as each works."""
        pickles, cause = [], None
        for manner in (_with_the_users_modules, nullcontext):
            try:
                with _registry, manner():
                    pickles.append(_dumps(self._value[0]))
            except Exception as error:
                cause = error
        if not pickles:
            raise InputError(
                f"the problem cannot be sent to a worker ({cause}). Open files, connections and "
                "locks inside the function, or keep them in a module that the workers can import"
            ) from cause
        return tuple(dict.fromkeys(pickles))

    def dumped(self) -> Self:
        """Pickled now, since a refusal from within an executor would hide its cause."""
        _ = self.pickles
        return self

    def load(self) -> T:
        return self._value[0] if self._value else _loads(self._token, self.pickles)

    def __reduce__(self) -> tuple[Any, ...]:
        state = {"_value": [], "_token": self._token, "pickles": self.pickles}
        return object.__new__, (Pickled,), state


@functools.lru_cache(maxsize=2)  # so what a function sets up in a worker serves its next call too
def _loads(token: str, pickles: tuple[bytes, ...]) -> Any:
    gpu.share_memory()  # loading a JAX array starts a backend
    for data in pickles:
        try:
            return pickle.loads(data)
        except Exception as error:
            cause = error
    raise InputError(
        f"a worker could not load the problem ({cause!r}); install there what the problem imports, "
        "and define any class that you register with JAX in a module that workers can import"
    ) from cause
