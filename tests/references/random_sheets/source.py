"""A sheet as Python source, in which each `past` is worked out from the closes."""

from .reader import ARITHMETIC, COMPARISONS, STATISTICS, Reader
from .terms import PER_YEAR, Term, parts_of

_HEADER = f"""\
import numpy as np
from jamc import *

def t(*dates):
    return np.array(dates) / {PER_YEAR}
"""


def source_of(sheet):
    """Statements that define `model` and `contract`."""
    market = sheet.market
    read = Reader(market, {0: market.spot[:, None]})
    model = {"rate": market.rate, "dividend_yield": market.dividend_yield}
    if len(market.spot) == 1:
        model |= {"spot": market.spot.item(), "vol": market.vol.item()}
    else:
        model |= {"spot": market.spot.tolist(), "vol": market.vol.tolist(), "correlation": market.correlation}
    clauses = "".join(f"    {_text(clause, read)},\n" for clause in sheet.clauses)
    return f"{_HEADER}\nmodel = {_call('BlackScholes', model)}\ncontract = Contract(\n{clauses})\n"


def dated_source_of(sheet):
    """An expression for the contract with no `past`, for a `t` that gives dates."""
    return f"Contract({', '.join(_text(clause, None) for clause in sheet.clauses)})"


def _call(name, arguments):
    given = (f"{key}={value}" for key, value in arguments.items() if value is not None)
    return f"{name}({', '.join(given)})"


def _text(term, read):
    if not isinstance(term, Term):
        return list(term.values()) if isinstance(term, dict) else term
    fields = {name: _text(field, read) for name, field in vars(term).items()}
    kind, terse, dates = fields.pop("kind"), fields.pop("terse", False), fields.pop("dates", None)
    if kind in (*ARITHMETIC, *COMPARISONS, "&", "|"):
        return f"({fields['a']} {kind} {fields['b']})"
    if kind in ("~", "abs"):
        return f"({kind}({fields['on']}))"
    if kind == "clip":
        return _call(f"{fields.pop('on')}.clip", fields)
    if kind == "where":
        return f"where({fields['when']}, {fields['a']}, {fields['b']})"
    if kind in ("HolderRight", "IssuerRight"):
        return _call(kind, fields | {"exercise": f"Bermudan.at(t{dates})"})
    if kind in ("Ever", "Count"):
        fields = {"condition": fields.pop("on")} | fields
    if dates is not None:
        if read and dates[0] < 0:
            fields["past"] = _past(term, read)
        if read and terse and _may_leave_out_past_dates(term):
            dates = tuple(date for date in dates if date >= 0)
        fields["times"] = f"t{dates}"
    fields.pop("lag", None)
    return _call(kind, fields)


def _may_leave_out_past_dates(term):
    """Unless something within goes by them."""
    goes_by_dates = (isinstance(x, dict) or getattr(x, "kind", None) == "Fixing" for x in parts_of(term))
    return term.kind in STATISTICS and not any(goes_by_dates)


def _past(term, read):
    """If `terse`, the least that the manual asks for."""
    dates = [date for date in term.dates if date < 0]
    if term.kind == "Pay" and term.memory:
        owed = 0.0
        for date in dates:
            owed = 0.0 if read.holds(term.when, date) else owed + read(term.amount, date).item()
        return owed
    if term.kind in ("Pay", "Redeem", "KnockOut"):
        return None
    if term.kind == "KnockIn":
        return any(read.outside(term, date) for date in dates)
    values = [read(term.on, date).item() for date in dates]
    match term.kind:
        case "Ever":
            return any(values)
        case "Sum":
            return sum(values)
        case "Previous":
            return values[-1]
        case "Fixing":
            return [
                x for x, date in zip(values, dates, strict=True) if date + term.lag >= 0 or not term.terse
            ]
        case "Count":
            values = [bool(x) for x in values]
        case "Maximum" | "Minimum" if term.terse and not term.window:
            return [STATISTICS[term.kind](values).item()]
    return values[-term.window :] if term.terse and term.window else values
