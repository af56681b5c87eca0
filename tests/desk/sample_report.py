"""Made-up risk reports of any size, whose tables agree with each other. Nothing is priced."""

import dataclasses
import datetime
import itertools
import math
import random

from jamc._portfolio.risk.report import COLUMNS, RiskReport

TODAY = datetime.date(2027, 1, 6)
SPOT_SHIFTS = (-0.2, -0.1, -0.05, 0.0, 0.05, 0.1, 0.2)
CAUSES = ("time", "payments", "fixings", "spot", "exchange rate", "vol", "rate", "dividend", "rest")
SCENARIOS = ("Crash", "Rates up 100 bp", "Melt-up")


def report_of(**fields):
    """A report with just these fields. The columns that a row lacks are `None`."""
    empty = {"as_of": str(TODAY), "since": None, "currency": "USD", "value": 0.0, "stderr": 0.0, "notes": []}
    tables = {name: [dict.fromkeys(COLUMNS[name]) | x for x in fields.get(name, [])] for name in COLUMNS}
    return RiskReport(**(empty | fields | tables))


def sample_report(trades=6, names=4):
    """Live notes on two names each, then one trade that was called and a bad one. ACME has a smile."""
    draw = random.Random(0)
    underlyings = ["ACME", "BOLT", "KRON", "DYNA", *(f"NAME{index}" for index in range(4, names))][:names]
    spots = {name: round(draw.uniform(20, 300), 2) for name in underlyings}
    tables = {name: [] for name in COLUMNS}
    for index in range(trades - 2):
        pair = {name: spots[name] for name in sorted(draw.sample(underlyings, 2))}
        for name, rows in _note(f"NOTE-{index + 1}", pair, draw).items():
            tables[name] += rows
    value, stderr = (sum(trade[column] for trade in tables["trades"]) for column in ("value", "stderr"))
    tables["trades"] += [
        {"id": "CALLED", "product": "autocall", "currency": "USD", "quantity": 800.0, "price": 0.0}
        | {"value": 0.0, "stderr": 0.0, "change": 0.0, "status": "redeemed", "ended": "2026-05-11"}
        | {"note": "autocall ended it on 2026-05-11."},
        {"id": "TYPO", "status": "error", "note": "book.toml, line 41, column 9: 'barier' is not defined"},
    ]
    tables |= {
        "net_risk": _netted(tables["risk"], "slope", "name", "field", "tenor", "strike", "value"),
        "net_gamma": _netted(tables["gamma"], "gamma", "name"),
        "net_scenarios": _netted(tables["scenarios"], "change", "scenario"),
        "net_explain": _netted(tables["explain"], "amount", "cause"),
        "ladder": _ladder(underlyings, 2e4 * math.sqrt(trades), draw),
        **_history(3e3 * math.sqrt(trades), draw),
    }
    notes = ["BOLT/KRON has no correlation, which is taken as zero."]
    return report_of(since=_day(-1), value=value, stderr=stderr, notes=notes, **tables)


def with_text(report, text):
    """The report with `text` at the start of everything that a user names or writes."""
    columns = (
        "id",
        "trade",
        "product",
        "clause",
        "condition",
        "trigger",
        "name",
        "scenario",
        "note",
        "tenor",
    )

    def marked(row):
        return row | {x: text + row[x] for x in columns if isinstance(row.get(x), str) and row[x] != "all"}

    tables = {name: [marked(row) for row in getattr(report, name)] for name in COLUMNS}
    return dataclasses.replace(report, notes=[text], currency=text + "USD", **tables)


def _day(days):
    return str(TODAY + datetime.timedelta(days))


def _note(trade, spots, draw):
    quantity = draw.choice((-1, 1, 1)) * draw.randrange(500, 4000, 100)
    dates = [_day(days) for days in range(draw.randrange(5, 90), draw.randrange(300, 800), 91)]
    chances = [0.3 * 0.7**index for index in range(len(dates) - 1)]
    endings = [("autocall", *x) for x in zip(dates, chances, strict=False)]
    endings.append(("maturity", dates[-1], 1 - sum(chances)))
    flows = [("coupon", date, 2.5 * quantity * 0.7**index) for index, date in enumerate(dates)]
    flows += [(x.replace("maturity", "principal"), date, 92 * quantity * share) for x, date, share in endings]
    explain = {cause: quantity * draw.gauss(0, 1 if cause == "spot" else 0.2) for cause in CAUSES}
    explain["fixings"] = 0.0
    market = [("USD", "rate", tenor, None, 0.04, -30) for tenor in ("1Y", "2Y")]
    for name, spot in spots.items():
        market += [
            (name, "spot", None, None, spot, 30 / spot),
            (name, "dividend_yield", None, None, 0.02, -20),
        ]
        smile = itertools.product(("3M", "2027-12-17", 2.0), (30.0, 40.0, 45.0, 50.0, 60.0))
        market += [(name, "vol", *x, 0.3, -3) for x in (smile if name == "ACME" else [(None, None)])]
    market.append(("/".join(spots), "correlation", None, None, 0.5, 4))
    distance, value, stderr = draw.uniform(-0.3, 0.2), 0.98 * sum(x[2] for x in flows), abs(quantity) / 100
    rows = {
        "flows": [(*x, 0.98 * x[2], stderr / 4) for x in flows],
        "endings": endings,
        "triggers": [
            ("autocall", "worst >= 1", dates[0], distance),
            ("breached", "worst < 0.7", _day(1), -0.35),
        ],
        "risk": [(*x[:-1], quantity * x[-1] * draw.uniform(-0.3, 2), stderr * abs(x[-1])) for x in market],
        "gamma": [
            (name, quantity * draw.gauss(-0.01, 0.01), stderr / 20) for name in (*spots, "/".join(spots))
        ],
        "scenarios": [(name, quantity * draw.gauss(-3, 8), stderr) for name in SCENARIOS],
        "explain": [(cause, amount, abs(amount) / 200) for cause, amount in explain.items()],
    }
    tables = {name: [dict(zip(COLUMNS[name], (trade, *x), strict=True)) for x in rows[name]] for name in rows}
    row = {"id": trade, "product": "autocall", "currency": "USD", "quantity": quantity, "status": "live"}
    row |= {"price": value / quantity, "value": value, "stderr": stderr, "change": sum(explain.values())}
    row |= {"theta": 9.0 * quantity, "theta_stderr": 10 * stderr, "expected_life": draw.uniform(0.3, 1.5)}
    row |= {"trigger": "autocall", "trigger_date": dates[0], "trigger_distance": distance}
    return tables | {"trades": [row]}


def _netted(rows, figure, *keys):
    net = {}
    for row in rows:
        start = {key: row[key] for key in keys} | {figure: 0.0, "stderr": 0.0}
        sums = net.setdefault(tuple(row[key] for key in keys), start)
        sums[figure] += row[figure]
        sums["stderr"] += row["stderr"]
    return list(net.values())


def _ladder(underlyings, size, draw):
    rows = []
    for name in ("all", *underlyings):
        delta, gamma = (3, -8) if name == "all" else (draw.gauss(0.5, 1), draw.gauss(-3, 3))
        for spot, vol in itertools.product(SPOT_SHIFTS, (-0.05, 0.0, 0.05) if name == "all" else (0.0,)):
            change = size * (delta * spot + gamma * spot**2 - 2 * vol)
            rows.append(
                dict(zip(COLUMNS["ladder"], (name, spot, vol, change, abs(change) / 300), strict=True))
            )
    return rows


def _history(size, draw):
    dates = [_day(-days) for days in range(350, 0, -1) if (TODAY.weekday() - days) % 7 < 5]
    history = [{"date": date, "change": draw.gauss(0, size), "stderr": size / 200} for date in dates]
    losses = sorted((-row["change"] for row in history), reverse=True)
    tails = {share: losses[: math.ceil((1 - share) * len(losses))] for share in (0.95, 0.99)}
    rows = [
        (share, len(losses), tail[-1], sum(tail) / len(tail), size / 200) for share, tail in tails.items()
    ]
    return {
        "history": history,
        "value_at_risk": [dict(zip(COLUMNS["value_at_risk"], x, strict=True)) for x in rows],
    }
