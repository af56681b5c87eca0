"""The solver on a grid, for users: checked, batched and differentiable once."""

import functools
from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._contracts.parts import MAX_DATES
from .._core.checks import Check, Status, as_floats, checks_of, enforce, is_traced, require_count
from .._core.doubts import warn_of_percentages
from .._core.numerics import Number, not_differentiable
from .._core.pytree import as_leaf
from .._market.curve import Curve, volatility_checks
from ._grid import LANES, LEAST_SHARE_LEFT, Options, Term, solve

_RESOLUTIONS = 0.25, 16.0


class GridResult(NamedTuple):
    """The values and the Greeks that `finite_differences` finds.

    Each has the shape of the arguments. `error` is an estimate of the value's, and `theta` is per year.

    >>> import jamc
    >>> grid = jamc.reference.finite_differences(spot=[36, 40], strike=40, rate=0.06, vol=0.2, maturity=1)
    >>> print(*(f"{delta:.2f}" for delta in grid.delta))
    -0.70 -0.40
    """

    value: Array
    error: Array
    delta: Array
    gamma: Array
    theta: Array


def finite_differences(
    *,
    spot: Number,
    strike: Number,
    rate: Number | Curve,
    vol: Number | Curve,
    maturity: Number,
    dividend_yield: Number | Curve = 0.0,
    kind: Any = "put",
    cash_dividends: Number = (),
    dates: int | None = None,
    resolution: float = 1.0,
) -> GridResult:
    """American puts and calls under Black-Scholes, with no simulation. Arrays are broadcast together.

    It solves dV/dt + vol^2 S^2 / 2 d2V/dS2 + (rate - dividend_yield) S dV/dS = rate V on a grid, with V no
    less than the payoff wherever exercise is allowed.

    `value` works under `jax.jit`, `jax.vmap` and `jax.grad`. Its second derivatives, and the derivatives of
    the other figures, are NaN. So is every figure where a traced argument is out of its range.

    Args:
        kind: "put" or "call", or an array of them.
        cash_dividends: (time, amount) pairs. They and any `Curve` are the same for all the options.
        dates: If given, exercise is only on so many equally spaced dates. One makes a European.
        resolution: Twice as much has about a quarter of the error, and takes four times as long.

    >>> import jamc
    >>> result = jamc.reference.finite_differences(spot=36, strike=[36, 40], rate=0.06, vol=0.2, maturity=1)
    >>> print(*(f"{value:.3f}" for value in result.value))
    2.088 4.487
    """
    if dates is not None:
        require_count("dates", dates, 1, MAX_DATES)
    if is_traced(resolution) or not _RESOLUTIONS[0] <= resolution <= _RESOLUTIONS[1]:
        raise ValueError(f"resolution must be from {_RESOLUTIONS[0]} to {_RESOLUTIONS[1]}, got {resolution}")
    if not np.isin(kind := np.asarray(kind), ("put", "call")).all():
        raise ValueError(f"kind must be 'put' or 'call', got {kind}")
    given = {"spot": spot, "strike": strike, "maturity": maturity, "rate": rate, "vol": vol}
    given |= {"dividend_yield": dividend_yield, "cash_dividends": cash_dividends}
    given = {name: as_floats(name, as_leaf(x)) for name, x in given.items()}
    status = enforce(_checks(given))
    warn_of_percentages(given)
    dividends = given.pop("cash_dividends").reshape(-1, 2)
    numbers = {name: x.shape for name, x in given.items() if not isinstance(x, Curve)} | {"kind": kind.shape}
    try:
        shape = np.broadcast_shapes(*numbers.values())
    except ValueError:
        raise ValueError(f"the arguments must broadcast together, got the shapes {numbers}") from None

    options = _side_by_side(given, np.where(kind == "call", 1.0, -1.0), dividends, shape)
    if len(dividends):
        requirement = f"worth at most {1 - LEAST_SHARE_LEFT:.0%} of the spot"
        solvent = enforce(
            [Check("cash_dividends", None, options.share_left >= LEAST_SHARE_LEFT, requirement)]
        )
        status = status.unless(solvent.ok, requirement)
    return _result(options, status, shape, dates, float(resolution))


def _checks(given: dict[str, Any]) -> Iterator[Check]:
    for name, x in given.items():
        if np.ndim(x.values) != 1 if isinstance(x, Curve) else not hasattr(x, "shape"):
            raise ValueError(f"{name} must be a regular array of numbers, or one curve, got {x}")
        yield from checks_of(name, x)
    spot, strike, maturity, dividends = (given[x] for x in ("spot", "strike", "maturity", "cash_dividends"))
    if any(isinstance(x, Curve) for x in (spot, strike, maturity, dividends)):
        raise ValueError("only rate, vol and dividend_yield may be a Curve")
    if dividends.size and dividends.shape[1:] != (2,):
        raise ValueError(f"cash_dividends must be (time, amount) pairs, got {dividends}")
    yield Check("spot", spot, spot > 0, "positive")
    yield Check("strike", strike, strike > 0, "positive")
    yield Check("maturity", maturity, maturity >= 0, "zero or more")
    yield Check("cash_dividends", dividends, dividends >= 0, "zero or more in time and amount")
    yield from volatility_checks(given["vol"])


def _side_by_side(given: dict[str, Any], sign: Number, dividends: Number, shape: tuple[int, ...]) -> Options:
    def by_option(x: Number) -> Array:
        return jnp.broadcast_to(x, shape).ravel()

    def for_all(x: Number) -> Array:
        return jnp.broadcast_to(x[:, None], (len(x), int(np.prod(shape))))

    def term(x: Number | Curve) -> Term:
        if isinstance(x, Curve):
            return Term(for_all(x.times), for_all(x.values))
        return Term(by_option(1.0)[None], by_option(x)[None])

    return Options(
        sign=by_option(sign),
        spot=by_option(given["spot"]),
        strike=by_option(given["strike"]),
        maturity=by_option(given["maturity"]),
        rate=term(given["rate"]),
        dividend_yield=term(given["dividend_yield"]),
        vol=term(given["vol"]),
        ex_dates=for_all(dividends[:, 0]),
        amounts=for_all(dividends[:, 1]),
    )


@jax.jit(static_argnums=(2, 3, 4))
def _result(
    options: Options, status: Status, shape: tuple[int, ...], dates: int | None, resolution: float
) -> GridResult:
    return jax.tree.map(lambda x: status.mask(x).reshape(shape), _in_chunks(options, dates, resolution))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1, 2))
def _in_chunks(options: Options, dates: int | None, resolution: float) -> GridResult:
    count = len(options.spot)
    lanes = max(min(count, LANES), 1)

    def chunked(x: Array) -> Array:
        padded = x[..., np.minimum(np.arange(count + -count % lanes), count - 1)]
        return jnp.moveaxis(padded.reshape(*x.shape[:-1], -(-count // lanes), lanes), -2, 0)

    # A gradient then stores the nodes of one chunk at a time.
    one = jax.checkpoint(lambda chunk: solve(chunk, dates, resolution))
    found, errors = jax.tree.map(lambda x: x.ravel()[:count], lax.map(one, jax.tree.map(chunked, options)))
    return GridResult(found.value, errors.value, found.delta, found.gamma, found.theta)


@_in_chunks.defjvp
def _first_order(dates: int | None, resolution: float, primals: Any, tangents: Any) -> tuple[Any, Any]:
    """A second derivative would hold the nodes that are exercised, and so miss the boundary's move."""
    result, change = jax.jvp(lambda x: _in_chunks.fun(x, dates, resolution), primals, tangents)
    value = change.value * not_differentiable(jnp.ones(()), primals)
    return result, jax.tree.map(lambda _: jnp.nan * change.value, result)._replace(value=value)
