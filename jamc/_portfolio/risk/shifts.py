"""The user's scenarios, as changes in the rows of a day's market."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..._core.names import JOINER, nearest
from .market_fields import AnyTenor, Field, field_named, require_place, years_to
from .market_rows import DayMarket
from .market_table import names_in, number_in, records_of, require_cells, row_error, tenor_in, text_in

KINDS = ("shift", "relative", "value")

_COLUMNS = ("scenario", "name", "field", "tenor", "strike", *KINDS)
_MOST_LISTED = 8


class Shift(NamedTuple):
    """One row of a scenario. With no `name`, `tenor` or `strike` it holds for all."""

    scenario: str
    name: str | None
    field: Field
    tenor: AnyTenor
    strike: float | None
    kind: str
    amount: float

    @property
    def narrowed_by(self) -> set[str]:
        given = {"name": self.name, "tenor": self.tenor, "strike": self.strike}
        columns = {column for column, cell in given.items() if cell is not None}
        # A forward is one of the prices that "spot" moves.
        return columns | ({"field"} if self.field.factors or self.field.stem == "forward" else set())


class _Move(NamedTuple):
    number: int
    shift: Shift
    change: float


def shift_from(record: Mapping[str, Any]) -> Shift:
    """From a record that has no blank cells."""
    require_cells(record, "scenario", "field")
    if len(kinds := [kind for kind in KINDS if kind in record]) != 1:
        raise ValueError(
            f"it needs one of shift, relative and value, and has {' and '.join(kinds) or 'none'}"
        )
    shift = Shift(
        text_in({"scenario": str(record["scenario"])}, "scenario"),
        text_in(record, "name") if "name" in record else None,
        field_named(text_in(record, "field")),
        tenor_in(record),
        number_in(record, "strike") if "strike" in record else None,
        kinds[0],
        number_in(record, kinds[0]),
    )
    require_place(shift.field, shift.tenor, shift.strike)
    if shift.kind == "relative" and shift.amount < -1:
        raise ValueError(f"relative is a share, such as -0.1 for a tenth less, got {shift.amount:g}")
    return shift


def scenario_changes(table: Any, day: DayMarket) -> dict[str, np.ndarray]:
    """For each scenario, in order, the change in each of `day.rows`.

    Where two rows of a scenario move one number, the narrower prevails: ACME's spot over all spots.
    """
    matcher, moves = _Matcher(day), dict[str, dict[int, list[_Move]]]()
    for number, record in enumerate(records_of("the scenarios", table, _COLUMNS), 1):
        try:
            shift = shift_from(record)
            for place, change in matcher.changes(shift).items():
                moves.setdefault(shift.scenario, {}).setdefault(place, []).append(
                    _Move(number, shift, change)
                )
        except ValueError as error:
            raise row_error("the scenarios", number, record, error) from None
    spellings: dict[str, str] = {}
    for scenario in moves:
        if (other := spellings.setdefault(scenario.casefold(), scenario)) != scenario:
            raise ValueError(
                f"the scenarios {other!r} and {scenario!r} differ only in case; spell them alike"
            )
    changes = {scenario: np.zeros(len(day.rows)) for scenario in moves}
    for scenario, by_place in moves.items():
        for place, rivals in by_place.items():
            changes[scenario][place] = _prevailing(rivals, day.rows[place].label)
    return changes


def _prevailing(moves: list[_Move], label: str) -> float:
    first, *others = (x for x in moves if not any(x.shift.narrowed_by < y.shift.narrowed_by for y in moves))
    for other in others:
        if other.change != first.change:
            raise ValueError(
                f"rows {first.number} and {other.number} of the scenarios ({first.shift.scenario!r}) "
                f"both move {label}, and neither is the narrower"
            )
    return first.change


class _Matcher:
    """Finds the rows of the market that a shift moves."""

    def __init__(self, day: DayMarket) -> None:
        self.rows, self.as_of = day.rows, day.as_of
        self.times = [years_to(row.tenor, day.as_of) for row in day.rows]
        self.by_field: dict[Field, dict[tuple[str, ...], list[int]]] = {}
        for place, row in enumerate(day.rows):
            field = field_named(row.field)
            # With no index a field holds for all factors, and a commodity's spot for its forwards.
            for known_as in {field, Field(field.stem), Field("spot") if field.stem == "forward" else field}:
                self.by_field.setdefault(known_as, {}).setdefault(names_in(row.name), []).append(place)

    def changes(self, shift: Shift) -> dict[int, float]:
        """By the place of the row."""
        changes = {}
        for places in self._matches(shift):
            # To set a commodity's spot is to move its whole curve, so that the front is at that price.
            front = self._front(places) if shift.field.stem == "spot" else None
            for place in places:
                if shift.kind == "value":
                    changes[place] = shift.amount - self.rows[place if front is None else front].value
                else:
                    changes[place] = shift.amount * (
                        self.rows[place].value if shift.kind == "relative" else 1
                    )
        return changes

    def _front(self, places: list[int]) -> int:
        live = (place for place in places if (time := self.times[place]) is None or time > 0)
        return min(live, key=lambda x: (self.rows[x].field != "spot", self.times[x] or 0), default=places[0])

    def _matches(self, shift: Shift) -> list[list[int]]:
        """The places for each name. It refuses a shift that would move nothing."""
        if not (by_name := self.by_field.get(shift.field)):
            raise ValueError(
                f"the market has no {shift.field}; {nearest(shift.field, map(str, self.by_field))}"
            )
        if shift.name is not None and names_in(shift.name) not in by_name:
            advice = nearest(shift.name, map(JOINER.join, by_name))
            raise ValueError(f"the market has no {shift.field} of {shift.name!r}; {advice}")
        groups = list(by_name.values()) if shift.name is None else [by_name[names_in(shift.name)]]
        time = years_to(shift.tenor, self.as_of)

        def is_moved(place: int) -> bool:
            return time in (None, self.times[place]) and shift.strike in (None, self.rows[place].strike)

        if not any(matches := [list(filter(is_moved, places)) for places in groups]):
            labels = [self.rows[place].label for places in groups for place in places]
            listed = "; ".join(labels[:_MOST_LISTED]) + "; ..." * (len(labels) > _MOST_LISTED)
            raise ValueError(f"the market has no row at that tenor and strike, only {listed}")
        return list(filter(None, matches))
