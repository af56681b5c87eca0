"""The fields of a market's rows, and the tenors at which they apply."""

import datetime
import functools
import re
from typing import NamedTuple

import numpy as np

from ..._core.names import nearest
from ..._market.calendars import FIRST_YEAR, LAST_YEAR, Tenor, calendar_named, plus
from ..._market.years import DAYS_IN_A_YEAR
from ..._models.gaussian import MAX_FACTORS

HESTON = ("v0", "kappa", "theta", "xi", "rho")
OF_A_CREDIT = ("hazard", "drop", "elasticity", "reference")
# These are amounts of the row's `currency`.
PRICES = ("spot", "forward", "cash_dividend")
BY_TENOR = ("rate", "projection", "rate_vol", "vol", "dividend_yield", "cash_dividend", "forward", "hazard")

# Every field, with the kind of market move that a change in it is.
CAUSES = {
    **dict.fromkeys(("spot", "forward"), "spot"),
    **dict.fromkeys(("vol", "vol_reference", *HESTON, "mean_reversion", "factor_correlation"), "vol"),
    **dict.fromkeys(("rate", "projection", "rate_vol"), "rate"),
    **dict.fromkeys(("dividend_yield", "cash_dividend"), "dividend"),
    "correlation": "correlation",
    **dict.fromkeys(OF_A_CREDIT, "credit"),
}
CAUSES_FOR_A_CURRENCY = CAUSES | {
    "spot": "exchange rate",
    "mean_reversion": "rate",
    "factor_correlation": "rate",
}

# More than this is a mistake, such as days where years belong.
MAX_YEARS = 100

_INDEX_COUNTS = {"rate_vol": 1, "vol": 1, "mean_reversion": 1, "factor_correlation": 2}
_INDEXED = re.compile(r"(\w+)\[ *(\d{1,3}) *(?:, *(\d{1,3}) *)?\]")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_OVERNIGHT = ("ON", "O/N")

AnyTenor = str | float | None


class Field(NamedTuple):
    """`rate_vol[1]` is the `stem` "rate_vol", for the `factors` (1,)."""

    stem: str
    factors: tuple[int, ...] = ()

    def __str__(self) -> str:
        return self.stem + (str(list(self.factors)) if self.factors else "")


@functools.lru_cache(maxsize=1024)
def field_named(text: str) -> Field:
    stem, factors = text, tuple[int, ...]()
    if match := _INDEXED.fullmatch(text):
        stem, factors = match[1], tuple(sorted(int(index) for index in match.groups()[1:] if index))
    if stem not in CAUSES:
        raise ValueError(f"there is no field {text[:40]!r}; {nearest(stem, CAUSES)}")
    if factors and len(factors) != _INDEX_COUNTS.get(stem):
        form = ("no index", f"one index, as {stem}[0]", f"two indices, as {stem}[0, 1]")
        raise ValueError(f"{stem} takes {form[_INDEX_COUNTS.get(stem, 0)]}")
    if factors and factors[-1] >= MAX_FACTORS:
        raise ValueError(f"factors count from 0 to {MAX_FACTORS - 1}")
    return Field(stem, factors)


def require_place(field: Field, tenor: AnyTenor, strike: float | None) -> None:
    """Refuse a tenor or a strike on a field that has none."""
    if tenor is not None and field.stem not in BY_TENOR:
        raise ValueError(f"{field.stem} takes no tenor")
    if strike is not None and field != Field("vol"):
        raise ValueError(f"{field} takes no strike")
    if strike is not None and strike <= 0:
        raise ValueError("the strike must be positive")


@functools.lru_cache(maxsize=4096)
def years_to(tenor: AnyTenor, as_of: datetime.date) -> float | None:
    """On Act/365. A date that is past gives a negative time."""
    if not isinstance(tenor, str):
        return tenor
    end = _meaning(tenor)
    if isinstance(end, Tenor):
        today = np.asarray(np.datetime64(as_of, "D"))
        weekdays = calendar_named(None)
        end = (weekdays.advanced(today, end.length) if end.unit == "B" else plus(today, *end)).item()
    return (end - as_of).days / DAYS_IN_A_YEAR


def require_tenor(tenor: str | float) -> None:
    if isinstance(tenor, str):
        _meaning(tenor)
    elif not 0 <= tenor <= MAX_YEARS:
        raise ValueError(f"a tenor that is a number is in years, from 0 to {MAX_YEARS}; write days as '90D'")


@functools.lru_cache(maxsize=4096)
def _meaning(text: str) -> Tenor | datetime.date:
    try:
        if _ISO_DATE.fullmatch(text):
            if FIRST_YEAR <= (date := datetime.date.fromisoformat(text)).year <= LAST_YEAR:
                return date
        else:
            tenor = Tenor(1, "D") if text.upper() in _OVERNIGHT else Tenor.of("tenor", text)
            if 0 <= tenor.length <= MAX_YEARS * {"M": 12, "B": 260, "D": DAYS_IN_A_YEAR}[tenor.unit]:
                return tenor
    except ValueError:
        pass
    raise ValueError(
        f"the tenor must be such as 'ON', '1W', '3M' or '1Y', a number of years or a date, got {text[:40]!r}"
    )
