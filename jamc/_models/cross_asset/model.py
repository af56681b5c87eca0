"""The market that every trade sits on."""

from collections.abc import Iterator, Mapping
from typing import Any

from ..._core.checks import Check, namespace, own_checks, require_count
from ..._core.names import JOINER, unknown
from ..._core.numerics import ROUNDING, frozen
from ..._core.pytree import pytree, static
from ..._market.curve import short_end
from ..equity.square_root import StochasticVol
from ..market import MAX_STEPS, Model
from ..rates.hull_white import HullWhite
from .correlations import Correlations
from .noises import explained_by
from .parts import Asset, Commodity, Credit, Currency

MAX_PARTS = 2000
_FEWEST_PARTICLES, _MOST_PARTICLES = 2**10, 2**20

Part = Currency | Asset | Commodity | Credit


def rate_of(currency: str) -> str:
    """The name of the Brownian motion that raises its short rate."""
    return f"{currency}.rate"


@pytree
class CrossAsset:
    """A market of named `Currency`, `Asset`, `Commodity` and `Credit` parts, valued in its first currency.

    A trade simulates only the parts that it reads. Amounts are in the first currency unless their clause
    names another, so one on a foreign underlying is a quanto.

    Args:
        correlation: By pairs of names, as a dict or a pandas table; pairs left out are zero. `"EUR"` is that
            exchange rate, and `"EUR.rate"` its short rate under `HullWhite`.
        steps: How many time steps a smile, or a hazard that moves with the spot, adds to a contract's dates.
        particles: The paths from which a leverage is found.

    Attributes:
        currencies, assets, commodities, credits: The parts by name.

    >>> import jamc, jax
    >>> market = jamc.CrossAsset(
    ...     jamc.Currency("USD", 0.04),
    ...     jamc.Currency("EUR", 0.02, spot=1.1, vol=0.09),
    ...     jamc.Asset("DAX", 100.0, 0.2, dividend_yield=0.02, currency="EUR"),
    ...     correlation={("DAX", "EUR"): -0.4},
    ... )
    >>> quanto = jamc.Option(jamc.Put(100.0, on=jamc.Spot("DAX")), jamc.Bermudan(3.0, 12))
    >>> print(f"{jamc.price(jax.random.key(0), quanto, market).value:.2f}")
    11.90
    """

    currencies: dict[str, Currency]
    assets: dict[str, Asset]
    commodities: dict[str, Commodity]
    credits: dict[str, Credit]
    correlation: Correlations
    # JAX sorts the keys of a dict. These are the field and the name of each part, as they were given.
    _order: tuple[tuple[str, str], ...] = static()
    steps: int = static()
    particles: int = static()

    def __init__(
        self, *parts: Part, correlation: Any = None, steps: int = 64, particles: int = 2**15
    ) -> None:
        require_count("the number of parts", len(parts), 1, MAX_PARTS)
        require_count("steps", steps, 1, MAX_STEPS)
        require_count("particles", particles, _FEWEST_PARTICLES, _MOST_PARTICLES)
        order = tuple((_field_of(part), part.name) for part in parts)
        by_field: dict[str, dict[str, Part]] = {field: {} for field in _FIELDS.values()}
        for (field, name), part in zip(order, parts, strict=True):
            # A credit may share an asset's name.
            rivals = [field] if field == "credits" else ["currencies", "assets", "commodities"]
            if any(name in by_field[rival] for rival in rivals):
                raise ValueError(f"the name {name!r} is given to two parts of the market")
            if JOINER in name or name.endswith(rate_of("")):
                raise ValueError(f"a name may not hold {JOINER!r} or end in {rate_of('')!r}, got {name!r}")
            by_field[field][name] = part
        vars(self).update(by_field, _order=order, steps=steps, particles=particles)
        self._require_currencies()
        self._require_stocks()
        vars(self).update(correlation=Correlations.of(correlation, self._motions))

    @property
    def parts(self) -> tuple[Part, ...]:
        """In the order in which they were given."""
        return tuple(getattr(self, field)[name] for field, name in self._order)

    def with_parts(
        self, *parts: Part, correlation: Mapping[tuple[str, str], Any] | None = None
    ) -> "CrossAsset":
        """This market with more parts and correlations. Each takes the place of any that has its name."""
        by_key = dict(zip(self._order, self.parts, strict=True)) | {(_field_of(x), x.name): x for x in parts}
        pairs = dict(self.correlation.items())
        pairs |= {pair[::-1] if pair[::-1] in pairs else pair: x for pair, x in (correlation or {}).items()}
        return CrossAsset(*by_key.values(), correlation=pairs, steps=self.steps, particles=self.particles)

    def __repr__(self) -> str:
        lines = [*map(repr, self.parts), f"correlation={self.correlation!r}"]
        return "\n".join(["CrossAsset(", *(f"    {line}," for line in lines), ")"])

    def _names_in(self, *fields: str) -> list[str]:
        return [name for field, name in self._order if field in fields]

    @property
    def _first_currency(self) -> str:
        return self._names_in("currencies")[0]

    @property
    def _underlyings(self) -> list[str]:
        """All that `Spot` can name."""
        first = self._first_currency
        return [name for name in self._names_in("currencies", "assets", "commodities") if name != first]

    @property
    def _spots(self) -> dict[str, Any]:
        """Today's, by the name of each underlying."""
        parts = map(self._underlying, self._underlyings)
        return {x.name: short_end(x.forward) if isinstance(x, Commodity) else x.spot for x in parts}

    @property
    def _motions(self) -> list[str]:
        """All that a correlation can name."""
        return self._underlyings + self._stochastic_rates(self._names_in("currencies"))

    def _exchange_rate(self, currency: str | None) -> Any:
        """The price of one unit in the first currency, which `None` stands for."""
        return 1.0 if currency in (None, self._first_currency) else self.currencies[currency or ""].spot

    def _stochastic_rates(self, currencies: list[str]) -> list[str]:
        return [rate_of(name) for name in currencies if isinstance(self.currencies[name].rate, HullWhite)]

    def _underlying(self, name: str) -> Any:
        return self.assets.get(name) or self.commodities.get(name) or self.currencies[name]

    def _currency_of(self, name: str) -> str:
        """That in which an underlying is quoted."""
        return getattr(self._underlying(name), "currency", None) or self._first_currency

    def _require_currencies(self) -> None:
        if not self.currencies:
            raise ValueError("a CrossAsset needs a Currency, such as Currency('USD', 0.04)")
        for name, currency in self.currencies.items():
            given = [currency.spot is not None, currency.vol is not None]
            if name == self._first_currency and any(given):
                raise ValueError(f"values are in the first currency, {name}, so it takes no spot or vol")
            if name != self._first_currency and not all(given):
                raise ValueError(
                    f"{name} needs a spot and a vol: those of its price in {self._first_currency}"
                )
        for name in self._underlyings:
            if (own := self._currency_of(name)) not in self.currencies:
                raise ValueError(f"for {name}, {unknown('currency', own, self.currencies)}")

    def _require_stocks(self) -> None:
        for name, credit in self.credits.items():
            if name not in self.assets and (credit._drops or credit.elasticity is not None):
                raise ValueError(
                    f"a drop or an elasticity needs the stock, but {unknown('asset', name, self.assets)}"
                )

    def checks(self) -> Iterator[Check]:
        for field, name in self._order:
            try:
                yield from own_checks(f"{field}[{name!r}]", getattr(self, field)[name])
            except ValueError as error:
                raise ValueError(str(error) if name in str(error) else f"for {name}, {error}") from None
        for name in self._underlyings:
            if isinstance(vol := self._underlying(name).vol, StochasticVol) and (
                others := self._measures(name)
            ):
                matrix = frozen(self.correlation.matrix([name, *others]))
                total = vol.rho**2 + explained_by(matrix, namespace(matrix))[1]
                requirement = (
                    f"such that {' and '.join(others)} explain at most 1 - rho^2 of the moves of {name}, "
                    "since its variance is not correlated with those"
                )
                yield Check("correlation", None, total <= 1 + 10 * ROUNDING, requirement)

    def _measures(self, name: str) -> list[str]:
        """The motions that enter the changes of measure for an underlying."""
        own, first = name if name in self.currencies else self._currency_of(name), self._first_currency
        return self._stochastic_rates(list(dict.fromkeys([first, own]))) + [own] * (own not in (first, name))


AnyModel = Model | CrossAsset

_FIELDS = {Currency: "currencies", Asset: "assets", Commodity: "commodities", Credit: "credits"}


def _field_of(part: Any) -> str:
    if type(part) not in _FIELDS:
        raise ValueError(
            f"each part of a CrossAsset must be a Currency, Asset, Commodity or Credit, got "
            f"{type(part).__name__}; pass a list of parts as CrossAsset(*parts)"
        )
    return _FIELDS[type(part)]
