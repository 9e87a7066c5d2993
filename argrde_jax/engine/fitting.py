"""Making pieces small enough for a device, by what the compiled programs say that they need."""

import re
import weakref
from collections.abc import Iterable
from typing import Any

from jax.errors import JaxRuntimeError
from jax.stages import Compiled

from argrde_jax._xla.slots import Slots
from argrde_jax.engine import devices

# A program raises the first at its first launch, and the second at later ones.
DEVICE_ERRORS = (JaxRuntimeError, ValueError)
_OUT_OF_MEMORY = re.compile("RESOURCE_EXHAUSTED|^INTERNAL: .*(?i:out.of.memory)")

# Asking a program takes longer than many generations.
_sizes: weakref.WeakKeyDictionary[Compiled, Any] = weakref.WeakKeyDictionary()


def shares(programs: Iterable[Compiled]) -> float:
    """The most that one launch takes of the memory that is allowed for it; 0 if nothing is known.

    That is half of what its arguments leave free. The rest is for copies and for other programs.
    """
    limit, most = devices.device_memory_limit(), 0.0
    for program in programs:
        if program not in _sizes:
            _sizes[program] = program.memory_analysis()
        if sizes := _sizes[program]:
            room = max(limit - sizes.argument_size_in_bytes, limit / 16) / 2
            most = max(most, (sizes.temp_size_in_bytes + sizes.output_size_in_bytes) / room)
    return most


def fitting_depth(slots: Slots, share: float) -> int:
    """A smaller depth is a power of two, so that few different programs are ever compiled."""
    if slots.in_turn or share <= 1:
        return slots.depth
    return 2 ** (max(int(slots.depth / share), 1).bit_length() - 1)


def halved_depth(slots: Slots, error: Exception) -> int:
    """The depth to try after this error, which is raised if a smaller piece cannot help."""
    if not _OUT_OF_MEMORY.search(str(error)) or slots.in_turn:
        raise error
    if slots.depth == 1:
        error.add_note(
            "Even one run at a time does not fit on the device. Lower pop_size, or have the "
            "function work through its data in parts, as with jax.lax.map."
        )
        raise error
    return slots.depth // 2
