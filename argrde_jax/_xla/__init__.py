"""Everything that exists only for the compiler's sake. The names here are those for stages."""

from argrde_jax._xla.forms import Form, current_form, sequential, stage, use_form
from argrde_jax._xla.hints import OLD_XLA, kernel, one_kernel, run_if, settle

__all__ = [
    "OLD_XLA",
    "Form",
    "current_form",
    "kernel",
    "one_kernel",
    "run_if",
    "sequential",
    "settle",
    "stage",
    "use_form",
]
