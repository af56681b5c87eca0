"""A risk report against closed forms, and against itself on other markets."""

import json
import shutil
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import solvers
from agreement import assert_agrees, near, slope

import jamc
from jamc import Contract, Estimate, Pay, Position, Redeem, Spot
from jamc._cli.main import main
from jamc._portfolio.risk import orders

pytestmark = pytest.mark.slow

KEY, METHOD = jax.random.key(0), jamc.Method(paths=2**16, fit_paths=2**12)
EXAMPLE = Path(__file__).parents[2] / "examples" / "desk"
BEFORE, TODAY, EXPIRY = "2027-01-04", "2027-01-06", "2027-10-04"
QUOTES = {
    ("USD", "rate"): (0.04, 0.041),
    ("EUR", "rate"): (0.02, 0.02),
    ("EUR", "spot"): (1.1, 1.12),
    ("EUR", "vol"): (0.1, 0.1),
    ("ACME", "spot"): (100.0, 103.0),
    ("ACME", "vol"): (0.3, 0.28),
    ("KRON", "spot"): (80.0, 79.0),
    ("KRON", "vol"): (0.2, 0.2),
}
NOW, THEN = ({key: pair[place] for key, pair in QUOTES.items()} for place in (1, 0))
DAYS = jamc.schedule("2026-08-03", "2027-01-05", every="1B").to_numpy()
RETURNS = np.random.default_rng(1).normal(0, 0.012, (len(DAYS), 3))
CLOSES = pd.DataFrame(
    [100, 80, 1.1] * np.exp(RETURNS.cumsum(0) - RETURNS[:-1].sum(0)), DAYS, ["ACME", "KRON", "EUR"]
)
DATES = jamc.Dates(["2026-12-31", BEFORE, "2027-07-06", EXPIRY])
BOOK = [
    Position("PUT", jamc.Option(jamc.Put(78.0, on=Spot("KRON")), jamc.European(EXPIRY)), "EUR", -300),
    Position("CALL", Contract(call=Pay(jamc.Call(100.0, on=Spot("ACME")), [EXPIRY])), quantity=200),
    Position(
        "CALLED", Contract(autocall=Redeem(100.0, DATES, when=Spot("ACME") > 50.0, lag="5B")), quantity=10
    ),
    Position("PAID", Contract(coupon=Pay(Spot("ACME"), [BEFORE], lag="1B")), "EUR", 10),
    Position("UNKNOWN", Contract(Pay(Spot("ACNE"), [EXPIRY]))),
    jamc.BadPosition("UNREAD", "line 3: no terms"),
]
SCENARIOS = [{"scenario": "rates up", "field": "rate", "shift": 0.01}]


def market(*days):
    return [
        {
            "date": date,
            "name": name,
            "field": field,
            "value": x,
            "currency": {"KRON": "EUR"}.get(name, "USD") if field == "spot" else None,
        }
        for date, quotes in days
        for (name, field), x in quotes.items()
    ]


def exact(quotes, as_of=TODAY):
    """The value of each live trade."""
    term = jamc.years(EXPIRY, as_of)

    def put(name, strike, currency):
        spot, vol, rate = quotes[name, "spot"], quotes[name, "vol"], quotes[currency, "rate"]
        return float(
            jamc.reference.black_scholes(spot=spot, strike=strike, rate=rate, vol=vol, maturity=term)
        )

    forward = quotes["ACME", "spot"] - 100 * np.exp(-quotes["USD", "rate"] * term)
    return {
        "PUT": -300 * quotes["EUR", "spot"] * put("KRON", 78.0, "EUR"),
        "CALL": 200 * (put("ACME", 100.0, "USD") + forward),
        "CALLED": 1000 * np.exp(-quotes["USD", "rate"] * jamc.years("2027-01-07", as_of)),
    }


def book_value(changes):
    return sum(exact(NOW | changes).values())


def assert_close(row, column, wanted, sharp_to):
    assert_agrees(Estimate(row[column], row["stderr"]), wanted, sharp_to=sharp_to, reference_error=2e-6)


@pytest.fixture(scope="module")
def report():
    rows = market((BEFORE, THEN), (TODAY, NOW))
    return jamc.risk_report(KEY, BOOK, rows, CLOSES, since=BEFORE, scenarios=SCENARIOS, method=METHOD)


def test_values_and_statuses(report):
    trades = {row["id"]: row for row in report.trades}
    for id, value in exact(NOW).items():
        assert_close(trades[id], "value", value, 2e-4)
        assert trades[id]["theta"] == near(
            365 * (exact(NOW, "2027-01-07")[id] - exact(NOW, "2027-01-05")[id]) / 2, rel=5e-3
        )
    assert [row["status"] for row in report.trades] == [
        "live",
        "live",
        "redeemed",
        "matured",
        "error",
        "error",
    ]
    assert trades["CALLED"]["note"] == "redeemed on 2026-12-31 by autocall" and trades["PAID"]["value"] == 0
    assert "nearest is 'ACME'" in trades["UNKNOWN"]["note"] and trades["UNREAD"]["note"] == "line 3: no terms"
    assert trades["PUT"]["price"] == near(exact(NOW)["PUT"] / -300 / 1.12, rel=1e-3)
    assert report.value == near(book_value({}), rel=1e-3) and len(report.bad_trades) == 2


def test_flows_fall_on_the_day_of_payment_and_add_up_to_the_value(report):
    assert [(row["trade"], row["date"]) for row in report.flows] == [
        ("PUT", EXPIRY),
        ("CALL", EXPIRY),
        ("CALLED", "2027-01-07"),
    ]
    assert [row["present_value"] for row in report.flows] == near(
        [x["value"] for x in report.trades[:3]], rel=1e-5
    )
    assert report.flows[2]["amount"] == near(1000.0, rel=1e-6)
    chances = pd.DataFrame(report.endings).groupby("trade").probability.sum()
    assert chances.to_dict() == pytest.approx({"PUT": 1.0, "CALL": 1.0})


def test_a_slope_in_each_row_that_is_read(report):
    assert [(row["name"], row["field"]) for row in report.net_risk] == [
        x for x in QUOTES if x != ("EUR", "vol")
    ]
    for row in report.net_risk:
        key = row["name"], row["field"]
        assert_close(
            row, "slope", slope(lambda x, key=key: book_value({key: x}), NOW[key], 1e-4 * NOW[key]), 5e-3
        )


def test_gamma_by_name_and_pair(report):
    def delta(name, changes):
        return slope(
            lambda x: book_value(changes | {(name, "spot"): x}),
            changes.get((name, "spot"), NOW[name, "spot"]),
            0.01,
        )

    assert [row["name"] for row in report.net_gamma] == ["ACME", "EUR", "EUR/KRON", "KRON"]
    for row in report.net_gamma[::2] + report.net_gamma[3:]:
        first, second = row["name"].split("/")[0], row["name"].split("/")[-1]
        wanted = slope(lambda x, a=first, b=second: delta(b, {(a, "spot"): x}), NOW[first, "spot"], 0.01)
        assert_close(row, "gamma", wanted, 0.02)


def test_the_ladder_and_the_scenarios(report):
    assert len(report.ladder) == 21 + 3 * 7
    for row in report.ladder:
        names = ["ACME", "KRON"] if row["name"] == "all" else [row["name"]]
        changes = {(x, "spot"): NOW[x, "spot"] * (1 + row["spot_shift"]) for x in names}
        changes |= {(x, "vol"): NOW[x, "vol"] + row["vol_shift"] for x in names}
        wanted = book_value(changes) - book_value({})
        assert abs(row["change"] - wanted) <= 4 * row["stderr"] + 1e-5 * abs(wanted) and row["stderr"] < 3
    up = {(name, "rate"): NOW[name, "rate"] + 0.01 for name in ("USD", "EUR")}
    assert_close(report.net_scenarios[0], "change", book_value(up) - book_value({}), 5e-3)


def test_value_at_risk_is_a_quantile_of_the_book_under_each_day_s_moves(report):
    closes = np.vstack([CLOSES, [NOW[name, "spot"] for name in CLOSES]])
    moved = (
        {(x, "spot"): NOW[x, "spot"] * y for x, y in zip(CLOSES, day, strict=True)}
        for day in closes[1:] / closes[:-1]
    )
    changes = np.array([book_value(day) - book_value({}) for day in moved])
    found = pd.DataFrame(report.history)
    assert (abs(found.change - changes) <= 4 * found.stderr).all() and found.stderr.max() < 2
    assert [row["days"] for row in report.value_at_risk] == [len(changes)] * 2
    worst = -np.sort(changes)
    assert [row["value_at_risk"] for row in report.value_at_risk] == near([worst[5], worst[1]], rel=0.01)
    assert report.value_at_risk[0]["expected_shortfall"] == near(worst[:6].mean(), rel=0.01)


def test_the_change_by_cause(report):
    causes = pd.DataFrame(report.explain).set_index(["trade", "cause"]).amount
    for id, value in exact(NOW).items():
        assert causes[id].sum() == near(value - exact(THEN, BEFORE)[id], abs=0.2)
        assert causes[id, "time"] == near(exact(THEN)[id] - exact(THEN, BEFORE)[id], abs=0.02)
    for cause, key, id in [
        ("spot", ("ACME", "spot"), "CALL"),
        ("vol", ("ACME", "vol"), "CALL"),
        ("exchange rate", ("EUR", "spot"), "PUT"),
    ]:
        assert causes[id, cause] == near(exact(THEN | {key: NOW[key]})[id] - exact(THEN)[id], abs=0.2)
    assert list(causes["PUT"].index) == ["time", "spot", "exchange rate", "rest"]
    assert causes["PAID"].to_dict() == pytest.approx(
        {"time": 1100 * 0.02 / 365, "payments": -1100.0}, abs=0.01
    )


def test_a_quiet_day_shows_time_alone_and_yesterday_s_value_ties_out():
    daily = jamc.schedule("2026-12-01", "2027-03-01", every="1B")
    breached = jamc.Ever(Spot("ACME") < 85.0, daily)
    book = [Position("NOTE", Contract(Pay(jamc.where(breached, Spot("ACME"), 100.0), daily[-1:])))]
    rows, closes = market((BEFORE, THEN), ("2027-01-05", THEN)), {"ACME": dict.fromkeys(daily, 100.0)}
    today = jamc.risk_report(KEY, book, rows, closes, since=BEFORE, method=METHOD)
    before = jamc.risk_report(KEY, book, rows, closes, as_of=BEFORE, method=METHOD)
    [row] = today.explain
    assert row["cause"] == "time" and row["amount"] == near(today.value - before.value, abs=1e-5)
    assert row["stderr"] < today.stderr


def test_rights_are_fitted_anew_for_each_rung_on_a_mesh_too():
    dates = jamc.Dates(["2027-01-07", "2027-05-06", EXPIRY])
    book = [Position("PUT", jamc.Option(jamc.Put(100.0, on=Spot("ACME")), jamc.Bermudan.at(dates)))]
    mesh, rows = jax.make_mesh((1,), ("trades",)), market((TODAY, NOW | {("USD", "rate"): 0.1}))
    ladders = [jamc.risk_report(KEY, book, rows, method=METHOD, mesh=x).ladder[-7:] for x in (None, mesh)]

    def value(shift):
        terms = {"strike": 100.0, "rate": 0.1, "vol": 0.28, "times": jamc.years(dates, TODAY)}
        return solvers.bermudan_vanilla(spot=103.0 * (1 + shift), **terms)

    for row in ladders[0] + ladders[1]:
        assert row["change"] == near(value(row["spot_shift"]) - value(0.0), abs=4 * row["stderr"] + 0.005)


def test_a_smile_a_commodity_and_a_credit_by_their_rows():
    smile = {80.0: 0.28, 100.0: 0.25, 120.0: 0.23}
    rows = [("USD", "rate", 0.04), ("ACME", "spot", 100.0), ("BANK", "hazard", 0.03)]
    rows += [("GAS", "forward", 3.0), ("GAS", "vol", 0.5), ("GAS", "mean_reversion", 2.0)]
    rows += [("ACME", "vol", vol, tenor, strike) for tenor in (0.5, 1.0) for strike, vol in smile.items()]
    table = [dict(zip(("name", "field", "value", "tenor", "strike"), row, strict=False)) for row in rows]
    end, halfway = "2028-01-06", "2027-07-06"
    book = [
        Position("PUT", Contract(Pay(jamc.Put(100.0, on=Spot("ACME")), [end]))),
        Position("GAS", Contract(Pay(Spot("GAS"), [halfway, end]), default=jamc.OnDefault("BANK", 1.0))),
    ]
    report = jamc.risk_report(KEY, book, table, as_of=TODAY, method=jamc.Method(paths=2**14, fit_paths=2**12))

    def put(vol):
        return float(jamc.reference.black_scholes(spot=100.0, strike=100.0, rate=0.04, vol=vol, maturity=1.0))

    assert_close(report.trades[0], "value", put(0.25), 2e-3)
    slopes = {(row["field"], row["tenor"], row["strike"]): row for row in report.risk}
    assert_close(slopes["vol", 1.0, 100.0], "slope", slope(put, 0.25, 0.01), 0.02)
    times = jamc.years([halfway, end], TODAY)
    assert_close(slopes["forward", None, None], "slope", np.exp(-0.07 * times).sum(), 1e-3)
    defaults = [row["probability"] for row in report.endings if row["clause"] == "default"]
    assert defaults == near(-np.diff(np.exp(-0.03 * times), prepend=1.0), rel=2e-3)


def test_solve_finds_a_strike_with_its_error_and_says_when_there_is_none():
    def put(strike):
        return jamc.Option(jamc.Put(strike, on=Spot() * Spot() / 100), jamc.European(1.0))

    # The square of a lognormal spot is lognormal.
    forward, model = 100 * np.exp(0.04), jamc.BlackScholes(100.0, 0.0, 0.2)
    target = float(jamc.reference.black_scholes(spot=forward, strike=90.0, rate=0.0, vol=0.4, maturity=1.0))
    assert_agrees(jamc.solve(KEY, put, model, target, 120.0, method=METHOD), 90.0, sharp_to=1e-4)
    with pytest.raises(ValueError, match="no value from .* gives a price of -1"):
        jamc.solve(KEY, put, model, -1.0, 120.0, method=METHOD)


@pytest.fixture
def desk(tmp_path):
    return shutil.copytree(EXAMPLE, tmp_path / "desk")


def run(command, desk, *flags):
    files = ["--market", desk / "market.csv", "--fixings", desk / "closes.csv"]
    return main([command, *map(str, [desk / "book.toml", *files, "--no-cache", *flags])])


def test_the_example_desk_against_a_plain_simulation_after_a_kill(desk, monkeypatch, capsys):
    """`example_values.json` has values with their errors, from whole paths in NumPy."""
    flags = ["--since", "2027-01-05", "-o", desk / "report.json", "-o", desk / "report.html"]
    with monkeypatch.context() as patch:
        patch.setattr(
            orders.LegOrders, "origins", property(lambda _: (_ for _ in ()).throw(KeyboardInterrupt))
        )
        assert run("risk", desk, *flags) == 130
    assert not (desk / "report.json").exists()
    with monkeypatch.context() as patch:
        patch.setattr(
            "jamc._portfolio.batches.grouped",
            lambda key, rows, *_: ([], dict.fromkeys(range(len(rows)), ValueError("run again"))),
        )
        assert run("risk", desk, *flags) == 0
    printed, report = capsys.readouterr(), json.loads((desk / "report.json").read_text())
    assert "resuming" in printed.err and "BREACHED" in printed.out and not list(desk.glob("*journal"))
    before, today, slopes = json.loads((Path(__file__).parent / "example_values.json").read_text()).values()
    for row in report["trades"]:
        (value, error), (earlier, _) = today[row["id"]], before[row["id"]]
        allowed = 4 * np.hypot(error, row["stderr"]) + 0.01
        assert abs(row["value"] - value) <= allowed and abs(row["change"] - value + earlier) <= 1.5 * allowed
    found = {row["name"]: row["slope"] for row in report["net_risk"] if row["field"] == "spot"}
    assert found == pytest.approx(slopes, rel=0.04, abs=20)


def test_a_bad_trade_sets_the_exit_code_and_solve_finds_a_coupon(desk, capsys):
    (desk / "book.toml").write_text("""
        [[trade]]
        id = "BOND"
        quantity = 1
        currency = "EUR"
        coupon = 1.0
        terms = 'Pay([coupon, 100 + coupon], ["2028-01-06", "2029-01-05"])'
        [[trade]]
        id = "BAD"
        quantity = 1
        terms = "9**9**9"
    """)
    assert run("risk", desk, "--out", "-", "--paths", 4096) == 1
    printed = capsys.readouterr()
    assert [row["status"] for row in json.loads(printed.out)["trades"]] == [
        "live",
        "error",
    ] and "'BAD'" in printed.err
    assert run("solve", desk, "--trade", "BOND", "--for", "coupon", "--price", 100, "--paths", 4096) == 0
    assert float(capsys.readouterr().out.split()[2]) == near(100 * np.expm1(0.021), rel=1e-4)
    for flags, message in [
        (["solve", desk, "--trade", "BOND", "--for", "cupon", "--price", 100], "nearest is 'coupon'"),
        (["risk", desk, "--out", desk / "market.csv"], "is the input file"),
        (["risk", desk, "--since", "2027-01-06"], "since must be before 2027-01-06"),
        (["risk", desk, "--as-of", "2027-01-07"], "no rows of 2027-01-07"),
    ]:
        assert run(*flags) == 2 and message in capsys.readouterr().err
