"""Where a surface allows arbitrage, and which quotes are nearest to it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ...._core.numerics import ROUNDING
from ...._market.surface import Surface
from .cumulants import LEAST_DENSITY_RATIO
from .smiles import Smiles, Variance

# In implied deviations. What lies further out has a chance of about 2 in 10,000.
REACH = 3.5
# A smile is tried at its quotes and at so many points between each two, and at these deviations beyond them.
_BETWEEN_QUOTES = 3
_BEYOND_QUOTES = np.geomspace(0.05, 8.0, 16)
# It is also tried mixed with the smile before, in these shares, as it is between their expiries.
_SHARES = np.array([0.25, 0.5, 0.75, 1.0])
_MOST_NAMED = 8


class Margins(NamedTuple):
    """By how much each smile is clear of arbitrage at some points; arrays have shape (expiries, points).

    Attributes:
        calendar: The share of w that was gained since the expiry before.
        butterfly: The least density ratio since then.
    """

    calendar: Array
    butterfly: Array

    @classmethod
    def of(cls, smiles: Smiles, reach: float = REACH) -> "Margins":
        """Points out of reach have a margin of 1."""
        margins, too_far = trial_margins(smiles, reach)
        calendar, butterfly = (jnp.where(far, 1.0, x) for x, far in zip(margins, too_far, strict=True))
        return cls(calendar, butterfly.min(axis=0))

    def by_quote(self) -> "Margins":
        """The least of each among the points that are nearest to each quote."""
        inner = self.calendar.shape[1] - 2 * len(_BEYOND_QUOTES)
        places = np.pad(np.arange(inner) / (_BETWEEN_QUOTES + 1), len(_BEYOND_QUOTES), mode="edge")
        nearest = np.floor(places + 0.5).astype(np.int32)
        return Margins(*(jax.ops.segment_min(x.T, nearest, nearest[-1] + 1).T for x in self))

    @property
    def clear(self) -> "Margins":
        return Margins(self.calendar >= -10 * ROUNDING, self.butterfly >= LEAST_DENSITY_RATIO)


def trial_margins(smiles: Smiles, reach: float) -> tuple[Margins, Margins]:
    """The margins at all the points, and whether each is out of reach.

    `butterfly` has a first axis more, for the shares in which a smile is mixed with the one before.
    """
    k = _points(smiles)
    own, shifted = smiles.at(k), smiles.at(jnp.roll(k, -1, axis=0))
    before = Variance(*(jnp.pad(x[:-1], ((1, 0), (0, 0))) for x in shifted))

    def with_reach(margin: Array, w: Array) -> tuple[Array, Array]:
        return jnp.where(w > 0, margin, -1.0), k**2 > reach**2 * jnp.abs(w)

    def butterfly(share: Array) -> tuple[Array, Array]:
        mixed = Variance(*(share * a + (1 - share) * b for a, b in zip(own, before, strict=True)))
        return with_reach(mixed.density_ratio(k), mixed.value)

    calendar = with_reach(1 - before.value / own.value, own.value)
    margins, too_far = zip(calendar, jax.vmap(butterfly)(jnp.asarray(_SHARES, float)), strict=True)
    return Margins(*margins), Margins(*too_far)


def _points(smiles: Smiles) -> Array:
    knots, (left, right) = smiles.knots, jnp.split(smiles.ends, 2, axis=1)
    shares = jnp.arange(_BETWEEN_QUOTES + 1.0)[None, None] / (_BETWEEN_QUOTES + 1)
    between = (knots[:, :-1, None] + shares * jnp.diff(knots, axis=1)[..., None]).reshape(len(knots), -1)
    to_left, to_right = (
        jnp.sqrt(w)[:, None] * jnp.asarray(_BEYOND_QUOTES, float)[None]
        for w in smiles.at(smiles.ends).value.T
    )
    return jnp.concatenate([left - to_left, between, right, right + to_right], axis=1)


def named(surface: Surface, clear: Array) -> str:
    """The quotes that are not `clear`."""
    rows, columns = np.nonzero(~np.asarray(clear))
    strikes = np.broadcast_to(surface.strikes, surface.vols.shape)
    first = zip(rows[:_MOST_NAMED], columns, strict=False)
    quotes = [quote_name((i, j), surface.times[i], strikes[i, j]) for i, j in first]
    return ", ".join(quotes) + (f" and {len(rows) - _MOST_NAMED} more" if len(rows) > _MOST_NAMED else "")


def quote_name(index: Sequence[Any], time: float, strike: float) -> str:
    return f"vols[{', '.join(map(str, index))}] (time {time:.4g}, strike {strike:.6g})"
