"""What a model is, and what it hands to the contracts."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from jax import Array

from .._numerics import Number

# Times closer than this fraction of the maturity differ only by rounding.
SAME_TIME = 1e-6

# Picks from an array laid out by date: all of it, today's row, or each path's stopping date.
At = Callable[[Array], Array]


class Market(NamedTuple):
    """Simulated paths. Arrays have today and every date on the first axis, and paths on the last.

    Attributes:
        spot: Shape (dates + 1, paths), or (dates + 1, assets, paths); `None` for a model of rates alone.
        discount: Today's value of 1 paid at each date; its last axis may have length 1.
        state: What else, besides the spot, the future depends on: a few arrays such as the variance.
        log_spot: The logarithm of a positive spot; the boundary is fitted better in it.
        shocks: Arrays of shape (dates, paths) with zero mean given the past, which the control hedges with.
            The first factor is always among the hedges and need not be listed.
        asset_shocks: For several assets, the standard normal that moves each: (dates, assets, paths).
        likelihood: A weight on each path up to each date, for parameters with no pathwise derivative.
        european: `european(at, strike, sign)` is the value, at the dates that `at` picks, of the European
            call (sign 1) or put (sign -1) that expires on the last date.
        bond: `bond(maturity)` is the price at each date of a zero-coupon bond.
    """

    spot: Array | None
    discount: Array
    state: tuple[Array, ...] = ()
    log_spot: Array | None = None
    shocks: tuple[Array, ...] = ()
    asset_shocks: Array | None = None
    likelihood: Array | None = None
    european: Callable[[At, Number, float], Array] | None = None
    bond: Callable[[Number], Array] | None = None


class Model(Protocol):
    """A pytree of parameters that turns standard normals into paths."""

    def factors(self, dates: int) -> int:
        """How many normals each step needs. The first should be the one that moves the spot most."""

    def simulate(self, times: Array, normals: Array) -> Market:
        """Paths from `times[0]`, given normals of shape (dates, factors, paths).

        What is known at `times[k]` may depend on `normals[:k]` only. A step may have zero length.
        """
