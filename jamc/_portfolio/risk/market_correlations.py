"""The rows of correlations, and the names that a bad one spoils."""

import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..._core.checks import as_floats
from ..._core.names import JOINER, nearest
from ..._models.cross_asset.correlations import Correlations, Pair
from ..._models.cross_asset.model import rate_of
from .market_linear import Linear
from .market_quotes import Quote
from .market_table import names_in


def by_pair(quotes: Iterable[Quote], movers: Collection[str], first: str) -> dict[Pair, Quote]:
    """`movers` are all that a correlation may name. A misspelt name would leave its pair at zero."""
    pairs = {}
    for quote in quotes:
        one, other = names_in(quote.row.name)
        for name in (one, other):
            if name not in movers:
                cause = f"the market has no underlying {name!r}; {nearest(name, movers)}"
                if name == first:
                    cause = f"values are in {first}, so it does not move; its rate is {rate_of(first)}"
                raise ValueError(f"for {quote.row.label}, {cause}")
        if one != other:
            pairs[one, other] = quote
        elif quote.row.value != 1:
            raise ValueError(f"{quote.row.label} must be 1, got {quote.row.value:g}")
    return dict(sorted(pairs.items()))


def among(pairs: Mapping[Pair, Quote], motions: Collection[str]) -> dict[Pair, Quote]:
    return {pair: quote for pair, quote in pairs.items() if pair[0] in motions and pair[1] in motions}


def linear_correlations(pairs: Mapping[Pair, Quote]) -> Correlations:
    values: Any = Linear.of_rows([quote.place for quote in pairs.values()])
    return Correlations(values, tuple(pairs))


def correlation_faults(pairs: Mapping[Pair, Quote]) -> dict[str, str]:
    """By motion. A matrix that is not valid spoils all the names that it links, and no others."""
    faults: dict[str, str] = {}
    for pair, quote in pairs.items():
        if abs(quote.row.value) > 1:
            faults |= dict.fromkeys(
                pair, f"{quote.row.label} must be between -1 and 1, got {quote.row.value:g}"
            )
    sound = {pair: x.row.value for pair, x in pairs.items() if x.row.value and faults.keys().isdisjoint(pair)}
    for names in _linked(sound):
        block = {pair: value for pair, value in sound.items() if pair[0] in names}
        for check in as_floats("", Correlations(np.array(list(block.values())), tuple(block))).checks():
            if not check.holds:
                faults |= dict.fromkeys(names, f"correlations must be {check.requirement}, got {check.value}")
    return faults


def _linked(pairs: Iterable[Pair]) -> list[set[str]]:
    groups: dict[str, set[str]] = {}
    for one, other in pairs:
        group = groups.setdefault(one, {one})
        if other not in group:
            group |= groups.get(other, {other})
            groups |= dict.fromkeys(group, group)
    return [group for name, group in groups.items() if name == min(group)]


def pairs_left_out(pairs: Collection[Pair], motions: Collection[str]) -> Iterator[str]:
    """A note, if any are."""
    if count := len(motions) * (len(motions) - 1) // 2 - len(pairs):
        example = next(pair for pair in itertools.combinations(sorted(motions), 2) if pair not in pairs)
        others = f" or {count - 1:,} more pair{'s' * (count > 2)}" * (count > 1)
        yield f"no correlation is given for {JOINER.join(example)}{others}, so it is zero"
