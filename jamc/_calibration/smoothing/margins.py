"""The no-arbitrage margins of the volatilities at the knots, and their sparse Jacobian."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.sparse import csr_array

from ..._core.compiling.whole import compiled
from ..._market.surface import Surface
from ..._models.equity.smile.arbitrage import REACH, trial_margins
from ..._models.equity.smile.forward import Carry
from ..._models.equity.smile.smiles import Smiles

# Margins hold this much further out than a model checks, and strikes stay this far above the dividend floor.
SAFETY_FACTOR = 1.2
# Targets for the density over the lognormal one, and for the forward variance over the mean variance so far.
_DENSITY_MARGIN, _CALENDAR_MARGIN = 0.05, 0.02
# In log volatility.
_BUMP = 1e-7


class Shortfalls(NamedTuple):
    """How far each margin is below its target, as a share of it; negative where the target is met.

    `values` and `in_reach` have the shape (expiries, margins), and `wing_slopes` is that of `Smiles`.
    """

    values: np.ndarray
    in_reach: np.ndarray
    wing_slopes: np.ndarray


class Constraints(NamedTuple):
    """On the log volatilities at the times and strikes of `grid`."""

    grid: Surface
    carry: Carry

    def shortfalls(self, log_vols: np.ndarray) -> Shortfalls:
        return Shortfalls(*map(np.asarray, _shortfalls(log_vols, self.grid, self.carry)))

    def jacobian(self, log_vols: np.ndarray, chosen: np.ndarray) -> csr_array:
        """Of the shortfalls in the mask `chosen`: (chosen, knots).

        By forward differences, since compiling the derivative takes longer than all the fit. Expiries that no
        margin reads together are bumped together (Curtis, Powell and Reid's colouring).
        """
        here, (_, strikes) = self.shortfalls(log_vols), self.grid.vols.shape
        colours, read = _colouring(here.wing_slopes)
        places = np.flatnonzero(chosen)
        base, slopes = here.values.take(places), np.empty((read.shape[1], strikes, len(places)))
        for colour, strike in np.ndindex(slopes.shape[:2]):
            bump = _BUMP * np.outer(colours == colour, np.arange(strikes) == strike).ravel()
            slopes[colour, strike] = (self.shortfalls(log_vols + bump).values.take(places) - base) / _BUMP
        columns = read[places // chosen.shape[1], :, None] * strikes + np.arange(strikes)
        starts = np.arange(len(places) + 1) * read.shape[1] * strikes
        entries = slopes.transpose(2, 0, 1).ravel(), columns.ravel(), starts
        return csr_array(entries, shape=(len(places), len(log_vols)))


def _colouring(wing_slopes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each expiry's colour, and the expiry of each colour that its margins read (the first, if none).

    They read its own smile and the one before, whose wings bend according to the one before that. Each wing
    takes its slope from the steepest so far, which may be any earlier expiry's. So five colours are enough.
    """
    expiries = np.arange(len(wing_slopes))
    is_steepest = np.diff(wing_slopes, axis=0, prepend=0.0) > 0
    steepest = np.maximum.accumulate(np.where(is_steepest, expiries[:, None], 0))
    colours, read = np.zeros_like(expiries), np.zeros((len(expiries), 5), int)
    for expiry in expiries[1:]:
        oldest = max(expiry - 2, 0)
        others = [expiry - 1, oldest, *steepest[oldest]]
        colours[expiry] = min(set(range(read.shape[1])) - set(colours[others]))
        read[expiry, colours[[expiry, *others]]] = expiry, *others
    return colours, read[:, : colours.max() + 1]


@compiled
def _shortfalls(log_vols: Array, grid: Surface, carry: Carry) -> tuple[Array, Array, Array]:
    smiles = Smiles.of(
        Surface(grid.times, grid.strikes, jnp.exp(log_vols).reshape(grid.vols.shape)), carry, 0
    )
    (calendar, butterfly), too_far = trial_margins(smiles, SAFETY_FACTOR * REACH)
    goal = _CALENDAR_MARGIN * jnp.diff(grid.times, prepend=0.0) / grid.times
    shares = jnp.concatenate([calendar / goal[:, None], *(butterfly / _DENSITY_MARGIN)], axis=1)
    return 1 - shares, ~jnp.concatenate([too_far.calendar, *too_far.butterfly], axis=1), smiles.wing_slopes
