"""The old name, until its users have dropped it."""

from argrde_jax.host.pickling import Pickled as Parcel  # noqa: F401
