"""What a model is, and what it hands to the contracts."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.checks import Check
from .._core.kernels import searchsorted
from .._core.numerics import ROUNDING, Number
from .._market.curve import Curve, parallel_slope

# Times closer than this fraction of the maturity are one and the same.
SAME_TIME = ROUNDING
# The most that a model may add to the timeline.
MAX_STEPS = 4096

# Picks from an array laid out by date: all of it, today's row, or each path's stopping date.
At = Callable[[Array], Array]


class YieldCurve(NamedTuple):
    """Interest rates of every maturity along the paths.

    Attributes:
        log_bonds: `log_bonds(at, maturities)` is the logarithm of the price of zero-coupon bonds, on the
            dates that `at` picks. Each has a row of maturities, none before it. The shapes are (dates, bonds)
            and (dates, bonds, paths).
        spread: `spread(times)` is what the projection curve has accrued by then, over the discount curve.
        in_state: Whether `Market.state` tells all of the curve. If not, a rate adds itself to the state.
    """

    log_bonds: Callable[[At, Array], Array]
    spread: Callable[[Array], Array] | None = None
    in_state: bool = True


class Survival(NamedTuple):
    """A name whose default would end the contract. The paths are those on which it has not defaulted.

    Attributes:
        probability: That it has survived until each date, given the path.
        left: By asset, the share of its spot that the default would leave; `None` for all of each.
    """

    probability: Array
    left: Array | None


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
        variance: For continuous barriers, the variance with which `log_spot`, or without it `spot`,
            diffuses over each step: (dates, paths), or (dates, assets, assets, paths). Its last axis may
            have length 1. If it is left out, it is found by differentiating the model.
        jump: The part of each step's move in the same quantity that came by jumps: (dates, paths), or (dates,
            assets, paths).
        skew: If the volatility depends on that quantity, the slope of its logarithm over each step:
            (dates, paths), or (dates, assets, paths). `variance` is then that halfway along the step.
        asset_vols: For several assets whose volatilities move by themselves, those: the shape of `spot`.
        curve: The whole curve of interest rates, which forward and swap rates read.
        currencies: Under `CrossAsset`, the rates of each currency that is read, as a market with no spot.
        survivals: Under `CrossAsset`, one for each name in the contract's `OnDefault` clauses.
        rate: If interest is certain and there is no `curve`, the zero rate or its `Curve`. A lag reads it.

    >>> import jamc, numpy as np
    >>> times, spots = np.array([0.0, 0.5, 1.0]), np.array([[100.0, 100.0], [108.0, 95.0], [112.0, 91.0]])
    >>> market = jamc.Market(spots, discount=np.exp(-0.05 * times)[:, None])
    >>> market.spot.shape, market.discount.shape  # today and two dates, on two paths
    ((3, 2), (3, 1))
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
    variance: Array | None = None
    jump: Array | None = None
    skew: Array | None = None
    asset_vols: Array | None = None
    curve: YieldCurve | None = None
    currencies: tuple["Market", ...] = ()
    survivals: tuple[Survival, ...] = ()
    rate: Number | Curve | None = None


class Motion(NamedTuple):
    """Today's short rate, and the drift and the variance of the spot per year."""

    rate: Array
    drift: Array
    variance: Array


@runtime_checkable
class Model(Protocol):
    """A pytree of parameters that turns standard normals into paths. It may add any of `ModelExtras`."""

    def factors(self, dates: int) -> int:
        """How many normals each step needs. The first should be the one that moves the spot most."""

    def simulate(self, times: Array, normals: Array) -> Market:
        """Paths from `times[0]`, given normals of shape (dates, factors, paths).

        What is known at `times[k]` may depend on `normals[:k]` only. A step may have zero length.
        """


class ModelExtras(Protocol):
    """The members that a model may leave out, with what stands in for each.

    Attributes:
        spot: Today's price, from which `Market.spot` starts. Delta and gamma are taken in it.
        event_times: Times such as ex-dates. The timeline holds each twice: just before, and just after.
        pillar_times: Times at which its curves bend. They are rows, if anything happens between the dates.
        timeline_steps: The timeline has no step longer than the maturity over this number.
        timeline_power: Those steps are even in time to this power. Under 1, the early ones are shorter.
        timeline_tapers: Whether they also shrink toward each of the contract's times.
        bridge_steps: As `timeline_steps`, where a barrier is continuous and exercise is not. Zero is
            for a spot whose logarithm is a Brownian motion, for which one bridge is exact.
        hedged_factors: How many of the leading factors the control hedges, to second order.
        spot_direction: A unit vector over the leading factors along which the spot rises, as nearly
            lognormally as possible. The jumps of a payoff are integrated along it.
        step_cost: How many normals could be drawn in the time that a step takes. It lowers default sizes.
        curve_end: The last maturity that `Market.curve` knows.
        tables_follow_spot: Whether `tabulate_steps` reads the spot. Gamma then refits the boundary.
        may_be_padded: Whether more steps of no length, today, change nothing in its paths or its state. A
            book then adds some, so that trades with different numbers of dates share a compiled program.
    """

    spot: Number | None = None
    event_times: Number = np.zeros(0)
    pillar_times: Number = np.zeros(0)
    timeline_steps: int = 0
    timeline_power: float = 1.0
    timeline_tapers: bool = False
    bridge_steps: int = 32
    hedged_factors: int = 1
    spot_direction: Number = (1.0,)
    step_cost: int = 0
    curve_end: float | None = None
    tables_follow_spot: bool = True
    may_be_padded: bool = False

    def tabulate_steps(self, times: Array) -> Any:
        """What is costly and the same on all paths. It is worked out once, and `simulate` gets it third."""
        return None

    def term_checks(self, maturity: Number) -> Iterable[Check]:
        """What the model requires of the contract's maturity."""
        return ()

    def step_bias(self, times: Array) -> Array | None:
        """About how far these steps put a price off, as a share of its payoff's standard deviation."""
        return None

    def european_price(
        self, maturity: Array, strike: Number, sign: float
    ) -> tuple[Array, Array | None] | None:
        """Today's price of a call (sign 1) or put (-1) and a bound on its error, for a control.

        The bound is `None` for a formula that is exact, and has exact slopes.
        """
        return None

    def spot_motion(self) -> Motion | None:
        """If the model is a diffusion of one spot and nothing else."""
        return None

    def vega(self, slopes: Any) -> Array | None:
        """From the model with each field holding its derivative, behind two leading axes."""
        return parallel_slope(getattr(slopes, "vol", None))

    def rate_slope(self, slopes: Any) -> Array | None:
        """Rho, likewise."""
        return parallel_slope(getattr(slopes, "rate", None))


def discounts(market: Market, between: bool = False) -> Array:
    """Today's value of 1 paid on each row, or halfway to it."""
    discount = jnp.reshape(market.discount, (len(market.discount), -1))
    return jnp.sqrt(jnp.concatenate([discount[:1], discount[:-1]]) * discount) if between else discount


def in_currency(market: Market, currency: int | None) -> Market:
    """The rates of that currency, or of the values' own, free of any default."""
    return market.currencies[currency or 0] if market.currencies else market


def last_at(rising: Array, times: Number, horizon: Array) -> Array:
    """For each of `times`, the index of the last of `rising` that is no later, rounding apart."""
    return searchsorted(rising, times + 2 * SAME_TIME * horizon, side="right") - 1
