"""Getting a compiled program: from memory, else from disk, else from the compiler.

A program is a function of arrays that returns a tuple of arrays. All three ways give the same
machine code, so a result never depends on which was taken.
"""

import collections
import dataclasses
import functools
import importlib.metadata
import inspect
import os
import sys
import threading
import uuid
import weakref
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

import jax
import numpy as np
from jax import Array
from jax.experimental import serialize_executable
from jax.stages import Compiled, Lowered

from argrde_jax._xla import cache, machine, sources
from argrde_jax._xla.forms import current_form
from argrde_jax._xla.hints import CPU_OPTIONS
from argrde_jax._xla.settings import compiling_settings, devices, own_settings, setting
from argrde_jax._xla.tracing import Traced, hashed, trace

Example = Array | np.ndarray | jax.ShapeDtypeStruct
Shelf = collections.OrderedDict[str, Compiled]

_SHARED_PROGRAMS, _PROGRAMS_PER_FUNCTION = 96, 12
_HOISTED = "jax.const"  # marks a constant that JAX passes to a program as an argument

_lock = threading.RLock()
_shared: Shelf = collections.OrderedDict()
_owned: dict[int, Shelf] = {}


@functools.cache
def _installation() -> str:
    jaxlib = importlib.metadata.version("jaxlib")
    return hashed(machine.processor(), sys.version, jax.__version__, jaxlib, np.__version__)


def _surroundings(on: Sequence[jax.Device]) -> str:
    hardware = [(d.platform, d.device_kind, d.id, d.client.platform_version) for d in on]
    return hashed(compiling_settings(), os.environ.get("XLA_FLAGS"), hardware, current_form())


def _shelf(owner: object) -> tuple[Shelf, int]:
    """Where programs are kept, and how many. Those of a user's function go when it does."""
    owner = owner.__self__ if inspect.ismethod(owner) else owner
    if id(owner) not in _owned:
        try:
            weakref.finalize(owner, _owned.pop, id(owner), None)
        except TypeError:  # None, or another object that cannot be watched
            return _shared, _SHARED_PROGRAMS
        _owned[id(owner)] = collections.OrderedDict()
    return _owned[id(owner)], _PROGRAMS_PER_FUNCTION


def _lowered_alone(part: Traced) -> Lowered:
    inputs = [v.aval for v in (*part.jaxpr.constvars, *part.jaxpr.invars)]
    n = len(part.consts)
    # Returning the inputs keeps the unused ones in the text. So would `keep_unused`, but JAX 0.12
    # then never frees what it lowered.
    return jax.jit(lambda *a: (part(a[:n], *a[n:]), a)).lower(*inputs)


def _lasting_mark(lowered: Lowered, mark: str | None) -> str | None:
    """What tells a user's code apart across processes, whatever libraries they have loaded.

    That is the text given to the compiler. It shows neither the Python behind a callback nor the
    value of a hoisted constant; a fingerprint covers the latter.
    """
    text = lowered.as_text()
    is_whole = "callback" not in text and (mark is not None or _HOISTED not in text)
    return hashed(text, mark) if is_whole else None


def _to_bytes(program: Compiled) -> bytes | None:
    try:
        content, _, outputs = serialize_executable.serialize(program)
    except Exception:  # not every backend or program allows it
        return None
    return bytes([outputs.num_leaves]) + content


def _from_bytes(content: bytes | None, inputs: int, on: Sequence[jax.Device]) -> Compiled | None:
    if not content:
        return None
    given, made = map(jax.tree.structure, (((0,) * inputs, {}), (0,) * content[0]))
    try:
        return serialize_executable.deserialize_and_load(content[1:], given, made, on[0].client, on)
    except Exception:  # JAX and XLA refuse a program in many ways
        return None


@dataclasses.dataclass(frozen=True)
class Program:
    """What to compile, and how to know it again.

    Attributes:
        recipe: Plain values that say all that `fn` does, given the package's source and `parts`.
            With None, `fn` is traced each time and known by its operations.
        parts: The users' functions that `fn` calls.
        owner: A user's function, with which the program leaves memory.
    """

    name: str
    fn: Callable[..., tuple[Array, ...]]
    example: Sequence[Example]
    recipe: object = None
    parts: Sequence[Traced] = ()
    owner: object = None
    donated: tuple[int, ...] = ()
    on: Sequence[jax.Device] = dataclasses.field(default_factory=lambda: devices()[:1])

    def get(self) -> Compiled:
        return self.begin(in_background=False).result()

    def begin(self, in_background: bool = True) -> Future[Compiled]:
        """Any tracing is done here, in the caller's thread and under the caller's settings."""
        with own_settings(), jax.default_device(self.on[0]):
            finish = self._prepare()
        if in_background:
            pool = ThreadPoolExecutor(1)
            future = pool.submit(finish)
            pool.shutdown(wait=False)
        else:
            future = Future()
            future.set_result(finish())
        return future

    def _prepare(self) -> Callable[[], Compiled]:
        fn, parts = self.fn, list(self.parts)
        marks = [part.fingerprint for part in parts]
        is_known = self.recipe is not None and sources.is_as_shipped()
        if not is_known:
            whole = trace(fn, *self.example)
            fn, parts, marks = functools.partial(whole, whole.consts), [whole], [whole.with_data]
        shapes = [
            (a.shape, str(a.dtype), getattr(a, "weak_type", False), self._sharding(a))
            for a in self.example
        ]
        base = hashed(
            self.name, is_known and self.recipe, shapes, self.donated, _surroundings(self.on)
        )
        key = None if None in marks else hashed(base, marks)
        if key and (program := self._recall(key)):
            return functools.partial(self._keep, key, program)

        lower = functools.cache(lambda: self._lower(fn))
        forms = map(_lowered_alone, parts) if is_known else [lower()]
        lasting = list(map(_lasting_mark, forms, marks))
        origin = _installation(), sources.source_digest()
        stored_as = None if None in lasting else hashed(base, lasting, origin)
        key = key or stored_as
        if key and (program := self._recall(key)):
            return functools.partial(self._keep, key, program)
        if not (sources.source_digest() and cache.is_on()):
            stored_as = None
        if stored_as and (
            program := _from_bytes(cache.read(stored_as), len(self.example), self.on)
        ):
            return functools.partial(self._keep, key, program)
        return functools.partial(self._compile, lower(), key, stored_as, cache.limit())

    def _sharding(self, example: Example) -> jax.sharding.Sharding | None:
        return getattr(example, "sharding", None) if len(self.on) > 1 else None

    def _lower(self, fn: Callable[..., tuple[Array, ...]]) -> Lowered:
        def call(*arrays: Array) -> tuple[Array, ...]:
            return tuple(fn(*arrays))

        call.__name__ = self.name
        shapes = [
            jax.ShapeDtypeStruct(
                a.shape,
                a.dtype,
                sharding=self._sharding(a),
                weak_type=getattr(a, "weak_type", False),
            )
            for a in self.example
        ]
        return jax.jit(call, donate_argnums=self.donated).lower(*shapes)

    def _compile(
        self, lowered: Lowered, key: str | None, stored_as: str | None, most: int
    ) -> Compiled:
        # Hoisted constants share memory with the user's arrays, which may change. A copy does not.
        is_copied = key and (self.parts or self.recipe is None) and _HOISTED in lowered.as_text()
        options = dict(CPU_OPTIONS if self.on[0].platform == "cpu" else {})
        if (stored_as or is_copied) and setting("compilation_cache_dir"):
            # A program out of JAX's own cache is serialised without its machine code, and fails
            # only when it runs. Naming a pass that does not exist keeps it from being found there.
            options["xla_disable_hlo_passes"] = uuid.uuid4().hex
        program = lowered.compile(options or None)
        content = _to_bytes(program) if stored_as or is_copied else None
        if stored_as and content:
            cache.write(stored_as, content, most)
        if not is_copied:
            return self._keep(key, program)
        copy = _from_bytes(content, len(self.example), self.on)
        return self._keep(key, copy) if copy else program

    def _recall(self, key: str) -> Compiled | None:
        with _lock:
            return _shelf(self.owner)[0].get(key)

    def _keep(self, key: str | None, program: Compiled) -> Compiled:
        with _lock:
            shelf, room = _shelf(self.owner)
            if key:
                shelf[key] = program
                shelf.move_to_end(key)
            while len(shelf) > room:
                shelf.popitem(last=False)
        return program
