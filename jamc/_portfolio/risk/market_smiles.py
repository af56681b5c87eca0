"""Volatilities by tenor and strike, as a `Surface` that is linear in them."""

from typing import Any

import numpy as np

from ..._market.surface import Surface
from .market_linear import Linear, Weights
from .market_quotes import Quote

# A smile that has no tenor is quoted at these. Held for much longer, an ordinary skew allows arbitrage.
_STANDARD_TIMES = (1 / 12, 0.25, 0.5, 1.0, 2.0, 3.0, 5.0)


def is_smile(quotes: list[Quote]) -> bool:
    """Whether some tenor has two strikes. One strike at each is a term structure."""
    return len({quote.time for quote in quotes}) < len({(quote.time, quote.row.strike) for quote in quotes})


def surface_from(name: str, quotes: list[Quote], reference: Any, notes: list[str]) -> Surface:
    """Each expiry keeps its own strikes, so every quote is a point of the surface."""
    smiles = _by_expiry(name, quotes, notes)
    longest: dict[Any, int] = max(smiles.values(), key=len)
    fullest = np.sort(list(longest))
    strikes, entries = [], list[Weights]()
    for smile in smiles.values():
        own, weights = _padded(smile, len(fullest)) if len(smile) > 1 else (fullest, _flat(smile, fullest))
        strikes.append(own)
        entries += weights
    if any(len(smile) == 1 for smile in smiles.values()):
        notes.append(f"{name} vol has one quote at some tenors, which holds there for all strikes")
    vols: Any = Linear(entries, np.zeros(np.shape(strikes)))
    are_shared = all(np.array_equal(own, fullest) for own in strikes)
    grid = fullest if are_shared else np.array(strikes)
    return Surface(np.array(list(smiles)), grid, vols, reference=reference)


def _by_expiry(name: str, quotes: list[Quote], notes: list[str]) -> dict[float, dict[Any, int]]:
    """The place of each row, by time and then strike."""
    smiles: dict[Any, dict[Any, int]] = {}
    for quote in quotes:
        if quote.field.factors:
            raise ValueError(f"{name} has no factors, so it takes no {quote.row.field}")
        smiles.setdefault(quote.time, {})[quote.row.strike] = quote.place
    for_all_tenors = smiles.pop(None, {})
    if not smiles:
        notes.append(f"the smile of {name} has no tenor, so it is held from 1M to 5Y")
    smiles = {time: for_all_tenors | smiles.get(time, {}) for time in smiles or _STANDARD_TIMES}
    if any(None in smile and len(smile) > 1 for smile in smiles.values()):
        raise ValueError(f"{name} vol is given both for all strikes and by strike, at one tenor")
    return smiles


def _flat(smile: dict[Any, int], strikes: np.ndarray) -> list[Weights]:
    return [dict.fromkeys(smile.values(), 1.0)] * len(strikes)


def _padded(smile: dict[float, int], count: int) -> tuple[np.ndarray, list[Weights]]:
    """A `Surface` has `count` strikes at every expiry. Those that a smile lacks go in its widest gaps.

    Their vols are on the natural cubic spline through the quotes, in the logarithm of the strike. A surface
    interpolates in that way too, so they add no kink, which would be a spike in the local volatility.
    """
    weights: dict[float, Weights] = {strike: {place: 1.0} for strike, place in smile.items()}
    if len(smile) < count:
        from scipy.interpolate import CubicSpline

        quoted, places = zip(*sorted(smile.items()), strict=True)
        knots = np.log(quoted)
        gaps, pieces = np.diff(knots), np.ones(len(knots) - 1, int)
        for _ in range(count - len(smile)):
            pieces[np.argmax(gaps / pieces)] += 1
        inner = [np.linspace(a, b, n + 1)[1:-1] for a, b, n in zip(knots, knots[1:], pieces, strict=False)]
        added = np.concatenate(inner)
        shares = CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(added).tolist()
        for strike, own in zip(np.exp(added).tolist(), shares, strict=True):
            weights[strike] = dict(zip(places, own, strict=True))
    strikes = sorted(weights)
    return np.array(strikes), [weights[strike] for strike in strikes]
