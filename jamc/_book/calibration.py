"""A model's parameters, fitted to quotes."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array
from jax.sharding import Mesh
from scipy.optimize import lsq_linear

from .._checks import Status, is_traced, require_count
from .._contracts.option import Option
from .._method import Method
from .._models.market import Model
from .._numerics import Number
from .._pytree import pytree
from .._valuation.pricing import price
from .._valuation.results import Estimate
from .batches import Row, listed, one_for_each, run
from .marquardt import LEVENBERG_MARQUARDT
from .ranges import Chosen, Coordinates

_PATIENCE = 3


@pytree
class Calibration:
    """The best fit that was seen.

    Attributes:
        model: The model with its fitted parameters.
        prices: Its price of each option, with standard errors.
        losses: The weighted mean of the squared errors at each step, the start included.
        status: "ok" if further steps would gain nothing. That need not mean that the model fits well.
    """

    model: Any
    prices: Estimate
    losses: Number
    status: Status


class _Fit(NamedTuple):
    """The least-squares problem at one point. Residuals and their slopes and errors are weighted."""

    model: Model
    prices: Estimate
    residuals: np.ndarray
    jacobian: np.ndarray
    errors: np.ndarray
    room: np.ndarray

    @property
    def loss(self) -> float:
        return float(self.residuals @ self.residuals)

    @property
    def noise(self) -> float:
        """The loss that Monte Carlo error and rounding alone would cause."""
        return float(self.errors @ self.errors)

    def promised_gain(self) -> float:
        """What the best step within the ranges would take off the loss, if prices were linear."""
        size = self.loss**0.5 or 1.0
        best = lsq_linear(self.jacobian / size, -self.residuals / size, tuple(self.room), method="bvls")
        return self.loss - 2 * best.cost * size**2


def calibrate(
    key: Array,
    options: Iterable[Option],
    model: Model,
    quotes: Number,
    *,
    parameters: Chosen,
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
            Each also stays within the range that the model allows. A `Curve` is fitted by its values.
        weights: One for each quote, such as 1 / spread**2. Equal by default.
        mesh: Devices to spread the quotes over.
        optimizer: An optax optimiser that needs no line search, such as `optax.adam(0.05)`. It sees the
            parameters on scales where 1 is a large move. The default is Levenberg-Marquardt.

    >>> import jamc, jax
    >>> options = [jamc.Option(jamc.Put(strike=40.0), jamc.Bermudan(maturity=1.0, dates=50))]
    >>> start = jamc.BlackScholes(spot=36.0, rate=0.06, vol=0.3)
    >>> fit = jamc.calibrate(jax.random.key(0), options, start, [4.478], parameters=["vol"])
    >>> print(f"{fit.model.vol:.2f}", fit.status)
    0.20 ok
    """
    options = listed("options", options)
    if any(map(is_traced, jax.tree.leaves((key, options, model, quotes, weights)))):
        raise ValueError("calibrate takes concrete inputs, and cannot run under jit, grad or vmap")
    if not options:
        raise ValueError("options must not be empty")
    if isinstance(model, type) or not hasattr(model, "simulate"):
        raise ValueError(f"model must be a model such as Heston(...), got {model!r}")
    if not isinstance(optimizer, optax.GradientTransformation | None):
        raise ValueError(f"optimizer must be an optax optimiser such as optax.adam(0.05), got {optimizer!r}")
    require_count("max_steps", max_steps, 1, 1_000_000)
    quotes = _amounts("quotes", quotes, len(options))
    weights = np.ones(len(options)) if weights is None else _amounts("weights", weights, len(options))
    if not weights.any():
        raise ValueError("weights must not all be zero")
    scales = np.sqrt(weights / weights.sum())
    coordinates = Coordinates(model, parameters)

    def evaluate(point: np.ndarray) -> _Fit | str:
        moved = coordinates.model(point)
        results = run(_price_and_slopes, key, [Row(option, moved) for option in options], method, mesh)
        for index, result in enumerate(results):
            if not result.status:
                return f"options[{index}] cannot be priced: {result.status}"
        jacobian = np.stack([coordinates.gradient(point, result.slopes) for result in results])
        if not np.isfinite(jacobian).all():
            return "a price has no finite derivative in the chosen parameters"
        values, errors = np.array([(result.value, result.stderr) for result in results]).T
        # A price is a difference of larger numbers, whose rounding no step can get below.
        noise = np.hypot(errors, 32 * jnp.finfo(jnp.result_type(float)).eps * values)
        weighted = (scales * (values - quotes), scales[:, None] * jacobian, scales * noise)
        return _Fit(moved, Estimate(values, errors), *weighted, coordinates.room(point))

    return _minimise(evaluate, coordinates.size, optimizer or LEVENBERG_MARQUARDT, max_steps)


def _minimise(
    evaluate: Callable[[np.ndarray], _Fit | str], size: int, optimizer: Any, max_steps: int
) -> Calibration:
    point = np.zeros(size)
    fit = evaluate(point)
    if isinstance(fit, str):
        raise ValueError(fit)
    best = fit
    if not fit.jacobian.any(axis=0).all():
        raise ValueError("no price depends on one of the parameters at the start; leave it out or move it")
    optimizer = optax.with_extra_args_support(optimizer)
    state, losses, idle_steps = optimizer.init(jnp.asarray(point)), [fit.loss], 0
    # The optimiser sees a loss of 1 at the start, whatever the currency.
    unit = fit.loss or 1.0

    def converged() -> bool:
        # Slopes are estimates too, so near the optimum they promise a little that no step delivers.
        of_loss, of_noise = (1e-3, 0.01) if idle_steps < _PATIENCE else (0.05, 1.0)
        return best.promised_gain() <= of_loss * best.loss + of_noise * best.noise

    while len(losses) <= max_steps and not converged():
        if isinstance(fit, _Fit):
            gradient = jnp.asarray(2 * fit.jacobian.T @ fit.residuals / unit)
            extras = {"value": fit.loss / unit, "curvature": 2 * fit.jacobian.T @ fit.jacobian / unit}
            update, state = optimizer.update(gradient, state, jnp.asarray(point), **extras)
            step = np.asarray(update, float)
        else:
            step = step / 2  # The model refused that point, by a rule that is not a simple range.
        fit = evaluate(point + step)
        losses.append(fit.loss if isinstance(fit, _Fit) else np.nan)
        if isinstance(fit, _Fit):
            point = point + step
            idle_steps = 0 if fit.loss < (1 - 1e-3) * best.loss - best.noise else idle_steps + 1
            best = fit if fit.loss < best.loss else best
    status = Status(np.int32(not converged()), ("ok", f"not converged within max_steps={max_steps}"))
    return Calibration(best.model, best.prices, np.array(losses), status)


class _Priced(NamedTuple):
    value: Array
    stderr: Array
    slopes: Model
    status: Status


def _price_and_slopes(key: Array, row: Row, method: Method) -> _Priced:
    def value(model: Model) -> tuple[Array, Any]:
        result = price(key, row.option, model, method=method)
        return result.value, result

    slopes, result = jax.grad(value, has_aux=True)(row.model)
    return _Priced(result.value, result.stderr, slopes, result.status)


def _amounts(name: str, values: Any, count: int) -> np.ndarray:
    amounts = np.asarray(one_for_each(name, values, count))
    if amounts.dtype.kind not in "iuf" or amounts.ndim != 1:
        raise ValueError(f"{name} must be numbers, one for each option, got {values!r}")
    if (bad := np.flatnonzero(~(np.isfinite(amounts) & (amounts >= 0)))).size:
        raise ValueError(f"{name}[{bad[0]}] must be finite and zero or more, got {amounts[bad[0]]}")
    return amounts.astype(float)
