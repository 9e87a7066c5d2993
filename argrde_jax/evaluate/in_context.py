"""`CallsInContext`: JAX functions that need the caller's mesh, or run under `disable_jit`."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import PyTree

from argrde_jax._xla.precision import full_precision
from argrde_jax._xla.tracing import afresh
from argrde_jax.evaluate.calls import Needs
from argrde_jax.evaluate.evaluator import Evaluator
from argrde_jax.evaluate.jax_calls import JaxCalls
from argrde_jax.evaluate.python_calls import Answered, PythonCalls, Step
from argrde_jax.evaluate.stepping import noise_and_request, seeded
from argrde_jax.host.records import Values
from argrde_jax.host.values import Parts


class CallsInContext(JaxCalls, PythonCalls):
    """One call for each run, in the caller's thread."""

    width = None

    def __init__(self, evaluator: Evaluator, needs: Needs, members: np.ndarray) -> None:
        super().__init__(evaluator, needs, members)
        fn = seeded(evaluator.functions, evaluator.args, needs.two_sided, with_extra=True)

        def values(x: Array, arrays: list[Array], more: list[Array]) -> PyTree:
            with afresh(), full_precision():
                return fn(x, arrays, *noise_and_request(evaluator.functions, more))

        self._values, self._skeleton = jax.jit(values), evaluator.functions.skeleton(evaluator.args)

    def _answer(self, step: Step) -> list[Answered]:
        found = []
        for member, x, *more in zip(self.members[step.runs], step.x, *step.more, strict=True):
            given = x, self._skeleton.arrays(self.evaluator.args_of(member)), more
            found.append(jax.device_get(self._values(*jax.tree.map(jnp.asarray, given))))
        f, g, extra, *gradients = jax.tree.map(lambda *parts: np.concatenate(parts), *found)
        self._require_n_obj(f.shape[1])
        values = Values(Parts(f, g, None, extra), {})  # the equalities are among `g` already
        each = (a.reshape(len(step.runs), -1, a.shape[-1]) for a in gradients)
        return [Answered(step, values, *each)]
