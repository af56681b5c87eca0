"""Numbers as text, in keeping with their size and error. A figure that is missing is empty."""

import math

_MOST_DECIMALS = 8
_LARGEST_IN_FULL = 1e15
_THOUSANDS = ((1e12, "tn"), (1e9, "bn"), (1e6, "m"), (1e3, "k"))


def decimals_for(value: float | None, stderr: float | None = None) -> int:
    """About four digits, or whole units from 1,000 up. No decimal is past the second digit of the error."""
    if not value or abs(value) >= 1000:
        return 0
    decimals = max(2, 3 - _exponent(abs(value)))
    if stderr:
        decimals = min(decimals, 1 - _exponent(abs(stderr)))
    return min(max(decimals, 0), _MOST_DECIMALS)


def amount(value: float | None, decimals: int | None = None, *, signed: bool = False) -> str:
    if value is None:
        return ""
    decimals = decimals_for(value) if decimals is None else decimals
    sign = "+" if signed and round(value, decimals) else ""
    return f"{value:{sign}z,.{decimals}f}" if abs(value) < _LARGEST_IN_FULL else f"{value:{sign}.4g}"


def error(stderr: float | None, decimals: int) -> str:
    """One too small for the decimals is not shown as zero, which would mean that the figure is exact."""
    if stderr and not round(stderr, decimals):
        return f"<{10**-decimals:.{decimals}f}"
    return amount(stderr, decimals)


def level(value: float | None) -> str:
    """A number that the user gave, such as a spot or a quantity."""
    return "" if value is None else f"{value:z,.10g}"


def percent(share: float | None, decimals: int = 1, *, signed: bool = False) -> str:
    return "" if share is None else amount(100 * share, decimals, signed=signed) + "%"


def shift(share: float, unit: str = "%") -> str:
    """A round move, such as a step of a ladder, in hundredths."""
    return f"{100 * share:+.4g}{unit}" if share else f"0{unit}"


def compact(value: float) -> str:
    """For an axis: 1.5m, -20k."""
    size, suffix = next((pair for pair in _THOUSANDS if abs(value) >= pair[0]), (1.0, ""))
    return f"{value / size:z.4g}{suffix}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" + "s" * (count != 1)


def _exponent(value: float) -> int:
    return math.floor(math.log10(value))
