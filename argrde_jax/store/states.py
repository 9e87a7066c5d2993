"""An algorithm's state as named arrays, and in a file of its own."""

from collections.abc import Mapping

import jax
import numpy as np

from argrde_jax.algorithms.state import State
from argrde_jax.errors import InputError
from argrde_jax.store import identity, storage


def _name(path: jax.tree_util.KeyPath) -> str:
    return "state/" + jax.tree_util.keystr(path, simple=True, separator=".")


def named(state: State) -> dict[str, np.ndarray]:
    return {_name(path): np.asarray(leaf) for path, leaf in jax.tree.leaves_with_path(state)}


def filled(
    path: storage.FilePath, like: State, arrays: Mapping[str, np.ndarray], lead: int
) -> State:
    """`like` with the stored leaves, whose shapes must match beyond `lead` axes."""
    wanted = named(like)
    for name in sorted({*wanted, *(name for name in arrays if name.startswith("state/"))}):
        a, b = (
            "absent" if v is None else f"{v.dtype}{list(v.shape[lead:])}"
            for v in (arrays.get(name), wanted.get(name))
        )
        if a != b:
            raise InputError(
                f"{path} is from another algorithm, size or precision: "
                f"its {name.removeprefix('state/')} is {a}, and here {b}"
            )
    return jax.tree.map_with_path(lambda at, _: arrays[_name(at)], like)


def save_state(path: storage.FilePath, state: State) -> None:
    """Store the state of an ask-and-tell loop, before or after `ask`."""
    storage.write(path, "state", {}, named(state))


def load_state(path: storage.FilePath, like: State) -> State:
    """A state stored by `save_state`. `like` is what `init` gives for the same problem."""
    state = filled(path, like, storage.read(path, "state")[1], 0)
    if identity.digest(state.space) != identity.digest(like.space):
        raise InputError(f"{path} is from a problem with other bounds, integers or signs")
    return jax.device_put(state)
