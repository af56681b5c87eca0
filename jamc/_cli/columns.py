"""The columns that are understood, and the names they go by."""

import re
import unicodedata
from collections.abc import Mapping

_OTHER_NAMES = {
    "id": "trade id, trade, deal id, position id, ref, reference",
    "symbol": "contract symbol, option symbol, occ symbol, occ, osi symbol, contract name, contract",
    "type": "option type, put call, call put, cp, pc, cp flag, right",
    "style": "exercise, exercise style, exercise type, option style",
    "on": "observable",
    "window": "averaging window",
    "dates": "exercise dates, num dates, n dates",
    "spot": "spot price, underlying price, underlying last, stock price, s, s0",
    "strike": "strike price, exercise price, k",
    "maturity": "time to maturity, time to expiry, years to expiry, years, tenor, ttm, t",
    "expiry": "expiry date, expiration, expiration date, maturity date, exp date",
    "rate": "interest rate, risk free rate, risk free, rf, r",
    "vol": "volatility, sigma, implied volatility, implied vol, iv",
    "dividend_yield": "div yield, div yld, yield, q",
    "quantity": "qty, position, units",
    "price": "option price, market price, premium, mid, mid price, mark",
    "bid": "bid price",
    "ask": "ask price, offer",
    "last": "last price",
}
COLUMNS = tuple(_OTHER_NAMES)

# Only units that leave the meaning alone: "maturity (days)" must stay an unknown column.
UNIT = r"%|[$€£¥]|usd|eur|gbp|chf|jpy|years?|yrs?"
_UNIT_SUFFIX = re.compile(rf"[(\[](in )?({UNIT})[)\]]$", re.IGNORECASE)


def fold(text: str) -> str:
    """The letters and digits of a name, in one case, so that `Dividend Yield` is `dividend_yield`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", text).casefold())


def spellings(other_names: Mapping[str, str]) -> dict[str, str]:
    """Map every folded spelling to its name, given each name's comma-separated other names."""
    return {
        fold(spelling): name
        for name, others in other_names.items()
        for spelling in [name, *others.split(",")]
        if spelling
    }


_COLUMN_BY_SPELLING = spellings(_OTHER_NAMES)


def column_of(heading: str, chosen: Mapping[str, str]) -> str | None:
    """The column that a heading stands for. `chosen` maps columns to the headings the user named."""
    for column, named in chosen.items():
        if fold(named) == fold(heading):
            return column
    column_meant = _COLUMN_BY_SPELLING.get(fold(_UNIT_SUFFIX.sub("", heading.strip())))
    return None if column_meant in chosen else column_meant
