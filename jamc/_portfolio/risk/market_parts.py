"""Which parts of a `CrossAsset` a name's rows make. The fields that are given choose the dynamics."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._core.names import nearest
from ..._core.pytree import replaced
from ..._market.curve import Curve
from ..._market.years import DAYS_IN_A_YEAR
from ..._models.cross_asset.model import Part, rate_of
from ..._models.cross_asset.parts import Asset, Commodity, Credit, Currency
from ..._models.equity.square_root import StochasticVol
from ..._models.rates.hull_white import HullWhite
from .market_fields import CAUSES, HESTON, OF_A_CREDIT
from .market_linear import Linear
from .market_quotes import Quotes
from .market_smiles import is_smile, surface_from

_OF_RATES = ("rate", "projection", "rate_vol")
_OF_FACTORS = ("mean_reversion", "factor_correlation")
_OF_A_PRICE = ("spot", "vol", "vol_reference", *HESTON)
_OF_DIVIDENDS = ("dividend_yield", "cash_dividend")
_OF_FUTURES = ("forward", *_OF_FACTORS)

# Without its rate, one of these would pass for a stock that pays nothing.
_CURRENCY_CODES = (
    *("AUD", "BRL", "CAD", "CHF", "CNH", "CNY", "CZK", "DKK", "EUR", "GBP", "HKD", "HUF", "ILS", "INR"),
    *("JPY", "KRW", "MXN", "NOK", "NZD", "PLN", "SEK", "SGD", "TRY", "TWD", "USD", "ZAR"),
)
# A curve's pillars are after today, so a commodity's spot stands at one that is under an hour away.
_SPOT_TIME = 1e-4


def currencies_among(quotes: Mapping[str, Quotes]) -> set[str]:
    """The names that have interest, those in which prices are quoted, and the well-known codes."""
    with_interest = {name for name, own in quotes.items() if own.has(*_OF_RATES)}
    codes = {x for x in quotes.keys() & _CURRENCY_CODES if not quotes[x].has(*_OF_DIVIDENDS, *_OF_FUTURES)}
    return with_interest.union(codes, *(own.currencies for own in quotes.values()))


def report_currency(quotes: Mapping[str, Quotes], currencies: set[str]) -> str:
    """That in which the exchange rates are quoted; or, if none says, the only one that can be meant."""
    with_rates = sorted(name for name, own in quotes.items() if own.has("rate"))
    if not with_rates:
        raise ValueError("the market has no rate, such as the name USD with the field rate and a value")
    foreign = {name for name in currencies & quotes.keys() if _has_exchange_rate(quotes[name])}
    quoted_in = {currency: name for name in sorted(foreign) for currency in quotes[name].currencies}
    if len(quoted_in) > 1:
        listed = " and ".join(f"{name} in {currency}" for currency, name in quoted_in.items())
        raise ValueError(
            f"the exchange rates must all be quoted in one currency, but the market has {listed}"
        )
    candidates = list(quoted_in) or [name for name in with_rates if name not in foreign]
    if len(candidates) > 1:
        of_prices = set().union(*(own.currencies for own in quotes.values()))
        candidates = [name for name in candidates if name in of_prices]
    if len(candidates) != 1:
        raise ValueError(
            f"the market has rates in {', '.join(with_rates)}, and does not say in which to report; "
            "give each of the others a spot, with that one as the row's currency"
        )
    if candidates[0] not in with_rates:
        raise ValueError(
            f"exchange rates are quoted in {candidates[0]}, which has no rate; "
            f"{nearest(candidates[0], with_rates)}"
        )
    return candidates[0]


def _has_exchange_rate(quotes: Quotes) -> bool:
    """Some tables list the report's currency too, at 1 of itself."""
    return any(x.row.value != 1 or x.row.currency not in (None, quotes.name) for x in quotes.of("spot"))


def parts_from(quotes: Quotes, first: str, is_currency: bool, notes: list[str]) -> list[Part]:
    """With a `Linear` for each number. `first` is the report's currency."""
    if quotes.name.endswith(rate_of("")):
        raise ValueError(
            f"only a correlation takes the name {quotes.name}; a rate's fields take its currency"
        )
    if len(quotes.currencies) > 1:
        raise ValueError(f"{quotes.name} has prices in both {' and '.join(sorted(quotes.currencies))}")
    parts: list[Part] = []
    if is_currency:
        parts.append(_currency(quotes, first, notes))
    elif quotes.has(*_OF_FUTURES):
        parts.append(_commodity(quotes))
    elif quotes.has(*CAUSES.keys() - OF_A_CREDIT):
        parts.append(_asset(quotes, notes))
    if quotes.has(*OF_A_CREDIT):
        parts.append(_credit(quotes, has_stock=any(isinstance(part, Asset) for part in parts)))
    return parts


def _currency(quotes: Quotes, first: str, notes: list[str]) -> Currency:
    name = quotes.name
    quotes.require("rate", because=", which a currency needs; a stock of that name needs a dividend_yield")
    quotes.allow_only((*_OF_RATES, *_OF_FACTORS, *_OF_A_PRICE, *OF_A_CREDIT), "a currency")
    if name == first:
        if _has_exchange_rate(quotes) or quotes.has(*set(_OF_A_PRICE) - {"spot"}):
            raise ValueError(
                f"values are in {name}, so it takes no spot or vol; rate_vol is that of its rate"
            )
        return Currency(name, _interest(quotes))
    quotes.require("spot", because=f", which is the price of one unit in {first}")
    return Currency(name, _interest(quotes), quotes.curve("spot"), _vol(quotes, notes))


def _interest(quotes: Quotes) -> Any:
    rate, projection = quotes.curve("rate"), quotes.curve("projection")
    if not quotes.has("rate_vol", *_OF_FACTORS):
        # Only a model of rates has a second curve. With no volatility its rates are certain.
        return rate if projection is None else HullWhite(rate, 0.0, 0.0, projection=projection)
    quotes.require("rate_vol", "mean_reversion", because=", which Hull-White rates need")
    return HullWhite(
        rate,
        quotes.by_factor("mean_reversion"),
        quotes.by_factor("rate_vol"),
        correlation=quotes.factor_correlation(),
        projection=projection,
    )


def _asset(quotes: Quotes, notes: list[str]) -> Asset:
    quotes.require("spot")
    return Asset(
        quotes.name,
        quotes.curve("spot"),
        _vol(quotes, notes),
        quotes.curve("dividend_yield") or 0.0,
        quotes.cash_dividends(),
        next(iter(quotes.currencies), None),
    )


def _vol(quotes: Quotes, notes: list[str]) -> Any:
    surface = None
    if is_smile(quotes.of("vol")):
        surface = surface_from(quotes.name, quotes.of("vol"), quotes.curve("vol_reference"), notes)
    elif quotes.has("vol_reference"):
        raise ValueError(f"{quotes.name} has a vol_reference, but no smile of vol by strike")
    if not quotes.has(*HESTON):
        quotes.require("vol")
        return surface or quotes.curve("vol")
    quotes.require(*HESTON, because=", which a stochastic volatility needs")
    if surface is None and quotes.has("vol"):
        raise ValueError(
            f"{quotes.name} has a stochastic volatility, so its vol must be by strike, or left out"
        )
    return StochasticVol(**{field: quotes.curve(field) for field in HESTON}, surface=surface)


def _commodity(quotes: Quotes) -> Commodity:
    kind = "a commodity, since it has a forward or factors"
    quotes.allow_only((*_OF_FUTURES, "spot", "vol", *OF_A_CREDIT), kind)
    needed = ("spot" if quotes.has("spot") else "forward", "vol", "mean_reversion")
    quotes.require(*needed, because=", which a commodity needs")
    return Commodity(
        quotes.name,
        _forward(quotes),
        quotes.by_factor("vol"),
        quotes.by_factor("mean_reversion"),
        correlation=quotes.factor_correlation(),
        currency=next(iter(quotes.currencies), None),
    )


def _forward(quotes: Quotes) -> Any:
    spot, forward = quotes.curve("spot"), quotes.curve("forward")
    if spot is None or forward is None:
        return spot or forward
    # A forward that has no tenor holds from tomorrow.
    times = forward.times if isinstance(forward, Curve) else 1 / DAYS_IN_A_YEAR
    prices: Any = Linear.of_rows([quote.place for quote in quotes.of("spot") + quotes.of("forward")])
    return Curve(np.append(_SPOT_TIME, times), prices)


def _credit(quotes: Quotes, has_stock: bool) -> Credit:
    quotes.require("hazard")
    drops = any(quote.row.value for quote in quotes.of("drop"))
    if (drops or quotes.has("elasticity")) and not has_stock:
        raise ValueError(f"{quotes.name} has a drop or an elasticity, which needs a stock of that name")
    credit = Credit(
        quotes.name,
        quotes.curve("hazard"),
        quotes.curve("drop") or 0.0,
        elasticity=quotes.curve("elasticity"),
        reference=quotes.curve("reference"),
    )
    return replaced(credit, _drops=drops)


def defaults_taken(quotes: Mapping[str, Quotes], parts: list[Part]) -> dict[str, list[str]]:
    """The names to which each default applies."""
    priced = [part.name for part in parts if isinstance(part, Asset | Commodity)]
    assets = [part.name for part in parts if isinstance(part, Asset)]
    currencies = [part.name for part in parts if isinstance(part, Currency)]
    return {
        "no dividends are given for {}, so there are none": [
            name for name in assets if not quotes[name].has(*_OF_DIVIDENDS)
        ],
        "no currency is given for {}, so prices are in the report's": [
            name for name in priced if len(currencies) > 1 and not quotes[name].currencies
        ],
    }
