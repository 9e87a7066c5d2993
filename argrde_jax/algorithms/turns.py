"""Whose turn it is: a generation goes to breeding or to gradient steps, by what each has gained."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

_LEAST, _MOST = 0.05, 0.9  # the share of gradient steps, so that either side can come back
_FADING = 0.02  # slow, since a descent may take many steps before it pays


class Turns(NamedTuple):
    """Pairs are of breeding and of gradient steps."""

    gains: Array  # fading sums of what their generations gained
    taken: Array  # and of how many those were
    owed: Array  # to gradient steps, which take a turn at 1

    @classmethod
    def first(cls, dtype: DTypeLike) -> "Turns":
        return cls(jnp.zeros(2, dtype), jnp.zeros(2, dtype), jnp.zeros((), dtype))

    @property
    def is_due(self) -> Array:
        return self.owed >= 1

    @property
    def share(self) -> Array:
        """A half if both gain alike, and the least once breeding gains 2.6 times as much."""
        bred, descended = self.gains / jnp.maximum(self.taken, 1e-9)
        lead = jnp.where(bred + descended > 0, (descended - bred) / (bred + descended), -1)
        return jnp.clip(0.5 + lead, _LEAST, _MOST)

    def after(self, gain: Array, untried: Array) -> "Turns":
        """After a generation with this gain, from 0 to 1.

        `untried` is the share of the first descents that still go on. They get time to finish.
        """
        whose = jnp.stack([~self.is_due, self.is_due]).astype(gain.dtype)
        turns = self._replace(
            gains=(1 - _FADING) * self.gains + whose * gain,
            taken=(1 - _FADING) * self.taken + whose,
        )
        share = jnp.maximum(turns.share, _MOST * untried)
        return turns._replace(owed=self.owed - whose[1] + share)
