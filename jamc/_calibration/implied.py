"""The Black-Scholes volatility that explains a quote."""

import dataclasses
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.checks import Status, as_floats, is_traced, namespace
from .._core.compiling.whole import compiled
from .._core.method import Method
from .._core.numerics import Number, frozen, without_slope
from .._core.pytree import pytree
from .._lowering.resolved import Trade
from .._market.curve import Curve
from .._models.equity.black_scholes import BlackScholes
from .._portfolio.arguments import models_for, one_for_each
from .._portfolio.batches import Refusal, run
from .._portfolio.rows import Row
from .._price import price
from .._pricing.inputs import checked
from .._pricing.results import Estimate, Result
from .vol_search import HIGHEST, LOWEST, SearchResult, Trial, polished, search

_RANGE = f"every volatility from {LOWEST:.1%} to {HIGHEST:.0%}"
QUOTE_FAULTS = _NOT_A_NUMBER, TOO_LOW, TOO_HIGH, _JUMPS, UNDETERMINED = (
    "the quote is not a finite number",
    f"the quote is below the option's value at {_RANGE}",
    f"the quote is above the option's value at {_RANGE}",
    "the estimated value jumps past the quote; use more paths",
    "the quote does not determine a volatility: at this price the value hardly depends on it",
)


@pytree
class ImpliedVol:
    """An implied volatility, its Monte Carlo standard error, and "ok" or why both are NaN.

    >>> import jamc
    >>> def quoted_vol(key, option, model, quote):
    ...     vol = jamc.implied_vol(key, option, model, quote)
    ...     return f"{vol.value:.2%} +- {vol.stderr:.2%}" if vol.status else vol.status.message
    """

    value: Array
    stderr: Array
    status: Status

    def __repr__(self) -> str:
        return f"ImpliedVol({Estimate(self.value, self.stderr)}, {self.status})"


def implied_vol(
    key: Array,
    option: Trade | Sequence[Trade],
    model: BlackScholes | Sequence[BlackScholes],
    quote: Number,
    *,
    method: Method | None = None,
) -> ImpliedVol:
    """The flat volatility, common to all assets, at which `price(key, option, model).value` is `quote`.

    The boundary is refitted at each volatility tried. `model.vol` is only where the search starts. If the
    price is not monotone in volatility, as a digital's or a knock-out's may not be, the start selects
    among the solutions. First derivatives in the quote, the option and the model follow from the implicit
    function theorem; higher ones are NaN.

    Batch with `jax.vmap`, or pass a list of options of any structures, as many quotes, and one model or as
    many. In a list an invalid entry gets a status, where alone it would raise.

    >>> import jamc, jax
    >>> option = jamc.Option(jamc.Put(strike=40.0), jamc.Bermudan(maturity=1.0, dates=50))
    >>> model = jamc.BlackScholes(spot=36.0, rate=0.06, vol=0.3)
    >>> print(f"{jamc.implied_vol(jax.random.key(0), option, model, 4.478).value:.2f}")
    0.20
    """
    if isinstance(option, list | tuple):
        quotes = one_for_each("quote", quote, len(option))
        rows = list(map(Row, option, models_for(model, len(option)), quotes))
        return _stacked(run(solved, key, rows, method, None))
    problem = checked(key, option, model, None, method)
    return solved(problem.key, Row(problem.trade, problem.model, as_floats("quote", quote)), problem.method)


@compiled
def solved(key: Array, row: Row, method: Method) -> ImpliedVol:
    if not isinstance(row.model, BlackScholes):
        raise ValueError(f"model must be BlackScholes, got {type(row.model).__name__}; see calibrate")
    if getattr(row.quote, "shape", None) != ():
        raise ValueError("quote must be one number for each option; batch with jax.vmap or a list of options")
    status = checked(key, row.trade, row.model, None, method).status
    vol, (closest, matches, undetermined, crosses) = _root(method, key, row)
    status = (
        status.unless(jnp.isfinite(row.quote), _NOT_A_NUMBER)
        .unless(jnp.isfinite(closest.gap), "the simulation gave no price at the starting volatility")
        .unless(matches | crosses | (closest.gap < 0), TOO_LOW)
        .unless(matches | crosses, TOO_HIGH)
        .unless(matches, _JUMPS)
        .unless(~undetermined, UNDETERMINED)
    )
    stderr = jnp.hypot(closest.stderr / closest.vega, 4 * jnp.finfo(vol.dtype).eps * closest.vol)
    return ImpliedVol(status.mask(vol), status.mask(frozen(stderr)), status)


def _price_at(vol: Array, key: Array, row: Row, method: Method) -> Result:
    return price(key, row.trade, dataclasses.replace(row.model, vol=vol), method=method)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _root(method: Method, key: Array, row: Row) -> tuple[Array, SearchResult]:
    def value(vol: Array) -> tuple[Array, Array]:
        result = _price_at(vol, key, row, method)
        return result.value, result.stderr

    def trial_at(vol: Array) -> Trial:
        estimate, vega, stderr = jax.jvp(value, (vol,), (jnp.ones_like(vol),), has_aux=True)
        rounding = 64 * jnp.finfo(vol.dtype).eps * jnp.abs(row.quote)
        return Trial(vol, estimate - row.quote, vega, stderr, rounding)

    assert isinstance(row.model, BlackScholes)
    start = row.model.vol
    found = search(trial_at, jnp.mean(start.values if isinstance(start, Curve) else start))
    return polished(found.closest), found


@_root.defjvp
def _root_jvp(method: Method, primals: tuple[Array, Row], tangents: tuple[Any, Row]) -> tuple[Any, Any]:
    key, row = primals
    vol, found = _root(method, key, row)

    def gap(row: Row) -> Array:
        return _price_at(frozen(vol), key, row, method).value - row.quote

    def zero_tangent(x: Array) -> Number:
        return jnp.zeros_like(x) if x.dtype != bool else np.zeros(x.shape, jax.dtypes.float0)

    _, gap_tangent = jax.jvp(gap, (frozen(row),), (tangents[1],))
    # A second derivative would need the derivative of vega, which a frozen boundary does not give.
    vega = without_slope(frozen(found.closest.vega) + 0 * vol)
    return (vol, found), (-gap_tangent / vega, jax.tree.map(zero_tangent, found))


def _stacked(results: list[ImpliedVol | Refusal]) -> ImpliedVol:
    """The results as one batch, with their status codes renumbered into one table of messages."""
    nan = np.asarray(np.nan, jnp.result_type(float))
    numbers = {"ok": 0}
    values, errors, codes = [], [], []
    for result in results:
        code, messages = result.status.code, result.status.messages
        renumbered = np.array([numbers.setdefault(message, len(numbers)) for message in messages], np.int32)
        codes.append((jnp.asarray(renumbered) if is_traced(code) else renumbered)[code])
        values.append(nan if isinstance(result, Refusal) else result.value)
        errors.append(nan if isinstance(result, Refusal) else result.stderr)
    value, stderr, code = (jnp.asarray(namespace(*x).asarray(x)) for x in (values, errors, codes))
    return ImpliedVol(value, stderr, Status(code.astype(jnp.int32), tuple(numbers)))
