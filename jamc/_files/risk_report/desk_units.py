"""Slopes as the change in value for the moves that a desk quotes: 1%, a point, a basis point.

Rows are added only within one name and one field, which is a parallel move of that curve or surface.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any, NamedTuple

from jamc._portfolio.risk.report import Table

_PRICES = ("spot", "forward")


class Estimate(NamedTuple):
    value: float | None = None
    stderr: float | None = None

    @property
    def size(self) -> float:
        return abs(self.value or 0.0)

    def times(self, factor: float) -> "Estimate":
        return Estimate(
            None if self.value is None else self.value * factor,
            None if self.stderr is None else self.stderr * abs(factor),
        )


class Move(NamedTuple):
    label: str
    size: float
    is_relative: bool = False


class Greeks(NamedTuple):
    """Of one underlying. `gamma` is the change in `delta` for the same move of 1%."""

    name: str
    spot: float | None
    delta: Estimate
    gamma: Estimate
    vega: Estimate


class Sensitivity(NamedTuple):
    name: str
    field: str
    move: str
    change: Estimate


_PERCENT = Move("+1%", 0.01, is_relative=True)
_POINT, _BASIS_POINT, _HUNDREDTH = Move("+1 pt", 0.01), Move("+1 bp", 1e-4), Move("+0.01", 0.01)
_MOVES = {
    **dict.fromkeys((*_PRICES, "cash_dividend", "reference", "vol_reference"), _PERCENT),
    **dict.fromkeys(("vol", "correlation"), _POINT),
    **dict.fromkeys(("rate", "projection", "dividend_yield", "hazard", "rate_vol"), _BASIS_POINT),
}


def total(estimates: Iterable[Estimate]) -> Estimate:
    """Missing if any part is. The parts share their paths, so their errors are added, which is a bound."""
    parts = list(estimates)
    if not parts:
        return Estimate()
    return Estimate(*(None if None in column else sum(column) for column in zip(*parts, strict=True)))


def grouped(rows: Table, column: str) -> dict[Any, Table]:
    groups = defaultdict(list)
    for row in rows:
        groups[row[column]].append(row)
    return dict(groups)


def move_of(field: str) -> Move:
    return _MOVES.get(_stem(field), _HUNDREDTH)


def desk_change(row: dict[str, Any]) -> Estimate:
    """For the usual move of one row of `risk` or `net_risk`."""
    move = move_of(row["field"])
    scale = row["value"] if move.is_relative else 1.0
    return Estimate() if scale is None else Estimate(row["slope"], row["stderr"]).times(move.size * scale)


def greeks_by_name(risk: Table, gamma: Table) -> list[Greeks]:
    spots, gammas = _spots(risk), {row["name"]: row for row in gamma}
    return [
        Greeks(
            name,
            spots.get(name),
            total(desk_change(row) for row in rows if row["field"] in _PRICES),
            _desk_gamma(gammas.get(name), spots.get(name), spots.get(name)),
            total(desk_change(row) for row in rows if _stem(row["field"]) == "vol"),
        )
        for name, rows in grouped([row for row in risk if _is_greek(row)], "name").items()
    ]


def other_sensitivities(risk: Table) -> list[Sensitivity]:
    """To all that `greeks_by_name` leaves out: rates, dividends, correlations and models' parameters."""
    return [
        Sensitivity(name, field, move_of(field).label, total(map(desk_change, rows)))
        for field, of_field in grouped([row for row in risk if not _is_greek(row)], "field").items()
        for name, rows in grouped(of_field, "name").items()
    ]


def cross_gammas(risk: Table, gamma: Table) -> list[Sensitivity]:
    """The change in one name's delta as the other moves by 1%."""
    spots, found = _spots(risk), []
    for row in gamma:
        first, slash, second = row["name"].partition("/")
        if slash and row["name"] not in spots:
            change = _desk_gamma(row, spots.get(first), spots.get(second))
            found.append(Sensitivity(row["name"], "cross gamma", "+1% each", change))
    return found


def _stem(field: str) -> str:
    """Without the index of a factor, as in `rate_vol[1]`."""
    return field.partition("[")[0]


def _is_greek(row: dict[str, Any]) -> bool:
    return _stem(row["field"]) in (*_PRICES, "vol")


def _spots(risk: Table) -> dict[str, float | None]:
    """A commodity has no spot, and its first forward stands for one."""
    return {
        row["name"]: row["value"] for field in _PRICES[::-1] for row in risk[::-1] if row["field"] == field
    }


def _desk_gamma(row: dict[str, Any] | None, spot: float | None, other_spot: float | None) -> Estimate:
    if row is None or spot is None or other_spot is None:
        return Estimate()
    return Estimate(row["gamma"], row["stderr"]).times(_PERCENT.size**2 * spot * other_spot)
