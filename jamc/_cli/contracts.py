"""A row's terms as the library's option and model."""

from typing import Any

import jamc
from jamc._cli.records import Terms

_PAYOFFS = {"put": jamc.Put, "call": jamc.Call}
_STATISTICS = {
    "average": jamc.Average,
    "geometric_average": jamc.GeometricAverage,
    "maximum": jamc.Maximum,
    "minimum": jamc.Minimum,
}


def option_of(terms: Terms) -> jamc.Option:
    on: Any = jamc.Spot() if terms.on == "spot" else _STATISTICS[terms.on](window=terms.window)
    payoff = _PAYOFFS[terms.type](terms.strike, on)
    if terms.dates is None:
        return jamc.Option(payoff, jamc.American(terms.maturity))
    if terms.style == "bermudan":
        return jamc.Option(payoff, jamc.Bermudan(terms.maturity, terms.dates))
    return jamc.Option(payoff, jamc.European(terms.maturity, terms.dates))


def model_of(terms: Terms, vol: float) -> jamc.BlackScholes:
    return jamc.BlackScholes(terms.spot, terms.rate, vol, terms.dividend_yield)
