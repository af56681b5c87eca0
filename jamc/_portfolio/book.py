"""Prices and Greeks of a mixed list of trades."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from .._core.checks import Status, any_traced, namespace
from .._core.method import Method
from .._core.numerics import Number
from .._greeks.by_name import greeks_by_name
from .._greeks.greeks import greeks, greeks_and_slopes
from .._lowering.resolved import Trade
from .._models.cross_asset.model import AnyModel, CrossAsset
from .._price import price
from .._pricing.inputs import checked
from .._pricing.results import Estimate, Greeks
from .arguments import listed, models_for
from .batches import Refusal, run
from .rows import Row


def price_book(
    key: Array,
    options: Iterable[Trade],
    models: AnyModel | Iterable[AnyModel],
    *,
    method: Method | None = None,
    mesh: Mesh | None = None,
    greeks: bool = True,
) -> list[Greeks]:
    """What `jamc.greeks(key, option, model)` gives for each trade, in order.

    A trade that is invalid or cannot be priced gets NaN and a status, and stops nothing. Every trade uses
    the same key, so but for rounding its result depends on no other trade. Their errors are therefore
    correlated: bound a total's error by the sum of theirs, not by the root of the sum of squares.

    Args:
        models: One model for all the options, or one for each.
        method: As for `price`, except that `steps` applies to the American trades and spares the others.
        mesh: Devices to spread the trades over. Across hosts, every process makes the same call.
        greeks: False computes only the values, and leaves the Greeks NaN.

    >>> import jamc, jax
    >>> options = [jamc.Option(jamc.Put(strike), jamc.Bermudan(1.0, 50)) for strike in (40.0, -1.0)]
    >>> book = jamc.price_book(jax.random.key(0), options, jamc.BlackScholes(36.0, 0.06, 0.2))
    >>> for trade in book:
    ...     print(f"{trade.value.value:.2f}", trade.status)
    4.48 ok
    nan option.payoff.strike must be zero or more, got -1.0
    """
    options = listed("options", options)
    rows = list(map(Row, options, models_for(models, len(options))))
    if any_traced((key, rows)):
        raise ValueError("price_book takes concrete inputs; under jit, grad or vmap use jamc.price")
    by_name = greeks and any(isinstance(row.model, CrossAsset) for row in rows)
    task = _with_slopes if by_name else with_greeks if greeks else _without_greeks
    results = run(task, key, rows, method, mesh)

    def finished(row: Row, result: Any) -> Greeks:
        if isinstance(result, Refusal):
            nan = np.asarray(np.nan, jnp.result_type(float))[()]
            return _value_alone(nan, nan, result.status, nan)
        if not by_name:
            return result
        found, slopes = result
        is_named = isinstance(row.model, CrossAsset)
        return greeks_by_name(found, slopes, row.trade, row.model) if is_named else found

    return list(map(finished, rows, results))


def _with_slopes(key: Array, row: Row, method: Method) -> tuple[Greeks, Any]:
    return greeks_and_slopes(checked(key, row.trade, row.model, None, method), True)


def with_greeks(key: Array, row: Row, method: Method) -> Greeks:
    return greeks(key, row.trade, row.model, method=method)


def _without_greeks(key: Array, row: Row, method: Method) -> Greeks:
    result = price(key, row.trade, row.model, method=method)
    return _value_alone(
        result.value, result.stderr, result.status, namespace(result.value).full_like(result.value, np.nan)
    )


def _value_alone(value: Number, stderr: Number, status: Status, nan: Number) -> Greeks:
    missing = Estimate(nan, nan)
    return Greeks(Estimate(value, stderr), missing, missing, missing, missing, missing, status)
