"""Budget allocation: a generation goes to breeding or to gradient steps, by what each gains."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import DTypeLike

_LEAST, _MOST = 0.05, 0.9  # the share of gradient steps, so that either side can come back
_FADING = 0.02  # slow, since a descent may take many steps before it pays
_CLEAR_LEAD, _TRUST_RATE = 0.01, 2


class Patience(NamedTuple):
    """The descents that are given time, although they have yet to gain anything."""

    are_first: Array  # those from the first population
    are_arriving: Array  # those that lead the members, but are not feasible yet
    trust: Array  # how often such a one has lately become feasible

    @classmethod
    def first(cls, k: int, dtype: DTypeLike) -> "Patience":
        return cls(jnp.ones(k, bool), jnp.zeros(k, bool), jnp.ones((), dtype))

    @property
    def share(self) -> Array:
        return jnp.where(self.are_first, 1, self.trust * self.are_arriving).mean()

    def after(self, are_over: Array, are_feasible: Array, lead: Array) -> "Patience":
        """After a step of every descent."""
        arrived = (self.are_arriving & are_feasible).mean(dtype=self.trust.dtype)
        decided = (self.are_arriving & (are_feasible | are_over)).mean(dtype=self.trust.dtype)
        trust = self.trust + _TRUST_RATE * (arrived - decided * self.trust)
        are_arriving = ~are_over & ~are_feasible & (lead > _CLEAR_LEAD)
        return Patience(self.are_first & ~are_over, are_arriving, jnp.clip(trust, 0, 1))


class Allocation(NamedTuple):
    """Pairs are of breeding and of gradient steps."""

    gains: Array  # fading sums of what their generations gained
    taken: Array  # and of how many those were
    owed: Array  # to gradient steps, which get a generation at 1

    @classmethod
    def first(cls, dtype: DTypeLike) -> "Allocation":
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

    def after(self, gain: Array, patience: Array) -> "Allocation":
        """After a generation with this gain, and with this share of the descents given time."""
        whose = jnp.stack([~self.is_due, self.is_due]).astype(gain.dtype)
        allocation = self._replace(
            gains=(1 - _FADING) * self.gains + whose * gain,
            taken=(1 - _FADING) * self.taken + whose,
        )
        share = jnp.maximum(allocation.share, _MOST * patience)
        return allocation._replace(owed=self.owed - whose[1] + share)
