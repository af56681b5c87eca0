"""The parts of a market that some trades read: the model made of those, and the way back to their names."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from ..._core.checks import Check, namespace
from ..._core.flat import numbers_of, with_numbers
from ..._core.names import unknown
from ..._core.numerics import Number, frozen
from ..._market.curve import short_end
from ..._market.surface import Surface
from ..equity.black_scholes import BlackScholes
from ..equity.carry import MAX_ASSETS
from ..equity.heston import Heston
from ..equity.local_vol import LocalVol
from ..equity.square_root import StochasticVol
from ..market import Model
from ..rates.hull_white import HullWhite
from .correlations import Pair
from .dynamics import Default, Futures, Traded
from .hybrid import Hybrid
from .model import CrossAsset
from .noises import is_gaussian
from .parts import Asset, Commodity, surface_of
from .room import room_for_rates


class Reads(NamedTuple):
    """What trades name, in the order in which they do.

    Attributes:
        rates: The currencies whose interest rates they look at.
        defaults: The credits whose default ends them.
        as_vector: Whether anything needs an axis of assets, even of one.
        paid_in: The currency of all their clauses, if there is one and it is not the market's first.
    """

    underlyings: tuple[str, ...]
    rates: tuple[str, ...]
    defaults: tuple[str, ...]
    as_vector: bool
    paid_in: str | None = None

    def with_those_of(self, other: "Reads") -> "Reads":
        """For trades on common paths, which are in the first currency."""
        return Reads(
            _distinct(*self.underlyings, *other.underlyings, *filter(None, (self.paid_in, other.paid_in))),
            _distinct(*self.rates, *other.rates),
            _distinct(*self.defaults, *other.defaults),
            self.as_vector or other.as_vector,
        )


class Selection(NamedTuple):
    """The names behind each list of a `Hybrid`. Its defaults are the `weighted` ones, then the `drawn`."""

    underlyings: tuple[str, ...]
    quantos: tuple[str, ...]
    currencies: tuple[str, ...]
    weighted: tuple[str, ...]
    drawn: tuple[str, ...]
    reads: Reads

    @classmethod
    def of(cls, market: CrossAsset, reads: Reads) -> "Selection":
        for kind, names, known in (
            ("underlying", reads.underlyings, market._underlyings),
            ("currency", reads.rates, market.currencies),
            ("credit", reads.defaults, market.credits),
        ):
            if (name := next((name for name in names if name not in known), None)) is not None:
                raise unknown(kind, name, known)
        stocks = (name for name in reads.defaults if market.credits[name].elasticity is not None)
        named = _distinct(*reads.underlyings, *stocks)
        of_underlyings = (name if name in market.currencies else market._currency_of(name) for name in named)
        currencies = _distinct(market._first_currency, *of_underlyings, *reads.rates)
        at_home = {market._currency_of(x) for x in named} | set(reads.rates)
        if reads.paid_in and at_home <= {reads.paid_in}:
            # Valued where it lives, it needs no paths of the exchange rate, whose noise would blur its rules.
            currencies = (reads.paid_in,)
        elif reads.paid_in:
            named, currencies = _distinct(*named, reads.paid_in), _distinct(*currencies, reads.paid_in)
        quantos = tuple(x for x in currencies[1:] if x not in named and is_gaussian(market.currencies[x].vol))
        underlyings = _distinct(*named, *(name for name in currencies[1:] if name not in quantos))
        if len(underlyings) > MAX_ASSETS:
            raise ValueError(f"a trade may read {MAX_ASSETS} underlyings, got {len(underlyings)}")
        credits = (name for name in underlyings if name in market.credits and name not in reads.defaults)
        drawn = tuple(name for name in credits if market.credits[name]._drops)
        return cls(underlyings, quantos, currencies, reads.defaults, drawn, reads)

    @property
    def is_vector(self) -> bool:
        return self.reads.as_vector or len(self.underlyings) > 1

    def pairs(self, market: CrossAsset) -> list[Pair]:
        motions = (*self.underlyings, *self.quantos, *market._stochastic_rates(list(self.currencies)))
        return list(itertools.combinations(motions, 2))

    def model(self, market: CrossAsset) -> Model:
        """Each of its numbers is one of the market's, or zero. The common cases have models of their own."""
        hybrid = self._hybrid(market)
        if len(self.currencies) > 1 or hybrid.defaults or self.is_vector or hybrid.unit is not None:
            return hybrid
        (rate,), asset = hybrid.rates, market.assets.get(self.underlyings[0]) if self.underlyings else None
        if isinstance(rate, HullWhite):
            return hybrid if self.underlyings else rate
        if asset is None or self.reads.rates:
            return hybrid
        vol, carry = asset.vol, (asset.dividend_yield, asset.cash_dividends)
        if isinstance(vol, Surface):
            return LocalVol(asset.spot, rate, vol, *carry, steps=market.steps)
        if not isinstance(vol, StochasticVol):
            return BlackScholes(asset.spot, rate, vol, *carry)
        if vol.surface is None and market.steps == Heston._STEPS:
            return Heston(asset.spot, rate, vol.v0, vol.kappa, vol.theta, vol.xi, vol.rho, *carry)
        return hybrid

    def term_checks(self, market: CrossAsset, maturity: Number) -> Iterator[Check]:
        """What the surfaces that are read must meet, under their names."""
        hybrid = self._hybrid(market)
        for number, traded in hybrid.traded.items():
            if surface_of(traded.vol) is not None:
                checks = [
                    *hybrid.local_vol(number).term_checks(maturity),
                    *room_for_rates(hybrid, number, maturity),
                ]
                yield from (x._replace(field=f"the {x.field} of {self.underlyings[number]}") for x in checks)

    def in_market(self, market: CrossAsset, slopes: Any) -> CrossAsset:
        """From the model with a slope in place of each number, the market likewise: zero where not read."""
        return with_numbers(market, Origins.of(self, numbered(market)).in_market(numbers_of(slopes)))

    def _hybrid(self, market: CrossAsset) -> Hybrid:
        parts = [market._underlying(name) for name in self.underlyings]
        spots = [_front(x) if isinstance(x, Commodity) else x.spot for x in parts]
        return Hybrid(
            spot=namespace(*spots).stack(spots) if self.is_vector else next(iter(spots), None),
            underlyings=tuple(self._anonymous(market, name) for name in self.underlyings),
            quantos=tuple(self._anonymous(market, name) for name in self.quantos),
            rates=tuple(market.currencies[name].rate for name in self.currencies),
            defaults=tuple(self._default(market, name) for name in (*self.weighted, *self.drawn)),
            correlation=market.correlation.among(self.pairs(market)),
            reads_rates=bool(self.reads.rates),
            steps=market.steps,
            particles=market.particles,
            unit=market.currencies[self.currencies[0]].spot,
        )

    def _anonymous(self, market: CrossAsset, name: str) -> Any:
        part, currency = market._underlying(name), self.currencies.index(market._currency_of(name))
        if isinstance(part, Commodity):
            return Futures(
                _front(part), part.forward, part.vol, part.mean_reversion, part.correlation, currency
            )
        if isinstance(part, Asset):
            return Traded(part.vol, part.dividend_yield, part.cash_dividends, currency)
        return Traded(part.vol, None, np.zeros(0, np.float32), currency, self.currencies.index(name))

    def _default(self, market: CrossAsset, name: str) -> Default:
        credit = market.credits[name]
        bears_on_stock = name in market.assets and name in self.underlyings
        stock = self.underlyings.index(name) if bears_on_stock else None
        return Default(
            credit.hazard, credit.drop, credit.elasticity, credit.reference, stock, name in self.drawn
        )


class Origins(NamedTuple):
    """For each number of a selection's model, its place among the market's `total`; or -1 if it is a zero."""

    places: np.ndarray
    total: int

    @classmethod
    def of(cls, selection: Selection, numbered_market: CrossAsset) -> "Origins":
        count = sum(map(np.size, jax.tree.leaves(numbered_market)))
        return cls(numbers_of(selection.model(numbered_market)).astype(int) - 1, count)

    def in_model(self, numbers: np.ndarray) -> np.ndarray:
        """From the market's, along the last axis."""
        return np.where(self.places < 0, 0.0, numbers[..., self.places])

    def in_market(self, slopes: Number) -> Number:
        """From those in the model's numbers; zero where it reads none."""
        # Of two entries with one origin the later prevails: a commodity's forward, and not its spot.
        sources = np.full(self.total + 1, -1)
        sources[self.places] = np.arange(len(self.places))
        return (xp := namespace(slopes)).append(slopes, xp.zeros(1, slopes.dtype))[sources[:-1]]


def numbered(market: CrossAsset) -> CrossAsset:
    """With 1, 2, ... for its numbers."""
    return with_numbers(market, 1.0 + np.arange(sum(map(np.size, jax.tree.leaves(market)))))


def _distinct(*names: str) -> tuple[str, ...]:
    return tuple(dict.fromkeys(names))


def _front(commodity: Commodity) -> Number:
    return frozen(short_end(commodity.forward)).reshape(())
