"""A model's parameters, fitted to quotes."""

import itertools
from collections.abc import Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.sharding import Mesh

from .._contracts.contract import Contract
from .._core.checks import Status, any_traced, require_count
from .._core.method import Method
from .._core.numerics import Number
from .._core.protocols import implements
from .._core.pytree import pytree
from .._lowering.names import selection_for
from .._lowering.resolved import Trade
from .._models.cross_asset.model import AnyModel, CrossAsset
from .._models.market import Model
from .._portfolio.arguments import listed, one_for_each
from .._portfolio.batches import run
from .._portfolio.rows import Row
from .._price import price
from .._pricing.results import Estimate
from .minimise import Residuals, Search, by_least_squares, by_optax
from .ranges import Coordinates, ParameterChoice

# A price is a difference of larger numbers, so its rounding error is about this many machine epsilons.
_ROUNDING_UNITS = 32


@pytree
class Calibration:
    """What `calibrate` returns: the best fit that was seen.

    Attributes:
        model: The model with its fitted parameters.
        prices: Its price of each option, with standard errors.
        losses: The weighted mean of the squared errors at each step, the start included.
        status: "ok" if further steps would gain nothing. That need not mean that the model fits well.

    >>> import jamc
    >>> def fitted_vol_and_misses(key, options, model, quotes):
    ...     fit = jamc.calibrate(key, options, model, quotes, parameters=["vol"])
    ...     return fit.model.vol, fit.prices.value - quotes
    """

    model: Any
    prices: Estimate
    losses: Number
    status: Status


def calibrate(
    key: Array,
    options: Iterable[Trade],
    model: AnyModel,
    quotes: Number,
    *,
    parameters: ParameterChoice,
    weights: Number | None = None,
    method: Method | None = None,
    mesh: Mesh | None = None,
    optimizer: optax.GradientTransformation | None = None,
    max_steps: int = 50,
) -> Calibration:
    """Minimise sum(weights * (prices - quotes)**2) / sum(weights), starting from `model`.

    Every step refits every boundary and prices on the same random numbers.

    Args:
        parameters: The names of the fields to fit, or a dict from names to `(lower, upper)` or `None`.
            Each also stays within the range that the model allows. A `Curve` is fitted by its values. On a
            `CrossAsset` they are a name and a field, such as `"ACME.vol"` or `"ACME/EUR.correlation"`.
        weights: One for each quote, such as 1 / spread**2. Equal by default.
        mesh: Devices to spread the quotes over.
        optimizer: An optax optimiser that needs no line search, such as `optax.adam(0.05)`. It sees the
            parameters on scales where 1 is a large move. The default is SciPy's `least_squares`.

    >>> import jamc, jax
    >>> options = [jamc.Option(jamc.Put(strike=40.0), jamc.Bermudan(maturity=1.0, dates=50))]
    >>> start = jamc.BlackScholes(spot=36.0, rate=0.06, vol=0.3)
    >>> fit = jamc.calibrate(jax.random.key(0), options, start, [4.478], parameters=["vol"])
    >>> print(f"{fit.model.vol:.2f}", fit.status)
    0.20 ok
    """
    options = listed("options", options)
    if any_traced((key, options, model, quotes, weights)):
        raise ValueError("calibrate takes concrete inputs, and cannot run under jit, grad or vmap")
    if not options:
        raise ValueError("options must not be empty")
    if not (implements(model, Model) or isinstance(model, CrossAsset)):
        raise ValueError(f"model must be a model such as Heston(...), got {model!r}")
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise ValueError(f"optimizer must be an optax optimiser such as optax.adam(0.05), got {optimizer!r}")
    require_count("max_steps", max_steps, 1, 1_000_000)
    quotes = _amounts("quotes", quotes, [isinstance(option, Contract) for option in options])
    weights = _amounts("weights", np.ones(len(quotes)) if weights is None else weights, [False] * len(quotes))
    if not weights.any():
        raise ValueError("weights must not all be zero")
    scales = np.sqrt(weights / weights.sum())
    coordinates, evaluations = Coordinates(model, parameters), itertools.count()

    def evaluate(point: np.ndarray) -> Residuals | str:
        moved = coordinates.model(point)
        rows = [Row(option, moved) for option in options]
        results = run(_price_and_gradient, key, rows, method, mesh, warns=next(evaluations) == 0)
        for index, result in enumerate(results):
            if not result.status:
                return f"options[{index}] cannot be priced: {result.status}"
        slopes = [result.slopes for result in results]
        if isinstance(moved, CrossAsset):
            slopes = [
                selection_for(x, moved).in_market(moved, own) for x, own in zip(options, slopes, strict=True)
            ]
        jacobian = np.stack([coordinates.gradient(point, own) for own in slopes])
        if not np.isfinite(jacobian).all():
            return "a price has no finite derivative in the chosen parameters"
        values, errors = np.array([(result.value, result.stderr) for result in results]).T
        noise = np.hypot(errors, _ROUNDING_UNITS * jnp.finfo(jnp.result_type(float)).eps * values)
        weighted = (scales * (values - quotes), scales[:, None] * jacobian, scales * noise)
        return Residuals(moved, Estimate(values, errors), *weighted, coordinates.bounds(point))

    search = Search(evaluate, coordinates.size, max_steps)
    if optimizer is None:
        by_least_squares(search)
    else:
        by_optax(search, optimizer)
    status = Status(np.int32(not search.converged), ("ok", f"not converged within max_steps={max_steps}"))
    return Calibration(search.best.model, search.best.prices, np.array(search.losses), status)


class _PriceAndGradient(NamedTuple):
    value: Array
    stderr: Array
    slopes: Model
    status: Status


def _price_and_gradient(key: Array, row: Row, method: Method) -> _PriceAndGradient:
    def value(model: AnyModel) -> tuple[Array, Any]:
        result = price(key, row.trade, model, method=method)
        return result.value, result

    slopes, result = jax.grad(value, has_aux=True)(row.model)
    return _PriceAndGradient(result.value, result.stderr, slopes, result.status)


def _amounts(name: str, values: Any, may_be_negative: list[bool]) -> np.ndarray:
    amounts = np.asarray(one_for_each(name, values, len(may_be_negative)))
    if amounts.dtype.kind not in "iuf" or amounts.ndim != 1:
        raise ValueError(f"{name} must be numbers, one for each option, got {values!r}")
    if (bad := np.flatnonzero(~(np.isfinite(amounts) & ((amounts >= 0) | may_be_negative)))).size:
        requirement = "finite" if may_be_negative[bad[0]] else "finite and zero or more"
        raise ValueError(f"{name}[{bad[0]}] must be {requirement}, got {amounts[bad[0]]}")
    return amounts.astype(float)
