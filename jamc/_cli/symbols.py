"""What an option's symbol says, in the spellings of exchanges and brokers."""

import re
from contextlib import suppress
from datetime import date, datetime
from functools import lru_cache
from typing import NamedTuple

from jamc._cli.cells import plain
from jamc._cli.columns import TYPES

_SHARES_IN_A_CONTRACT = 100.0
_PARTS = {
    "root": r"(?P<root>[a-z0-9./]{1,6}(?: [a-z])?)",
    "type": r"(?P<type>[pc]|put|call)",
    "strike": r"(?P<strike>\d+(?:[.d]\d+)?)",
    "day": r"(?P<expiry>\d\d?[a-z]{3}\d\d)",
}
# Each one's pattern and the form of its date.
_SPELLINGS = {
    "OCC": (r"(?:o:)?{root} *(?P<expiry>\d{{6}}){type}(?P<strike>\d{{8}})", "%y%m%d"),
    "OptionMetrics": (r"{root} +(?P<expiry>\d{{6}}){type}(?P<strike>\d{{3,7}})", "%y%m%d"),
    "Fidelity": (r"[-.]{root}(?P<expiry>\d{{6}}){type}{strike}", "%y%m%d"),
    "Schwab": (r"{root} +(?P<expiry>\d\d/\d\d/\d{{4}}) +{strike} +{type}", "%m/%d/%Y"),
    "Interactive Brokers": (r"{root} +{day} +{strike} +{type}", "%d%b%y"),
    "Trader Workstation": (r"{root} +(?P<expiry>[a-z]{{3}}\d\d?'\d\d) +{strike} +{type}", "%b%d'%y"),
    "Deribit": (r"(?P<root>[a-z0-9]+(?:_usd[ct])?)-{day}-{strike}-{type}", "%d%b%y"),
}
_PATTERNS = {name: re.compile(pattern.format(**_PARTS)) for name, (pattern, _) in _SPELLINGS.items()}
_IN_THOUSANDTHS = ("OCC", "OptionMetrics")
_TICKER = re.compile(r"[$^]?[A-Z]{1,10}([ ./-][A-Z]{1,2})?")
# The OCC adds a digit to the root when a split or a merger changes what a contract delivers.
_ADJUSTED_ROOT = re.compile(r"[A-Z.]+\d")
_QUOTED_IN_COIN = ("BTC", "ETH")


class Listing(NamedTuple):
    root: str
    type: str
    strike: float
    expiry: date
    spelling: str

    @property
    def multiplier(self) -> float:
        return 1.0 if self.spelling == "Deribit" else _SHARES_IN_A_CONTRACT

    @property
    def is_quoted_in_coin(self) -> bool:
        return self.spelling == "Deribit" and self.root in _QUOTED_IN_COIN

    @property
    def is_european(self) -> bool:
        return self.is_quoted_in_coin or "_" in self.root


@lru_cache(maxsize=4096)
def listing(text: str) -> Listing | None:
    """The terms in a symbol such as `XYZ270618P00085000`, or None if the text is not one."""
    for name, pattern in _PATTERNS.items():
        if match := pattern.fullmatch(plain(text)):
            with suppress(ValueError):
                expiry = datetime.strptime(match["expiry"], _SPELLINGS[name][1]).date()
                expiry = expiry.replace(year=2000 + expiry.year % 100)
                strike = float(match["strike"].replace("d", ".")) / (1000 if name in _IN_THOUSANDTHS else 1)
                return Listing(match["root"].upper(), TYPES[match["type"]], strike, expiry, name)
    return None


def is_ticker(text: str) -> bool:
    return bool(_TICKER.fullmatch(text))


def is_adjusted(root: str) -> bool:
    return bool(_ADJUSTED_ROOT.fullmatch(root))
