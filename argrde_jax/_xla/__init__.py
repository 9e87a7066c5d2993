"""Everything that exists only for the compiler's sake. The names here are those for stages."""

from argrde_jax._xla.forms import Form, current_form, sequential, stage, use_form
from argrde_jax._xla.hints import OLD_XLA, once, pinned, run_if, settle, unless_idle
from argrde_jax._xla.kernels import kernel, one_kernel

__all__ = [
    "OLD_XLA",
    "Form",
    "current_form",
    "kernel",
    "once",
    "one_kernel",
    "pinned",
    "run_if",
    "sequential",
    "settle",
    "stage",
    "unless_idle",
    "use_form",
]
