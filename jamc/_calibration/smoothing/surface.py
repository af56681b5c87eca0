"""`smooth_surface`, and its report."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from ..._core.checks import any_traced, as_floats, checks_of, enforce
from ..._core.compiling.stages import stage
from ..._core.compiling.whole import compiled
from ..._core.date_types import refuse_dates
from ..._core.doubts import PERCENT_FROM, warn_of_percentages
from ..._core.numerics import Number
from ..._core.pytree import pytree
from ..._market.curve import Curve, time_spent
from ..._market.surface import Surface, around_the_spot
from ..._models.equity.black_scholes import BlackScholes
from ..._models.equity.local_vol import LocalVol
from ..._models.equity.smile.arbitrage import quote_name
from ..._models.equity.smile.forward import FLOORS_TO_A_STRIKE, Carry, Forward
from ..._models.equity.smile.smiles import Smiles
from .fit import fit_knots
from .interpolation import QuoteSlopes
from .knots import Knots, pillars_for
from .margins import SAFETY_FACTOR, Constraints
from .ssvi import Ssvi

MAX_QUOTES = 20_000
# A quote of more than this is in percent.
_HIGHEST_VOL = PERCENT_FROM["vol"]
# JAX takes the quotes so many at a time, so that one program serves any number of them.
_CHUNK = 1024
_MOVES_SHOWN = 5


@pytree
class SmoothedSurface:
    """A `surface` for `LocalVol`, and what became of each quote. Arrays have the shape of the quotes.

    Attributes:
        times, strikes, vols: The quotes as they were given.
        moves: The surface's volatility at each, less the quote; NaN where there was none.

    >>> import jamc
    >>> vols = [[0.26, 0.2, 0.17], [0.25, 0.2, 0.17]]
    >>> smoothed = jamc.smooth_surface([0.5, 1.0], [80.0, 100.0, 120.0], vols, spot=100.0, rate=0.04)
    >>> print(smoothed.moves.shape, abs(smoothed.moves).max() < 0.01)
    (2, 3) True
    """

    surface: Surface
    times: np.ndarray
    strikes: np.ndarray
    vols: np.ndarray
    moves: np.ndarray
    _slopes: QuoteSlopes

    def quote_vegas(self, vegas: Number) -> np.ndarray:
        """From vegas in `surface.vols` to vegas in the quotes, with the amount of smoothing held fixed."""
        if np.shape(vegas) != self.surface.vols.shape:
            raise ValueError(f"vegas must have the shape of surface.vols, got {np.shape(vegas)}")
        return self._slopes.to_quotes(np.asarray(vegas), np.asarray(self.surface.times), self.times)

    def __repr__(self) -> str:
        points = 100 * self.moves
        count, size = np.isfinite(points).sum(), np.sqrt(np.nanmean(points**2))
        largest = np.argsort(-np.abs(points), axis=None)[: min(_MOVES_SHOWN, count)]
        lines = [f"{count} quotes moved by {size:.2f} volatility points, root mean square; the most:"]
        for index in zip(*np.unravel_index(largest, points.shape), strict=True):
            lines.append(
                f"  {quote_name(index, self.times[index], self.strikes[index])}: {points[index]:+.2f}"
            )
        return "\n".join(lines)


def smooth_surface(
    times: Number,
    strikes: Number,
    vols: Number,
    *,
    spot: Number,
    rate: Number | Curve,
    dividend_yield: Number | Curve = 0.0,
    cash_dividends: Number = (),
    weights: Number | None = None,
) -> SmoothedSurface:
    """A smooth surface, free of arbitrage, that is as near to the quotes as their noise allows.

    The forwards must be those of the model that it is for. It runs in SciPy, and cannot be traced.

    Args:
        times, strikes, vols: An entry for each quote, in any order; or a grid, as for a `Surface`. A
            volatility of NaN stands for no quote.
        weights: One for each quote, such as 1 / spread**2. Equal by default.

    >>> import jamc
    >>> vols = [[0.26, 0.2, 0.17], [0.25, 0.2, 0.17]]
    >>> smoothed = jamc.smooth_surface([0.5, 1.0], [80.0, 100.0, 120.0], vols, spot=100.0, rate=0.04)
    >>> model = jamc.LocalVol(spot=100.0, rate=0.04, vol=smoothed.surface)
    """
    forwards = BlackScholes(spot, rate, 0.0, dividend_yield, cash_dividends)
    if any_traced((times, strikes, vols, weights, forwards)):
        raise ValueError("smooth_surface cannot be traced; differentiate in its surface, and see quote_vegas")
    enforce(checks_of("market", as_floats("market", forwards)))
    if np.ndim(forwards.spot):
        raise ValueError(f"spot must be one number, got {spot}; smooth each asset's quotes by themselves")
    times, strikes, vols, weights = _quotes(times, strikes, vols, weights)
    places = np.flatnonzero(np.isfinite(vols) & (weights > 0))
    if not 1 <= len(places) <= MAX_QUOTES:
        raise ValueError(
            f"there must be 1 to {MAX_QUOTES:,} quotes with a vol and a weight, got {len(places):,}"
        )
    # In the order of time, neighbouring quotes read the same knots.
    used = np.unravel_index(places[np.argsort(times.take(places), kind="stable")], vols.shape)
    enforce([around_the_spot("strikes", strikes[used], forwards.spot)])
    warn_of_percentages({"rate": forwards.rate, "dividend_yield": forwards.dividend_yield})

    # The search needs float64, which only a CPU is sure to have. `jax.devices` lists other hosts' too.
    with jax.enable_x64(True), jax.default_device(jax.local_devices(backend="cpu")[0]):
        market = as_floats("", forwards)
        carry = _carry(
            market.spot, market.rate, market.dividend_yield, market.cash_dividends, times[used].max()
        )
        surface, slopes = _fitted(carry, times[used], strikes[used], vols[used], weights[used])
        moves = _in_chunks(partial(_vols_at, surface, carry), times, strikes) - vols
    model = as_floats("", LocalVol(spot, rate, surface, dividend_yield, cash_dividends))
    is_free = all(np.all(check.holds) for check in model.term_checks(model.vol.times[-1]))
    if not (is_free and np.isfinite(moves[used]).all()):
        raise ValueError(
            "no surface near these quotes is free of arbitrage; check the spot and the dividends"
        )
    pulls = np.zeros((*vols.shape, *slopes.pulls.shape[1:]))
    pulls[used] = slopes.pulls
    return SmoothedSurface(surface, times, strikes, vols, moves, slopes._replace(pulls=pulls))


def _quotes(times: Any, strikes: Any, vols: Any, weights: Any) -> list[np.ndarray]:
    """The arguments, checked and broadcast to the shape of `vols`."""
    given = {"times": times, "strikes": strikes, "vols": vols, "weights": 1.0 if weights is None else weights}
    for name, values in given.items():
        refuse_dates(name, values)
        try:
            array = np.array(values, float)
            array = array[:, None] if name == "times" and array.ndim == 1 < np.ndim(vols) else array
            given[name] = np.broadcast_to(array, np.shape(vols) or 1)
        except (TypeError, ValueError):
            raise ValueError(f"{name} must be numbers, one for each of vols, got {values!r}") from None
    times, strikes, vols, weights = given.values()
    for name, holds, requirement in (
        ("times", (times > 0) & (times < np.inf), "positive"),
        ("strikes", (strikes > 0) & (strikes < np.inf), "positive"),
        ("vols", (vols > 0) & (vols < _HIGHEST_VOL), f"between 0 and {_HIGHEST_VOL:g}, as 0.2 is for 20%"),
        ("weights", (weights >= 0) & (weights < np.inf), "zero or more"),
    ):
        if (bad := np.argwhere(~holds & ~np.isnan(vols))).size:
            raise ValueError(
                f"{name}{bad[0].tolist()} must be {requirement}, got {given[name][tuple(bad[0])]}"
            )
    return list(given.values())


def _fitted(
    carry: Carry, times: np.ndarray, strikes: np.ndarray, vols: np.ndarray, weights: np.ndarray
) -> tuple[Surface, QuoteSlopes]:
    pillars, weights = pillars_for(times), weights / np.median(weights)
    risky, floor = (x[:, 0] for x in _forward(carry, pillars))
    if not (risky > 0).all():
        raise ValueError("cash_dividends must be worth less than the spot")
    k = np.log(strikes / _in_chunks(lambda chunk: _forward(carry, chunk).level[:, 0], times))
    with np.errstate(divide="ignore"):
        lowest = np.log(SAFETY_FACTOR * FLOORS_TO_A_STRIKE * floor / (risky + floor))
    knots = Knots.around(Ssvi.fit(pillars, times, k, vols, weights), times, k, lowest)
    grid = Surface(pillars, (risky + floor)[:, None] * np.exp(knots.k), np.zeros(knots.k.shape))
    fit = fit_knots(knots, times, k, vols, weights, Constraints(grid, carry))
    return Surface(pillars, grid.strikes, fit.vols.reshape(knots.k.shape)), fit.slopes


# As stages these run in NumPy. Called directly, each of their operations would be compiled by itself.
@stage
def _carry(*arguments: Any) -> Carry:
    return Carry.of(*arguments)


@stage
def _forward(carry: Carry, times: Any) -> Forward:
    return carry.forward(times)


def _in_chunks(function: Callable[..., Any], *arrays: np.ndarray) -> np.ndarray:
    """An elementwise function of arrays of one shape."""
    size = arrays[0].size
    chunks = zip(*(np.resize(x, (-(-size // _CHUNK), _CHUNK)) for x in arrays), strict=True)
    return np.concatenate([function(*chunk) for chunk in chunks])[:size].reshape(arrays[0].shape)


@compiled
def _vols_at(surface: Surface, carry: Carry, times: Array, strikes: Array) -> Array:
    """The surface's volatilities, interpolated as by a model without cash dividends."""
    k = jnp.log(strikes / carry.forward(times).level[:, 0])
    on_a_forward_of_1 = Surface(
        surface.times, surface.strikes / carry.forward(surface.times).level, surface.vols
    )
    growth = Smiles.of(on_a_forward_of_1, Carry.of(1.0, 0.0, 0.0, jnp.zeros(0), 0.0), 0).growth(k)
    return jnp.sqrt((time_spent(surface.times, times) * growth.value.T).sum(axis=1) / times)
