"""A JAX problem's values in either precision, so that the two can be compared."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import PyTree

from argrde_jax._xla.calling import for_many_calls
from argrde_jax._xla.precision import working_in
from argrde_jax._xla.settings import device_with_float64, own_settings
from argrde_jax._xla.tracing import Traced, holds_tracers, is_on_a_mesh, is_staging
from argrde_jax.evaluate.functions import Functions
from argrde_jax.evaluate.stepping import trace_step

ROWS = 128  # of each call, so that one program serves any number of points


def trace_alone(functions: Functions, args: PyTree) -> Traced:
    """The functions without any repair, in the working precision."""
    return trace_step(replace(functions, repair=None), args, ROWS)


class Probe:
    """The functions in one precision. They are compiled at the first call."""

    def __init__(self, functions: Functions, args: PyTree, precision: str) -> None:
        self.functions, self._precision = functions, precision
        self._skeleton = functions.skeleton(args)
        with working_in(precision):
            self.traced = trace_alone(functions, args)
        self._call: Callable[..., PyTree] | None = None

    @classmethod
    def of(cls, functions: Functions, args: PyTree, precision: str) -> "Probe | None":
        """None unless the calls are free of effects, and mean the same in both precisions."""
        if holds_tracers(args) or is_staging():
            return None
        try:
            probe = cls(functions, args, precision)
        except Exception:  # a function written for one precision can fail in any way in the other
            return None
        traced, data = probe.traced, (*probe.traced.consts, *jax.tree.leaves(args))
        is_tied = traced.places_arrays or holds_tracers(data) or any(map(is_on_a_mesh, data))
        return None if is_tied or traced.calls_python or traced.draws_numbers else probe

    @classmethod
    def for_constraints(cls, functions: Functions, args: PyTree, precision: str) -> "Probe | None":
        """With the objectives too if they can be had, and otherwise with zeros for them."""
        if probe := cls.of(functions, args, precision):
            return probe
        if functions.gives & {"constraints", "equalities"}:
            return None
        zeros = _no_batch if functions.vectorized else _no_point
        alone = replace(
            functions, objectives=zeros, noisy=False, skips_infeasible=False, objective_names=None
        )
        return cls.of(alone, args, precision)

    @property
    def has_objectives(self) -> bool:
        return self.functions.objectives not in (_no_point, _no_batch)

    @contextmanager
    def _settings(self) -> Iterator[None]:
        with working_in(self._precision), own_settings(), jax.default_device(device_with_float64()):
            yield

    def __call__(self, x: np.ndarray, args: PyTree) -> tuple[np.ndarray, np.ndarray]:
        """The objectives and constraint values, as `joined` has them, of points (n, D)."""
        filled = np.resize(x.astype(self._precision), (-(-len(x) // ROWS), ROWS, x.shape[1]))
        with self._settings():
            rest = jax.device_put(
                (self._skeleton.arrays(args), np.zeros(2, np.uint32)), device_with_float64()
            )
            self._call = self._call or for_many_calls(
                self.traced, filled[0], rest, name="probe", owner=self.functions.objectives
            )
            found = jax.device_get([self._call(points, rest) for points in filled])
        f, g = (np.concatenate(parts, dtype=float)[: len(x)] for parts in zip(*found, strict=True))
        return f, g


def _no_point(*given: PyTree) -> jax.Array:
    return jnp.zeros(1)


def _no_batch(*given: PyTree) -> jax.Array:
    return jnp.zeros((ROWS, 1))
