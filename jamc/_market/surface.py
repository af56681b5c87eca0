"""Implied volatilities as they are quoted."""

from collections.abc import Iterator
from dataclasses import KW_ONLY

import jax.numpy as jnp
from jax import Array

from .._core.checks import Check, increasing, positive
from .._core.numerics import Number
from .._core.pytree import Parameters, array, pytree

# Strikes that all lie over this many times the spot, or under it, are in other units.
_FAR_FROM_SPOT = 3.0


@pytree
class Surface(Parameters):
    """The Black volatilities of European options, each on the forward of its expiry.

    They must be smooth and free of arbitrage; `smooth_surface` makes them so.

    Attributes:
        times: The expiries, in years.
        strikes: One increasing row for all the expiries, or a row for each.
        vols: A row for each expiry, with an entry for each strike.
        reference: The spot at which they were quoted. If it is given, the strikes move in proportion to the
            model's spot, so delta is at sticky moneyness. Otherwise they stay, and it is at sticky strike.

    >>> import jamc
    >>> vols = [[0.26, 0.2, 0.17], [0.25, 0.2, 0.17]]
    >>> surface = jamc.Surface(times=[0.5, 1.0], strikes=[80.0, 100.0, 120.0], vols=vols)
    >>> model = jamc.LocalVol(spot=100.0, rate=0.04, vol=surface)
    """

    times: Number = array()
    strikes: Number = array(rank=2)
    vols: Number = array(rank=2)
    _: KW_ONLY
    reference: Number | None = None

    def checks(self) -> Iterator[Check]:
        yield from increasing(self, "times")
        if not self.strikes.ndim or self.strikes.shape[-1] < 2:
            raise ValueError(f"strikes must be two or more, got {self.strikes}; one makes a Curve")
        shape = (len(self.times), self.strikes.shape[-1])
        for field, shapes in (("strikes", (shape[1:], shape)), ("vols", (shape,))):
            if (given := getattr(self, field).shape) not in shapes:
                raise ValueError(
                    f"{field} must have a row for each of {shape[0]} times and an entry for each of "
                    f"{shape[1]} strikes, got shape {given}; for scattered quotes use smooth_surface"
                )
        yield from positive(self, "times", "strikes", "vols")
        yield Check("strikes", self.strikes, self.strikes[..., 1:] > self.strikes[..., :-1], "increasing")
        if self.reference is not None:
            yield from positive(self, "reference")

    def _strikes_at(self, spot: Array) -> Array:
        """A row for each expiry."""
        scale = 1.0 if self.reference is None else spot / self.reference
        return jnp.broadcast_to(self.strikes * scale, self.vols.shape)


def around_the_spot(field: str, strikes: Number, spot: Number) -> Check:
    near = (strikes.min() < _FAR_FROM_SPOT * spot) & (spot < _FAR_FROM_SPOT * strikes.max())
    return Check(
        field,
        strikes,
        near,
        "around the spot, and in its units; for shares of it, a Surface takes reference=1",
    )
