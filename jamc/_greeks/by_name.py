"""Greeks and slopes on a `CrossAsset`, under the names of its parts."""

import dataclasses
import itertools
import operator
from collections.abc import Iterator, Sequence
from typing import Any

import jax
import numpy as np

from .._core.checks import as_floats, is_traced, namespace
from .._core.compiling.stages import on_host
from .._core.names import JOINER, unknown
from .._core.numerics import Number
from .._core.pytree import pytree, static
from .._lowering.names import selection_for
from .._lowering.resolved import Trade
from .._models.cross_asset.model import CrossAsset
from .._models.cross_asset.risk_factors import risk_factors
from .._models.cross_asset.selection import Reads, Selection
from .._pricing.results import Estimate, Greeks


@pytree
class ByName(Estimate):
    """An estimate with an entry for each of `names`, or for gamma a row and a column. Index it by name.

    For one name it is one number.
    """

    names: tuple[str, ...] = static()
    axes: int = static(1)

    def __getitem__(self, names: str | tuple[str, ...]) -> Estimate:
        wanted = (names,) * self.axes if isinstance(names, str) else names
        for name in wanted:
            if name not in self.names:
                raise KeyError(str(unknown("such entry as", name, self.names)))
        index = (..., *map(self.names.index, wanted)) if len(self.names) > 1 else ...
        return Estimate(self.value[index], self.stderr[index])

    def __repr__(self) -> str:
        if not isinstance(self.value, np.ndarray | np.generic) or np.ndim(self.value) > self.axes * (
            len(self.names) > 1
        ):
            return super().__repr__()
        entries = itertools.combinations_with_replacement(self.names, self.axes)
        shown = {JOINER.join(dict.fromkeys(x)): self[x] for x in entries}
        return "\n".join(f"{name} {x}" for name, x in shown.items() if x.value or x.stderr) or "0"


@pytree
class GreeksByName(Greeks):
    """On a `CrossAsset`. Delta, gamma and vega are by underlying, and rho by currency: `delta["ACME"]`.

    They list all of the market's, so they add up over trades. `rows()` has every slope.
    """

    _market: CrossAsset
    _slopes: Any
    _reads: tuple[Any, ...] = static()

    def rows(self) -> list[dict[str, Any]]:
        """A record for each number of the market that the trade reads, as `pandas.DataFrame` takes them.

        The keys are `name`, `field`, `tenor`, `strike`, the number's `value`, and the `slope` in it with its
        `stderr`. Correlations that were left out are among them. So are `gamma` by name and pair, and
        `theta`.
        """
        if is_traced(self.value.value) or np.ndim(self.value.value):
            raise ValueError("only one concrete result has rows; index a batch with jax.tree.map first")
        selection = Selection.of(self._market, Reads(*self._reads))
        given = {frozenset(pair) for pair in self._market.correlation.pairs}
        left_out = {pair: 0.0 for pair in selection.pairs(self._market) if frozenset(pair) not in given}
        market = as_floats("", on_host(self._market).with_parts(correlation=left_out))
        rows = list(_slope_rows(market, selection, on_host(self._slopes)))
        for pair in itertools.combinations_with_replacement(_spots_read(selection, market), 2):
            gamma = self.gamma[pair]  # type: ignore[index]
            rows.append(
                _row(
                    JOINER.join(dict.fromkeys(pair)),
                    "gamma",
                    np.nan,
                    np.nan,
                    np.nan,
                    gamma.value,
                    gamma.stderr,
                )
            )
        return [*rows, _row("", "theta", np.nan, np.nan, np.nan, self.theta.value, self.theta.stderr)]

    def __repr__(self) -> str:
        return repr(Greeks(*(getattr(self, field.name) for field in dataclasses.fields(Greeks))))


def greeks_by_name(greeks: Greeks, slopes: Any, trade: Trade, market: CrossAsset) -> GreeksByName:
    """From those of the model that the trade took from the market. `slopes` is that model, of estimates."""
    selection, greeks = selection_for(trade, market), on_host(greeks)
    underlyings, currencies = market._underlyings, market._names_in("currencies")
    spots, delta, gamma = in_spots((greeks.value, greeks.delta, greeks.gamma), selection, market)
    return GreeksByName(
        greeks.value,
        _by_name(delta, spots, underlyings),
        _by_name(gamma, spots, underlyings, axes=2),
        _by_name(greeks.vega, (*selection.underlyings, *selection.quantos), underlyings),
        _by_name(greeks.rho, selection.currencies, currencies),
        greeks.theta,
        greeks.status,
        market,
        slopes,
        tuple(selection.reads),
    )


def slopes_by_name(slopes: Any, trade: Trade, market: CrossAsset) -> CrossAsset:
    """The market with an `Estimate` in place of each array, from the trade's own model likewise."""
    selection = selection_for(trade, market)
    return jax.tree.map(
        Estimate, *(selection.in_market(market, x) for x in values_and_errors(on_host(slopes)))
    )


def in_spots(
    greeks: Sequence[Estimate], selection: Selection, market: CrossAsset
) -> tuple[tuple[str, ...], Estimate, Estimate]:
    """From its model's value, delta and gamma: the spots that a trade reads, and the last two in those."""
    if (spots := _spots_read(selection, market)) == selection.underlyings:
        return spots, greeks[1], greeks[2]
    return spots, *_with_exchange_rate(greeks, len(selection.underlyings), market.currencies[spots[-1]].spot)


def _spots_read(selection: Selection, market: CrossAsset) -> tuple[str, ...]:
    """A trade that is valued in another currency reads that one's spot too."""
    own = selection.currencies[0]
    return selection.underlyings + (own,) * (own != market._first_currency)


def _with_exchange_rate(greeks: Sequence[Estimate], count: int, spot: Number) -> tuple[Estimate, Estimate]:
    """Delta and gamma in `count` underlyings, and last in a `spot` that the value is in proportion to."""

    def extended(value: Any, delta: Any, gamma: Any) -> tuple[Any, Any]:
        xp = namespace(value, spot)
        delta, gamma = xp.ravel(delta)[:count], xp.ravel(gamma)[: count**2].reshape(count, count)
        crossed = xp.append(delta, 0 * value) / spot
        return xp.append(delta, value / spot), xp.vstack([xp.column_stack([gamma, crossed[:-1]]), crossed])

    values, errors = extended(*(x.value for x in greeks)), extended(*(x.stderr for x in greeks))
    return Estimate(values[0], errors[0]), Estimate(values[1], errors[1])


def values_and_errors(estimates: Any) -> tuple[Any, Any]:
    """A tree of their values, and one of their errors."""
    values, errors = (
        jax.tree.map(operator.attrgetter(field), estimates, is_leaf=lambda x: isinstance(x, Estimate))
        for field in ("value", "stderr")
    )
    return values, errors


def _by_name(estimate: Estimate, own: Sequence[str], names: Sequence[str], axes: int = 1) -> ByName:
    """It has entries for its `own` names. The others get zero."""
    places = np.array([own.index(name) if name in own else -1 for name in names], int)

    def spread(x: Any) -> Any:
        xp = namespace(x)
        padded = xp.pad(xp.reshape(x, (len(own),) * axes), (0, 1)) if own else np.zeros((1,) * axes, x.dtype)
        found = padded[np.ix_(*(places,) * axes)]
        return found.reshape(()) if len(names) == 1 else found

    return ByName(spread(estimate.value), spread(estimate.stderr), tuple(names), axes)


def _slope_rows(market: CrossAsset, selection: Selection, slopes: Any) -> Iterator[dict[str, Any]]:
    values, errors = values_and_errors(slopes)
    is_read = jax.tree.map(np.ones_like, values)
    by_leaf = [
        jax.tree.leaves(x)
        for x in (market, *(selection.in_market(market, x) for x in (values, errors, is_read)))
    ]
    for factor in risk_factors(market):
        *columns, read = np.broadcast_arrays(factor.tenors, factor.strikes, *map(factor.of, by_leaf))
        # The axes that no tenor or strike tells apart are those of a model's factors.
        told = sum(np.ndim(x) > 0 for x in (factor.tenors, factor.strikes))
        for index in filter(read.__getitem__, np.ndindex(read.shape)):
            yield _row(factor.name, f"{factor.field}{list(index[told:]) or ''}", *(x[index] for x in columns))


def _row(name: str, field: str, *numbers: Any) -> dict[str, Any]:
    # By way of text, 0.2 in float32 stays 0.2.
    keys = ("tenor", "strike", "value", "slope", "stderr")
    return {"name": name, "field": field} | {key: float(str(x)) for key, x in zip(keys, numbers, strict=True)}
