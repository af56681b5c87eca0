"""A volatility that depends on time and on the spot, and so gives back a whole smile."""

import functools
from collections.abc import Iterator
from dataclasses import KW_ONLY
from typing import ClassVar, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from ..._core.checks import Check, is_traced, require_count, stacked
from ..._core.compiling.whole import compiled
from ..._core.numerics import Number, frozen, matmul
from ..._core.pytree import Parameters, array, group, pytree, static
from ..._market.curve import Curve, growth
from ..._market.surface import Surface, around_the_spot
from ..correlation import as_matrix, covariances, loadings
from ..market import MAX_STEPS, Market
from .black import black
from .carry import Equity, asset_checks, ex_steps
from .smile import arbitrage
from .smile.forward import FLOORS_TO_A_STRIKE, Carry, Forward, of_the_spot
from .smile.smiles import Smiles
from .smile.steps import Steps, halfway, step_bias

# In deviations of the forward: a quote within this may not be left out for lying near the floor.
_MUST_REPRICE = 2.0


class _Tables(NamedTuple):
    steps: Steps
    forward: Forward
    mixing: Array


class _Verdict(NamedTuple):
    """Whether the dividends leave anything, and whether each quote is clear of each fault."""

    solvent: Array
    above_floor: Array
    calendar: Array
    butterfly: Array


@pytree
class LocalVol(Parameters, Equity):
    """Local volatility, which fits a smile.

    dS / S = (rate - dividend_yield) dt + sigma(t, S) dW, with Dupire's sigma for the surface `vol`.

    The model gives back the surface's European prices, with any curves and cash dividends. Its gradient in
    `vol.vols` is the vega of each quote. Delta holds the quotes fixed: by strike, or by moneyness if the
    surface has a `reference`. Theta holds sigma fixed. A surface that allows arbitrage is refused.

    Attributes:
        vol: A `Surface` for all the assets, or a list with one for each.
        steps: How many steps are added to the contract's dates. They are shortest near today and
            just before each date.

    The other fields are those of `BlackScholes`.

    >>> import jamc, jax
    >>> surface = jamc.Surface([0.5, 1.0], [80.0, 100.0, 120.0], [[0.26, 0.2, 0.17], [0.25, 0.2, 0.17]])
    >>> put = jamc.Option(jamc.Put(90.0), jamc.Bermudan(1.0, 12))
    >>> print(f"{jamc.price(jax.random.key(0), put, jamc.LocalVol(100.0, 0.04, surface)).value:.1f}")
    3.3
    """

    spot: Number = array()
    rate: Number | Curve = array(rank=0)
    vol: Surface | tuple[Surface, ...] = group()
    dividend_yield: Number | Curve = array(0.0)
    cash_dividends: Number = array((), rank=2)
    correlation: Number | None = array(None, rank=2)
    _: KW_ONLY
    steps: int = static(64)

    # A smile is steepest at the short end. On an index's, this power leaves the least bias for the steps.
    timeline_power: ClassVar[float] = 0.4
    # A payoff's kink tells close quotes apart only in the moments before its date.
    timeline_tapers: ClassVar[bool] = True
    may_be_padded: ClassVar[bool] = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.vol, list):
            object.__setattr__(self, "vol", tuple(self.vol))

    @property
    def timeline_steps(self) -> int:
        return self.steps

    @property
    def step_cost(self) -> int:
        return 4 * self.spot.size

    @property
    def _surfaces(self) -> tuple[Surface, ...]:
        """One for each asset."""
        return self.vol if isinstance(self.vol, tuple) else (self.vol,) * self.spot.size

    def checks(self) -> Iterator[Check]:
        require_count("steps", self.steps, 1, MAX_STEPS)
        yield from asset_checks(self.spot, self.correlation)
        yield from super().checks()
        if not all(isinstance(surface, Surface) for surface in self._surfaces):
            raise ValueError(f"vol must be a Surface, got {self.vol}; for one with no smile use BlackScholes")
        if len(self._surfaces) != self.spot.size:
            raise ValueError(
                f"vol must be one Surface or {self.spot.size}, one for each asset, got {len(self._surfaces)}"
            )
        for asset, surface in enumerate(self._surfaces):
            spot = self.spot.reshape(-1)[asset] if surface.reference is None else surface.reference
            yield around_the_spot(f"{self._name_of(asset)}.strikes", surface.strikes, spot)

    def term_checks(self, maturity: Number) -> Iterator[Check]:
        for asset, surface in enumerate(self._surfaces):
            # A concrete surface gets an error that names its quotes, under a caller's `jit` too.
            with jax.ensure_compile_time_eval():
                verdict = _verdict(*frozen((surface, self._carry(maturity))), asset)
            yield Check("cash_dividends", None, verdict.solvent, "worth less than the spot")
            for clear, requirement in (
                (
                    verdict.above_floor,
                    "struck well above the cash dividends to come (give late ones as a yield)",
                ),
                (verdict.calendar, "free of calendar arbitrage (smooth_surface repairs it)"),
                (verdict.butterfly, "free of butterfly arbitrage (smooth_surface repairs it)"),
            ):
                faults = None if is_traced(clear) else f"a fault at {arbitrage.named(frozen(surface), clear)}"
                yield Check(self._name_of(asset), faults, clear, requirement)

    def _name_of(self, asset: int) -> str:
        return f"vol[{asset}]" if isinstance(self.vol, tuple) else "vol"

    def factors(self, dates: int) -> int:
        return self.spot.size

    def vega(self, slopes: "LocalVol") -> Array:
        if isinstance(slopes.vol, Surface):
            return slopes.vol.vols.sum(axis=(-2, -1))
        return jnp.stack([surface.vols.sum(axis=(-2, -1)) for surface in slopes.vol], axis=-1)

    def step_bias(self, times: Array) -> Array:
        return step_bias(self.tabulate_steps(times).steps.steepness.max(), self.steps)

    def european_price(self, maturity: Array, strike: Number, sign: float) -> tuple[Array, None] | None:
        if self.spot.ndim:
            return None
        carry = self._carry(maturity)
        risky, floor = (x[0, 0] for x in carry.forward(maturity[None]))
        k = Forward(risky, floor).log_moneyness(strike)
        deviation = jnp.sqrt(Smiles.of(self._surfaces[0], carry, 0).variance(maturity, k))
        discount = jnp.exp(-growth(self.rate, jnp.append(0.0, maturity))[1, 0])
        return discount * black(risky, strike - floor, -k, deviation, sign), None

    def _carry(self, maturity: Number) -> Carry:
        until = functools.reduce(jnp.maximum, (surface.times[-1] for surface in self._surfaces), maturity)
        return Carry.of(self.spot, self.rate, self.dividend_yield, self.cash_dividends, until)

    @jax.jit
    def tabulate_steps(self, times: Array) -> _Tables:
        carry, surfaces = self._carry(times[-1]), self._surfaces

        def steps_of(surface: Surface, asset: Array | int) -> Steps:
            return Steps.of(Smiles.of(surface, carry, asset), times)

        forms = {
            (surface.strikes.shape, surface.vols.shape, surface.reference is None) for surface in surfaces
        }
        if len(forms) == 1:
            steps = jax.vmap(steps_of)(stacked(surfaces), jnp.arange(len(surfaces)))
        else:
            steps = stacked([steps_of(surface, asset) for asset, surface in enumerate(surfaces)])
        mixing = loadings(as_matrix(self.correlation, self.spot.size))
        return _Tables(steps, carry.forward(times, ex_steps(self.event_times, times)[1]), mixing)

    def simulate(self, times: Array, normals: Array, tables: _Tables | None = None) -> Market:
        steps, forward, mixing = tables or self.tabulate_steps(times)
        shocks = matmul(mixing[None], normals) if self.spot.ndim else normals
        # Zero, but it moves as time passes with the spot held.
        start = Forward(forward.risky[0], forward.floor[0]).log_moneyness(self.spot)
        x, deviation, skew = steps.walk(start - frozen(start), shocks)

        risky, floor = (part[..., None] for part in forward)
        today = jnp.reshape(self.spot, (1, -1, 1))
        # In this form today's spot is the given one to the last bit, as a level that it stands on needs.
        spot = jnp.where(jnp.arange(len(times))[:, None, None] == 0, today, floor + risky * jnp.exp(x))
        log_spot = jnp.log(spot) if self.cash_dividends.size else jnp.log(risky) + x

        deviation = halfway(deviation, skew, jnp.diff(x, axis=0))
        if self.cash_dividends.size:
            deviation, skew = of_the_spot(deviation, skew, floor / spot)
        market = Market(spot, jnp.exp(-growth(self.rate, times)), log_spot=log_spot, rate=self.rate)
        if not self.spot.ndim:
            market = market._replace(spot=spot[:, 0], log_spot=log_spot[:, 0])
            return market._replace(variance=deviation[:, 0] ** 2, skew=skew[:, 0])
        variance = covariances(deviation, as_matrix(self.correlation, self.spot.size))
        return market._replace(asset_shocks=shocks, variance=variance, skew=skew)


@compiled
def _verdict(surface: Surface, carry: Carry, asset: Array) -> _Verdict:
    smiles, forward = Smiles.of(surface, carry, asset), carry.forward(surface.times).of_asset(asset)
    strikes = surface._strikes_at(carry.spots[asset])
    deviations = jnp.log(forward.level / strikes) / (surface.vols * surface.times[:, None] ** 0.5)
    above_floor = (strikes > FLOORS_TO_A_STRIKE * forward.floor) | (deviations > _MUST_REPRICE)
    return _Verdict((forward.risky > 0).all(), above_floor, *arbitrage.Margins.of(smiles).by_quote().clear)
