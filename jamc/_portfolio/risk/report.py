"""What a risk report holds."""

import dataclasses
from typing import Any

Table = list[dict[str, Any]]

LIVE, ERROR = "live", "error"
# In the ladder, the name for the underlyings together.
ALL = "all"

# A cell is text, a number or `None`. Dates are ISO text.
COLUMNS = {
    "trades": (
        *("id", "product", "currency", "quantity", "price", "value", "stderr", "status", "ended", "note"),
        *("change", "theta", "theta_stderr", "expected_life", "trigger", "trigger_date", "trigger_distance"),
    ),
    "flows": ("trade", "clause", "date", "amount", "present_value", "stderr"),
    "endings": ("trade", "clause", "date", "probability"),
    "triggers": ("trade", "clause", "condition", "date", "distance"),
    "risk": ("trade", "name", "field", "tenor", "strike", "value", "slope", "stderr"),
    "net_risk": ("name", "field", "tenor", "strike", "value", "slope", "stderr"),
    "gamma": ("trade", "name", "gamma", "stderr"),
    "net_gamma": ("name", "gamma", "stderr"),
    "ladder": ("name", "spot_shift", "vol_shift", "change", "stderr"),
    "scenarios": ("trade", "scenario", "change", "stderr"),
    "net_scenarios": ("scenario", "change", "stderr"),
    "history": ("date", "change", "stderr"),
    "value_at_risk": ("confidence", "days", "value_at_risk", "expected_shortfall", "stderr"),
    "explain": ("trade", "cause", "amount", "stderr"),
    "net_explain": ("cause", "amount", "stderr"),
}


@dataclasses.dataclass(frozen=True, repr=False)
class RiskReport:
    """Tables, each a list of rows as `pandas.DataFrame` takes them.

    Amounts are for the whole position, in `currency`. The trades share their random numbers, so the `stderr`
    of a total is the sum of theirs, which bounds it.

    Attributes:
        value, stderr: Those of the book, without its bad trades.
        notes: What was assumed, doubted or left out.
        trades: `price` is that of one unit, in the trade's own `currency`. `status` is "live", "error", or
            how it `ended`, and `note` says more. `change` is that in value since `since`, and `theta` is for
            a year. The trigger is the nearest of its `triggers`, for the time that is left.
        flows: Expected cash flows, by the day of payment.
        endings: The chance that a clause ends a trade on a date. The clause "maturity" stands for none.
        triggers: Each condition's next date, and the move in its underlyings that would turn it: -0.1 is 10%
            down.
        risk, net_risk: The slope for a move of 1 in each row of the market, which has that `value`.
        gamma, net_gamma: By name, and by pair as "ACME/BOLT".
        ladder: The book's change as the spot of one `name` moves by a share; or as "all" do, with their
            volatilities by an amount. Exchange rates are among those only if nothing else is.
        scenarios, net_scenarios: The change under each of those given.
        history: The book's change, were the spots to move as they did on each earlier date.
        value_at_risk: Losses over one day, from so many `days` of `history`.
        explain, net_explain: The change since `since`, by cause.

    >>> import jamc
    >>> def slopes_in_spot(key, book, market, fixings):
    ...     report = jamc.risk_report(key, book, market, fixings)
    ...     return {row["name"]: row["slope"] for row in report.net_risk if row["field"] == "spot"}
    """

    as_of: str
    since: str | None
    currency: str
    value: float
    stderr: float
    notes: list[str]
    trades: Table
    flows: Table
    endings: Table
    triggers: Table
    risk: Table
    net_risk: Table
    gamma: Table
    net_gamma: Table
    ladder: Table
    scenarios: Table
    net_scenarios: Table
    history: Table
    value_at_risk: Table
    explain: Table
    net_explain: Table

    @property
    def bad_trades(self) -> Table:
        """Those that could not be valued. Every total leaves them out."""
        return [trade for trade in self.trades if trade["status"] == ERROR]

    def __repr__(self) -> str:
        bad = f", without {len(self.bad_trades):,} bad ones" * bool(self.bad_trades)
        worth = f"{self.value:,.2f} +- {self.stderr:,.2f} {self.currency}"
        return f"RiskReport({len(self.trades):,} trades on {self.as_of}: {worth}{bad})"
