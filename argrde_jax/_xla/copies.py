"""Finding out that JAX has read an old copy of a NumPy array.

JAX narrows a 64-bit NumPy array to 32 bits once. While any trace holds that copy, it is given out
again in the array's place, even after the array was written to. JAX pairs the two by weak
references, and that is how they are found here.
"""

import gc
import weakref
from collections.abc import Iterable

import jax
import numpy as np


def _may_be_a_copy(value: object) -> bool:
    if not (isinstance(value, np.ndarray) and weakref.getweakrefcount(value)):
        return False
    return not weakref.getweakrefcount(value.base)  # else it is a view of the array itself


def holds_an_old_copy(constants: Iterable[object]) -> bool:
    copies = [np.asarray(value) for value in constants if _may_be_a_copy(value)]
    if not copies:
        return False
    shapes = {copy.shape for copy in copies}
    references = filter(weakref.ref.__instancecheck__, gc.get_objects())  # a loop takes far longer
    watched = [ref() for ref in references if type(ref) is weakref.ref]
    for array in watched:
        if type(array) is not np.ndarray or array.shape not in shapes:
            continue
        narrow = jax.dtypes.canonicalize_dtype(array.dtype) if array.dtype.kind in "iufc" else None
        if narrow is None or narrow == array.dtype:
            continue
        with jax.ensure_compile_time_eval(), np.errstate(all="ignore"):
            seen, true = np.asarray(jax.device_put(array)).tobytes(), array.astype(narrow).tobytes()
        if seen != true and any(seen == copy.tobytes() for copy in copies):
            return True
    return False
