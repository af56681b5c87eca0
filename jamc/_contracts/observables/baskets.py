"""Observables of several assets."""

import functools
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import KW_ONLY
from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from ..._core.checks import Check, positive
from ..._core.kernels import sum_over
from ..._core.names import require_market, require_name
from ..._core.numerics import ROUNDING, Number, frozen, safe_divide
from ..._core.pytree import array, pytree, static
from ..._models.market import Market
from ..protocols import Observed
from ..schedule import Schedule
from ..spot_function import Ranking, SpotFunction
from .spot import Quantity, of_assets, picked

# How many of the leading assets the regression sees, and of those how many are hedged, and show their vol.
_RANKED, _HEDGED, _WITH_VOL = 5, 3, 2
# Up to this many assets, a basket's regression sees each of them.
_FEW_ASSETS = 3
# An asset that a best or a worst leaves out counts as so far behind the leader, in its logarithm.
_OUT_OF_THE_RACE = 20.0


@pytree
class OfSeveral(Quantity):
    _: KW_ONLY
    # On a market, the engine puts places among the spots here.
    names: Any = static(None, is_group=True)

    # The field that may be a dict by name.
    _by_name: ClassVar[str] = ""

    def __post_init__(self) -> None:
        if isinstance(given := getattr(self, self._by_name, None), Mapping):
            if self.names is not None and tuple(self.names) != tuple(given):
                raise ValueError(
                    f"{self._by_name} has the names {list(given)}, so leave out names={self.names}"
                )
            vars(self).update({"names": tuple(given), self._by_name: list(given.values())})
        if self.names is not None:
            if (
                isinstance(self.names, str)
                or not isinstance(self.names, Iterable)
                or not (names := tuple(self.names))
            ):
                raise ValueError(f"names must list one or more underlyings, got {self.names!r}")
            for name in names:
                require_name(f"each underlying of {type(self).__name__}", name)
                if names.count(name) > 1:
                    raise ValueError(f"{type(self).__name__} names {name!r} twice")
            vars(self).update(names=names)
        super().__post_init__()

    @property
    def shares_state_with(self) -> Any:
        return type(self), self.names

    def _own(self, market: Market) -> Market:
        """The market of its own assets, which is sure to have `log_spot`."""
        require_market(type(self).__name__, *self.names or ())
        if market.spot is None or market.spot.ndim != 3:
            raise ValueError(f"{type(self).__name__} needs a model whose spot is a vector")
        market = market._replace(
            log_spot=jnp.log(market.spot) if market.log_spot is None else market.log_spot
        )
        return of_assets(market, self.names)

    def _of_spots(self, function: Callable[[Array], Array], ranking: Ranking | None = None) -> SpotFunction:
        return SpotFunction(
            lambda spots, clipped: function(picked(spots, self.names)), ranking=ranking, members=self.names
        )


def _assets(own: Market) -> tuple[Array, Array]:
    """Spots and their logarithms, each of shape (dates + 1, assets, paths)."""
    assert own.spot is not None and own.log_spot is not None
    return own.spot, own.log_spot


def _detail(logs: Array, market: Market) -> Array:
    return logs if market.asset_vols is None else jnp.concatenate([logs, market.asset_vols], axis=1)


@pytree
class Basket(OfSeveral):
    """The sum of weights[i] * spot[i]. Negative weights make a spread.

    On a `CrossAsset`, `weights` may be a dict by name. Otherwise it is over all the assets and commodities.

    >>> import jamc
    >>> closes = {"ACME": {"2027-03-01": 44.0}, "BOLT": {"2027-03-01": 99.0}}
    >>> note = jamc.Contract(jamc.Pay(jamc.Basket({"ACME": -2.0, "BOLT": 1.0}), ["2027-03-01"]))
    >>> round(jamc.replay(note, "2027-03-02", closes, since="2027-03-01").payments[0].amount, 2)
    11.0
    """

    weights: Number = array()

    _by_name: ClassVar[str] = "weights"

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        spots, logs = _assets(market := self._own(market))
        if self.weights.shape not in ((), spots.shape[1:2]):
            raise ValueError(
                f"weights must have an entry for each of {spots.shape[1]} assets, got {self.weights}"
            )
        holdings = jnp.reshape(self.weights, (1, -1, 1)) * spots
        value, gross = holdings.sum(axis=1), jnp.abs(holdings).sum(axis=1)
        if spots.shape[1] <= _FEW_ASSETS:
            state, detail = tuple(jnp.moveaxis(logs, 1, 0)), None
        else:
            # Concentration in few assets sets the basket's volatility.
            concentration = safe_divide((holdings**2).sum(axis=1), gross**2)
            state, detail = (value, concentration), _detail(logs, market)
        if market.asset_vols is not None:
            state += (safe_divide((jnp.abs(holdings) * market.asset_vols).sum(axis=1), gross),)
        if market.asset_shocks is None:
            return Observed(value, state, detail=detail)
        shock = safe_divide((holdings[:-1] * market.asset_shocks).sum(axis=1), gross[:-1])
        return Observed(value, state, shocks=(shock,), detail=detail)

    def in_spots(self, market: Market, observed: Observed) -> SpotFunction:
        return self._of_spots(lambda spots: sum_over(jnp.reshape(self.weights, (1, -1, 1)) * spots, 1))


@pytree
class GeometricBasket(OfSeveral):
    """The geometric mean of the spots, or on a `CrossAsset` of those that `names` lists.

    That is (spot[1] * ... * spot[n]) ** (1 / n).

    >>> import jamc
    >>> closes = {"ACME": {"2027-03-01": 44.0}, "BOLT": {"2027-03-01": 99.0}}
    >>> note = jamc.Contract(jamc.Pay(jamc.GeometricBasket(names=["ACME", "BOLT"]), ["2027-03-01"]))
    >>> round(jamc.replay(note, "2027-03-02", closes, since="2027-03-01").payments[0].amount, 2)
    66.0
    """

    signed: ClassVar[bool] = False

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        log_value = _assets(market := self._own(market))[1].mean(axis=1)
        shocks = () if market.asset_shocks is None else (market.asset_shocks.mean(axis=1),)
        return Observed(jnp.exp(log_value), (log_value,), log_value, shocks)

    def in_spots(self, market: Market, observed: Observed) -> SpotFunction:
        return self._of_spots(lambda spots: jnp.exp(jnp.log(spots).mean(axis=1)))


@functools.partial(jax.custom_jvp, nondiff_argnums=(1,))
def _highest(scores: Array, offset: float) -> Array:
    """Over the assets. The scores have the rounding of their own size plus `offset`."""
    return scores.max(axis=1)


@_highest.defjvp
def _slope_of_highest(offset: float, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Assets that tie share the slope.

    JAX's own rule takes those that equal the highest exactly. XLA may work the scores out again for that
    comparison and round them differently. None is equal then, and the slope is NaN.
    """
    (scores,), (slopes,) = primals, tangents
    highest = _highest(scores, offset)
    ties = (scores >= (highest - ROUNDING * (jnp.abs(highest) + offset))[:, None]).astype(scores.dtype)
    return highest, (ties * slopes).sum(axis=1) / ties.sum(axis=1)


def _leaders(scores: Array, companions: Array) -> tuple[list[Array], list[Array]]:
    """The highest few scores over the assets, in order, each with its asset's companion."""
    Ranking = tuple[list[Array], list[Array]]

    def insert(ranking: Ranking, asset: tuple[Array, Array]) -> tuple[Ranking, None]:
        (ranked, carried), (score, companion) = ranking, asset
        beats = [score > held for held in ranked]

        def shifted(column: list[Array], entry: Array) -> list[Array]:
            above = [entry] + [jnp.where(b, held, entry) for b, held in zip(beats, column[:-1], strict=False)]
            return [jnp.where(b, new, held) for b, new, held in zip(beats, above, column, strict=False)]

        return (shifted(ranked, score), shifted(carried, companion)), None

    assets, blank = scores.shape[1], jnp.zeros_like(scores[:, 0])
    empty = ([blank - jnp.inf] * min(assets, _RANKED), [blank] * min(assets, _HEDGED))
    by_asset = (jnp.moveaxis(scores, 1, 0), jnp.moveaxis(companions, 1, 0))
    return lax.scan(insert, empty, by_asset, unroll=min(assets, _RANKED))[0]


@pytree
class _Ranked(OfSeveral):
    _: KW_ONLY
    reference: Number | None = array(None)

    signed: ClassVar[bool] = False
    _by_name: ClassVar[str] = "reference"

    def checks(self) -> Iterator[Check]:
        if self.reference is not None:
            yield from positive(self, "reference")

    def _log_performances(self, market: Market) -> Array:
        """The logarithm of each spot over its reference."""
        spots, logs = _assets(market)
        if self.reference is None:
            return logs
        if self.reference.shape not in ((), spots.shape[1:2]):
            raise ValueError(
                f"reference must have an entry for each of {spots.shape[1]} assets, got {self.reference.size}"
            )
        return logs - jnp.log(jnp.reshape(self.reference, (1, -1, 1)))

    def _leading_performance(self, spots: Array) -> Array:
        if self.reference is None:
            return self.kinks * _highest(self.kinks * spots, 0.0)
        reference = jnp.reshape(self.reference, (1, -1, 1))
        # XLA multiplies by an inverse, which could leave a spot that is on its reference short of 1.
        return self.kinks * _highest(self.kinks * (1 + (spots - reference) / reference), 1.0)

    def observe(self, market: Market, schedule: Schedule) -> Observed:
        market = self._own(market)
        logs, value = self._log_performances(market), self._leading_performance(_assets(market)[0])
        scores, detail, vols = self.kinks * logs, _detail(logs, market), []
        if market.asset_vols is not None:
            vols = _leaders(scores, market.asset_vols)[1][:_WITH_VOL]
        if market.asset_shocks is None:
            state, _ = _leaders(scores, jnp.zeros_like(logs))
            return Observed(value, (*state, *vols), jnp.log(value), detail=detail)
        state, moves = _leaders(scores, frozen(jnp.pad(market.asset_shocks, ((0, 1), (0, 0), (0, 0)))))
        first, second = moves[0][:-1], moves[min(1, len(moves) - 1)][:-1]
        shocks = (*(move[:-1] for move in moves), first**2 - 1, second**2 - 1)
        return Observed(value, (*state, *vols), jnp.log(value), shocks, detail)

    def in_spots(self, market: Market, observed: Observed) -> SpotFunction:
        log_ratios = self._log_performances(self._own(market)) - jnp.log(observed.value)[:, None]
        if self.names is not None:
            others = jnp.full_like(_assets(market)[1], -self.kinks * _OUT_OF_THE_RACE)
            log_ratios = others.at[:, np.array(self.names)].set(log_ratios)
        return self._of_spots(self._leading_performance, Ranking(self.kinks, log_ratios))


@pytree
class BestOf(_Ranked):
    """The highest of the spots, each over its `reference` if that is given. Names are as for `WorstOf`.

    That is the maximum over i of spot[i] / reference[i].

    >>> import jamc
    >>> closes = {"ACME": {"2027-03-01": 44.0}, "BOLT": {"2027-03-01": 99.0}}
    >>> note = jamc.Contract(jamc.Pay(jamc.BestOf(reference={"ACME": 40.0, "BOLT": 110.0}), ["2027-03-01"]))
    >>> round(jamc.replay(note, "2027-03-02", closes, since="2027-03-01").payments[0].amount, 2)
    1.1
    """

    kinks: ClassVar[int] = 1


@pytree
class WorstOf(_Ranked):
    """The lowest of the spots, each over its `reference`, such as its level at issue, if that is given.

    That is the minimum over i of spot[i] / reference[i].

    On a `CrossAsset`, `reference` may be a dict by name, or `names` may list the underlyings. With neither it
    is over all the assets and commodities.

    >>> import jamc
    >>> closes = {"ACME": {"2027-03-01": 44.0}, "BOLT": {"2027-03-01": 99.0}}
    >>> note = jamc.Contract(jamc.Pay(jamc.WorstOf(reference={"ACME": 40.0, "BOLT": 110.0}), ["2027-03-01"]))
    >>> round(jamc.replay(note, "2027-03-02", closes, since="2027-03-01").payments[0].amount, 2)
    0.9
    """

    kinks: ClassVar[int] = -1
