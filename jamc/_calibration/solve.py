"""The number in a term sheet that makes it worth a given price."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np
from jax import Array
from scipy.optimize import brentq

from .._core.method import Method
from .._lowering.resolved import Trade
from .._models.cross_asset.model import AnyModel
from .._price import price
from .._pricing.results import Estimate

# The first step from the guess, as a share of it; and how many steps each side may take.
_FIRST_STEP, _MOST_STEPS = 0.05, 16
# A price within this share of its standard error of the target is on it.
_CLOSE_ENOUGH = 0.1
# The slope is taken over a move of the price of at least so many standard errors.
_CLEAR_OF_NOISE = 20


def solve(
    key: Array,
    contract_with: Callable[[float], Trade],
    model: AnyModel,
    target: float,
    guess: float,
    *,
    method: Method | None = None,
) -> Estimate:
    """The x near `guess` at which `contract_with(x)` is worth `target`: a fair coupon, barrier or strike.

    Every price is on the same random numbers, with its rules fitted anew. The root is bracketed, and then
    found by Brent's method. Its standard error is the price's, over the price's slope in x.

    >>> import jamc, jax
    >>> def bond(coupon):
    ...     return jamc.Contract(jamc.Pay(coupon, [1.0, 2.0]), jamc.Pay(100.0, [2.0]))
    >>> model = jamc.BlackScholes(100.0, 0.05, 0.2)
    >>> fair = jamc.solve(jax.random.key(0), bond, model, target=100.0, guess=3.0)
    >>> print(f"{fair.value:.3f}")
    5.127
    """
    if not callable(contract_with):
        raise ValueError(
            f"contract_with must be a function of one number, got {type(contract_with).__name__}"
        )
    for name, number in (("target", target), ("guess", guess)):
        if isinstance(number, bool) or not (isinstance(number, numbers.Real) and math.isfinite(number)):
            raise ValueError(f"{name} must be a number, got {number!r}")
    tried: dict[float, tuple[float, float]] = {}

    def excess(x: float) -> float:
        if x not in tried:
            result = price(key, contract_with(x), model, method=method)
            if not result.status:
                raise ValueError(f"at {x:g}, {result.status}")
            tried[x] = float(result.value) - target, float(result.stderr)
        return tried[x][0]

    def noiseless(x: float) -> float:
        return 0.0 if abs(excess(x)) <= _CLOSE_ENOUGH * tried[x][1] else excess(x)

    if (bracket := _bracket(excess, float(guess))) is None:
        prices = [target + over for over, _ in tried.values()]
        raise ValueError(
            f"no value from {min(tried):.4g} to {max(tried):.4g} gives a price of {target:g}; they give from "
            f"{min(prices):.6g} to {max(prices):.6g}"
        )
    root = brentq(noiseless, *bracket, xtol=1e-7 * max(map(abs, bracket)))
    miss, error = excess(root), tried[root][1]
    if abs(miss) > _CLEAR_OF_NOISE * error + 1e-5 * max(abs(excess(x)) for x in bracket):
        raise ValueError(f"the price jumps across {target:g} at {root:.6g}, where it is {target + miss:.6g}")
    clear = [x for x in tried if abs(excess(x) - miss) > _CLEAR_OF_NOISE * error]
    other = min(clear, key=lambda x: abs(x - root), default=None)
    slope = 0.0 if other is None else abs((excess(other) - miss) / (other - root))
    found: Any = np.array([root, math.hypot(error, miss) / slope if slope else math.inf])
    return Estimate(*found)


def _bracket(excess: Callable[[float], float], guess: float) -> tuple[float, float] | None:
    """Steps out from the guess, on the side that comes nearer. Where a contract is refused it steps back."""
    ends = dict.fromkeys((1, -1), guess)
    steps = dict.fromkeys(ends, _FIRST_STEP * (abs(guess) or 1.0))
    counts, at_first = dict.fromkeys(ends, 0), excess(guess)
    while sides := [side for side, count in counts.items() if count < _MOST_STEPS]:
        side = min(sides, key=lambda side: (abs(excess(ends[side])), counts[side]))
        x, counts[side] = ends[side] + side * steps[side], counts[side] + 1
        try:
            if excess(x) * at_first <= 0:
                return ends[side], x
            ends[side], steps[side] = x, 2 * steps[side]
        except ValueError:
            steps[side] /= 2
    return None
