"""The history of closes and rate fixings, by name."""

import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from .._core.names import require_name
from .calendars import DAY
from .dates import days_of

_LONG_COLUMNS = {"date", "name", "value"}


class Series(NamedTuple):
    """One name's fixings, by increasing day."""

    days: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, name: str, by_date: Iterable[tuple[Any, Any]]) -> "Series":
        """`None` and NaN stand for no fixing."""
        given = [(date, value) for date, value in by_date if not (value is None or value != value)]
        for date, value in given:
            if isinstance(value, bool) or not (isinstance(value, numbers.Real) and math.isfinite(value)):
                raise ValueError(f"the fixing of {name} on {date} must be a number, got {value!r}")
        days = days_of(f"the dates of {name}'s fixings", [date for date, _ in given])
        values = np.array([value for _, value in given], float)
        distinct, first, places = np.unique(days, return_index=True, return_inverse=True)
        for day in days[values != values[first][places]][:1]:
            raise ValueError(f"{name} has two different fixings on {day}")
        return cls(distinct, values[first])

    def on(self, days: np.ndarray) -> np.ndarray:
        """NaN where there is none."""
        place = np.searchsorted(self.days, days)
        is_found = np.append(self.days, np.datetime64("NaT"))[place] == days
        return np.where(is_found, np.append(self.values, np.nan)[place], np.nan)

    def under(self, other: "Series") -> "Series":
        """Both together. On a day that they share, `other` prevails."""
        days, first = np.unique(np.append(other.days, self.days), return_index=True)
        return Series(days, np.append(other.values, self.values)[first])


NO_FIXINGS = Series(np.zeros(0, DAY), np.zeros(0))

Fixings = dict[str, Series]


def fixings_of(table: Any) -> Fixings:
    """From a dict of dicts by name and then date, or from a table.

    That is a pandas frame or a list of records. A long one has the columns `date`, `name` and `value`. A wide
    one has a column for each name, and its dates in `date` or in its index.
    """
    if hasattr(table, "columns"):
        table = table.to_dict("records") if "date" in table.columns else dict(table.items())
    if isinstance(table, Mapping):
        by_name = {name: _pairs(name, column) for name, column in table.items()}
    elif table is None or isinstance(table, list | tuple):
        by_name = _of_records(table or ())
    else:
        raise ValueError(
            f"fixings must be a table, or a dict by name and then date, got {type(table).__name__}"
        )
    for name in by_name:
        require_name("each name among the fixings", name)
    return {name: x if isinstance(x, Series) else Series.of(name, x) for name, x in by_name.items()}


def _pairs(name: str, column: Any) -> Any:
    if isinstance(column, Series):
        return column
    if not hasattr(column, "items"):
        raise ValueError(f"the fixings of {name} must be a dict by date, got {type(column).__name__}")
    return column.items()


def _of_records(records: Iterable[Any]) -> dict[str, Any]:
    by_name: dict[str, list[tuple[Any, Any]]] = {}
    for record in records:
        if not (isinstance(record, Mapping) and "date" in record):
            raise ValueError(f"each row of the fixings must be a dict with a 'date', got {record!r}")
        is_long = record.keys() >= _LONG_COLUMNS
        entries = (
            {record["name"]: record["value"]} if is_long else {x: record[x] for x in record if x != "date"}
        )
        for name, value in entries.items():
            by_name.setdefault(name, []).append((record["date"], value))
    return by_name
