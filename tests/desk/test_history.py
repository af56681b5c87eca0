"""Contracts on dates against their fixings."""

import datetime

import jax
import numpy as np
import pandas as pd
import pytest
from agreement import assert_agrees, assert_same, near
from compiling import programs_compiled
from references import random_sheets as sheets
from references.random_sheets.reader import Reader
from references.random_sheets.terms import parts_of

import jamc
from jamc import Action, Bermudan, Contract, Decision, Pay, Redeem, Spot, Variable, replay, resolve, schedule
from jamc._history.known_path import KnownPaths, outcomes_along
from jamc._history.triggers import triggers_of

KEY, METHOD = jax.random.key(0), jamc.Method(paths=2**13, fit_paths=2**12)
TODAY, ACME = "2027-01-06", Spot("ACME")
MONTHS = schedule("2026-09-04", "2027-04-04", every="1M", calendar="XNYS")
# They are 5 October, 4 November, 4 December and 4 January.
CLOSES = {"ACME": dict(zip(MONTHS, [95.0, 70.0, 78.0, 101.0], strict=False))}
MARKET = jamc.CrossAsset(jamc.Currency("USD", 0.05), jamc.Asset("ACME", 100.0, 0.25))


def day(date):
    """Of a random sheet."""
    return datetime.date(2027, 1, 6) + datetime.timedelta(15 * date)


def payments_of(sheet, read):
    """By date and clause, along the one path that `read` has."""
    owed, paid = [0.0] * len(sheet.clauses), {}
    for date in sorted({date for clause in sheet.clauses for date in clause.dates}):
        for number, clause in enumerate(sheet.clauses):
            if date in clause.dates:
                amount, holds = owed[number] + read(clause.amount, date).item(), read.holds(clause.when, date)
                owed[number] = amount if getattr(clause, "memory", False) and not holds else 0.0
                paid[date, number] = amount * holds.item()
                if clause.kind == "Redeem" and holds:
                    return paid
    return paid


def sheets_without_knock_outs(seeds):
    """The reference takes those to have survived their past."""
    for seed in seeds:
        nodes = [node for clause in sheets.draw_sheet(seed).clauses for node in parts_of(clause)]
        if not any(getattr(node, "kind", None) == "KnockOut" for node in nodes):
            yield pytest.param(seed, marks=[pytest.mark.slow] * (seed >= 4))


@pytest.mark.parametrize("seed", list(sheets_without_knock_outs(range(24))))
@pytest.mark.unoptimised
def test_what_was_paid_and_what_is_left_pay_what_a_plain_reading_does(seed):
    sheet = sheets.draw_sheet(seed)
    read = Reader(sheet.market, sheets.simulate(sheet.market, 1, seed))
    contract = eval(sheets.dated_source_of(sheet), vars(jamc) | {"t": lambda *dates: [*map(day, dates)]})
    names = "ABC"[: len(sheet.market.spot)]
    closes = {name: {day(x): spots[i, 0] for x, spots in read.spots.items()} for i, name in enumerate(names)}
    wanted = payments_of(sheet, read)
    for today in (1, 4, 25):
        history = replay(contract, day(today), closes, since=day(-100))
        found = {((x.fixed - day(0)).days // 15, x.clause): x.amount for x in history.payments}
        if history.clauses_left is not None:
            dates = np.arange(today, sheets.PER_YEAR + 1)
            path = KnownPaths(15 * (dates - today) / 365, np.array([read.spots[date] for date in dates]))
            amounts, happens = outcomes_along(history.clauses_left.clauses, path)
            for row, number in np.argwhere(happens[..., 0].T):
                found[dates[row], number] = amounts[number, row, 0]
                if sheet.clauses[number].kind == "Redeem":
                    break
        assert {x: found.get(x, 0.0) for x in wanted | found} == pytest.approx(
            {x: wanted.get(x, 0.0) for x in wanted | found}, rel=1e-4, abs=1e-3
        )


def note(call=110.0):
    return Contract(
        coupon=Pay(2.0, MONTHS, when=ACME >= 80.0, memory=True, lag="3B"),
        autocall=Redeem(100.0, MONTHS[:-1], when=ACME >= call, lag="3B"),
        principal=Pay(jamc.where(jamc.Ever(ACME < 75.0, MONTHS), ACME, 100.0), MONTHS[-1:]),
    )


def test_a_coupon_that_is_fixed_is_owed_until_its_day_is_over():
    owed = [replay(note(), date, CLOSES).owed for date in ("2027-01-04", "2027-01-07", "2027-01-08")]
    assert owed == [[], [("coupon", datetime.date(2027, 1, 4), datetime.date(2027, 1, 7), 6.0, None)], []]


@pytest.mark.unoptimised
def test_a_note_that_was_called_says_so_and_is_worth_what_it_owes():
    history = replay(note(call=101.0), TODAY, CLOSES)
    assert str(history) == "redeemed on 2027-01-04 by autocall"
    value = jamc.price(KEY, history.contract, MARKET, method=METHOD).value
    assert value == near(106.0 * np.exp(-0.05 / 365), rel=1e-6)
    assert str(replay(note(), "2027-05-01", {"ACME": dict.fromkeys(MONTHS, 90.0)})) == "matured on 2027-04-05"


def test_a_seasoned_note_is_worth_what_it_is_with_its_past_written_out():
    times, spot = jamc.years(MONTHS, "2026-12-10"), Spot()
    lags = jamc.years(MONTHS.shifted("3B"), "2026-12-10") - times
    by_hand = Contract(
        Pay(2.0 * np.exp(-0.05 * lags), times, when=spot >= 80.0, memory=True, past=4.0),
        Redeem(100.0 * np.exp(-0.05 * lags[:-1]), times[:-1], when=spot >= 110.0),
        Pay(spot, times[-1:]),
    )
    found = jamc.price(KEY, resolve(note(), "2026-12-10", CLOSES), MARKET, method=jamc.Method(paths=2**15))
    wanted = jamc.price(jax.random.key(1), by_hand, MARKET, method=jamc.Method(paths=2**15))
    assert_same(found, wanted, sharp_to=2e-4)
    assert list(found.clauses) == ["coupon", "autocall", "principal"] and "autocall: Redeem" in repr(found)
    assert sum(clause.value.value for clause in found.clauses.values()) == near(found.value, rel=1e-6)
    assert found.clauses["autocall"].ending_probability.sum() == near(
        wanted.ending_probability.sum(), abs=0.01
    )


def test_a_level_that_is_a_variable_has_its_slope_by_name():
    digital = Contract(payout=Pay(1.0, [1.0], when=Spot() >= Variable("level", 100.0)))
    slopes = jamc.sensitivities(KEY, digital, jamc.BlackScholes(100.0, 0.0, 0.2), method=METHOD).contract
    assert_agrees(slopes["level"], -np.exp(-(0.1**2) / 2) / (20 * np.sqrt(2 * np.pi)), sharp_to=0.01)
    assert slopes["payout"].amount.value == near(0.4602, abs=0.003)


@pytest.mark.unoptimised
def test_tomorrow_s_trade_compiles_nothing():
    days = schedule("2026-12-01", "2027-02-10", every="1B")
    contract = Contract(Pay(jamc.Sum(ACME, days), days[-1:]))
    closes = {"ACME": dict.fromkeys(days, 100.0)}
    jamc.price(KEY, resolve(contract, TODAY, closes), MARKET, method=METHOD)
    with programs_compiled() as compiled:
        later = jamc.price(KEY, resolve(contract, "2027-01-08", closes), MARKET, method=METHOD)
    times = jamc.years(days, "2027-01-08")
    assert later.value == near(100 * np.exp(0.05 * (times.clip(min=0) - times[-1])).sum(), rel=1e-5)
    assert not compiled


@pytest.mark.parametrize(
    "table",
    [
        pd.DataFrame(CLOSES),
        pd.DataFrame(CLOSES).rename_axis("date").reset_index(),
        [{"date": str(date), "name": "acme", "value": x} for date, x in CLOSES["ACME"].items()],
    ],
    ids=["indexed", "wide", "long"],
)
def test_fixings_in_any_shape_give_one_contract(table):
    assert resolve(note(), TODAY, table) == resolve(note(), TODAY, CLOSES)


def test_a_missing_fixing_is_refused_only_if_it_matters():
    without = {"ACME": {date: x for date, x in CLOSES["ACME"].items() if date.month != 11}}
    with pytest.raises(ValueError, match="no fixing of ACME on 2026-11-04"):
        resolve(note(), TODAY, without)
    with pytest.raises(ValueError, match="no fixing of ACME on 2026-10-05.*nearest is 'ACNE'"):
        resolve(note(), TODAY, {"ACNE": CLOSES["ACME"]})
    assert replay(note(call=90.0), TODAY, without).ended == datetime.date(2026, 10, 5)
    assert replay(Contract(Pay(ACME, MONTHS, lag="3B")), TODAY, without).owed[0].amount == 101.0


def test_a_close_on_the_level_meets_it():
    worst = jamc.WorstOf(reference={"ACME": 50.2078})
    contract = Contract(Redeem(100.0, MONTHS, when=worst >= 0.7))
    assert replay(contract, TODAY, {"ACME": {MONTHS[0]: 0.7 * 50.2078}}).status == "redeemed"


def test_a_knock_out_ends_an_option_and_pays_its_rebate():
    payoff = jamc.KnockOut(jamc.Call(90.0, on=ACME), lower=75.0, on=ACME, times=MONTHS, rebate=3.0)
    history = replay(jamc.Option(payoff, jamc.European(MONTHS[-1])), TODAY, CLOSES, since="2026-01-01")
    assert (history.status, str(history.ended)) == ("knocked out", "2026-11-04")
    assert [payment.amount for payment in history.payments] == [3.0]


def test_a_continuous_barrier_reads_every_close_from_the_start():
    days = schedule("2026-11-30", TODAY, every="1B")
    closes = {"ACME": dict.fromkeys(days, 100.0) | {days[3]: 74.0}}
    payoff = jamc.KnockOut(jamc.Call(90.0, on=ACME), lower=75.0, on=ACME, continuous=True)
    option = jamc.Option(payoff, jamc.European("2027-06-18"))
    assert replay(option, TODAY, closes, start=days[0]).ended == days[3]
    assert replay(option, TODAY, closes, start=days[4]).status == "live"
    with pytest.raises(ValueError, match="no fixing of ACME from 2026-10-01 to 2026-11-30"):
        replay(option, TODAY, closes, start="2026-10-01")
    with pytest.warns(UserWarning, match="with no start"):
        replay(option, TODAY, closes)


def test_a_right_was_used_only_if_a_decision_says_so():
    put = Contract(exercise=jamc.HolderRight(jamc.Put(90.0, on=ACME), Bermudan.at(MONTHS), lag="1M"))
    assert replay(put, TODAY).status == "live"
    history = replay(put, "2026-12-05", CLOSES, decisions=[Decision("2026-12-04", "exercise")])
    assert (str(history), history.owed[0].amount) == ("exercised on 2026-12-04 by exercise", 12.0)
    assert replay(put, "2026-12-01", CLOSES, decisions=[Decision("2026-12-04", "exercise")]).status == "live"


@pytest.mark.unoptimised
def test_a_decision_of_today_is_carried_out_though_it_loses():
    put = Contract(exercise=jamc.HolderRight(jamc.Put(101.0, on=ACME), Bermudan.at(MONTHS)))
    today = resolve(put, "2027-01-04", decisions=[Decision("2027-01-04", "exercise")])
    assert jamc.price(KEY, today, MARKET, method=METHOD).value == near(1.0, rel=1e-5)


def test_notice_that_was_given_ends_the_contract_on_its_date():
    bond = Contract(coupon=Pay(1.0, MONTHS), call=jamc.IssuerRight(100.0, Bermudan.at(MONTHS), notice="10B"))
    given = [Decision(MONTHS.shifted("-10B")[3], "call")]
    assert resolve(bond, "2027-01-01", decisions=given)["notice of call"].actions[1].sets
    history = replay(bond, TODAY, decisions=given, since="2027-01-01")
    assert str(history) == "called on 2027-01-04 by call"
    assert [payment.amount for payment in history.payments] == [1.0, 100.0]


def storage(*idle):
    held, spent = Variable("held", 0), Variable("spent", 0.0)
    buy = Action(-ACME, sets={held: held + 1, spent: spent + held * ACME}, when=held < 2)
    peak = Variable("peak", 0.0)
    return Contract(
        record=jamc.Set(peak, jamc.maximum(peak, ACME), MONTHS),
        nomination=jamc.HolderChoice(MONTHS, buy, Action(ACME, sets={held: held - 1}, when=held >= 1), *idle),
    )


def test_variables_follow_the_fixings_and_the_decisions():
    taken = [Decision(date, "nomination", action) for date, action in zip(MONTHS, [0, 0, 1], strict=False)]
    history = replay(storage(Action()), TODAY, CLOSES, decisions=taken, since="2026-01-01")
    assert [history.contract[name] for name in ("held", "spent", "peak")] == [1.0, 70.0, 101.0]
    assert [payment.amount for payment in history.payments] == [-95.0, -70.0, 78.0]


@pytest.mark.parametrize(
    ("contract", "decisions", "message"),
    [
        (storage(), [], "nomination needs a decision on 2026-10-05"),
        (storage(Action()), [(MONTHS[0], "nomination", 1)], "decision on 2026-10-05 was not allowed"),
        (storage(Action()), [(MONTHS[0], "nomination")], "needs an action, from 0 to 2"),
        (storage(Action()), [("2026-10-06", "nomination", 0)], "nearest date is 2026-10-05"),
        (storage(Action()), [(MONTHS[0], "nominate", 0)], "nearest is 'nomination'"),
        (note(), [(MONTHS[0], "autocall")], "nobody decides on a Redeem"),
        (Contract(Pay(1.0, [0.5])), [], "must be in dates"),
        (Contract(Pay(jamc.Average(on=ACME), MONTHS)), [], "give it times"),
        (jamc.Option(jamc.Put(1.0), Bermudan("2027-06-18", 4)), [], "Bermudan.at"),
        (Contract(Pay(1.0, MONTHS, lag=2)), [], "lag must be a tenor"),
        (Contract(Pay(1.0, MONTHS, lag="-1B")), [], "lag must be zero or more"),
    ],
)
def test_what_cannot_be_resolved_is_refused(contract, decisions, message):
    with pytest.raises(ValueError, match=message):
        resolve(contract, TODAY, CLOSES, decisions=[Decision(*decision) for decision in decisions])


def test_a_contract_on_dates_is_not_priced_as_it_is():
    with pytest.raises(ValueError, match=r"resolve\(contract, as_of\)"):
        jamc.price(KEY, note(), MARKET)


def test_rates_are_read_under_their_names():
    nights = np.arange("2026-12-01", TODAY, dtype="datetime64[D]")
    fixings = {"EUR-ON": dict.fromkeys(nights, 0.0365), "6M": {MONTHS[2]: 0.031, MONTHS[3]: 0.032}}
    floater = Contract(
        term=Pay(jamc.Fixing(jamc.ForwardRate(0.5), MONTHS.starts), MONTHS, lag="3B"),
        overnight=Pay(jamc.OvernightRate(MONTHS, currency="EUR"), MONTHS[1:], lag="3B"),
    )
    history = replay(floater, TODAY, fixings)
    assert [x.amount for x in history.owed] == near([0.031, (1.0001**31 - 1) * 365 / 31], rel=1e-6)
    assert history.clauses_left["term"].amount.past[-1] == 0.032
    assert history.clauses_left["overnight"].amount.past == near((1.0001**2 - 1) * 365 / 2, rel=1e-9)


@pytest.mark.slow
def test_twenty_years_of_daily_fixings():
    days = schedule("2007-03-01", "2027-03-01", every="1B", calendar="XNYS")
    closes = 100 * np.exp(np.cumsum(np.random.default_rng(0).normal(0, 0.01, len(days))))
    forward = Contract(Pay(jamc.Average(on=ACME, times=days), days[-1:]))
    found = jamc.price(
        KEY, resolve(forward, TODAY, {"ACME": dict(zip(days, closes, strict=True))}), MARKET, method=METHOD
    )
    times = jamc.years(days, TODAY)
    assert found.value == near(
        np.where(times < 0, closes, 100 * np.exp(0.05 * times)).mean() * np.exp(-0.05 * times[-1]), rel=1e-5
    )


def test_the_distance_to_each_trigger():
    daily = schedule("2027-01-06", "2027-04-05", every="1B")
    contract = Contract(
        Redeem(100.0, MONTHS[:-1], when=ACME >= np.linspace(130.0, 105.0, 6)),
        Redeem(0.0, MONTHS, when=jamc.Sum(jamc.Call(90.0, on=ACME), MONTHS) >= 50.0),
        Pay(jamc.KnockIn(jamc.Put(100.0, on=ACME), lower=65.0, on=ACME, times=daily), MONTHS[-1:]),
    )
    found = triggers_of(resolve(contract, TODAY, CLOSES), {"ACME": 100.0})
    assert [x.condition for x in found] == ["Spot(ACME) >= 110", "Sum(ACME) >= 50", "Spot(ACME) crosses 65"]
    assert [round(365 * x.time) for x in found] == [29, 29, 1]
    assert [x.distance for x in found] == near([0.1, 0.24, -0.35], abs=1e-5)


@pytest.mark.unoptimised
def test_on_its_last_day_a_trade_with_lags_and_lists_is_worth_that_day_s_amounts():
    contract = Contract(
        Pay(np.arange(1.0, 8), MONTHS, lag="2B"), Pay(jamc.Fixing(ACME, MONTHS.starts), MONTHS)
    )
    last = resolve(contract, MONTHS[-1], {"ACME": {MONTHS[-2]: 90.0}})
    assert jamc.price(KEY, last, MARKET, method=METHOD).value == near(90 + 7 * np.exp(-0.1 / 365), rel=1e-6)


@pytest.mark.parametrize(
    ("amount", "first_needed", "wanted"),
    [
        (lambda: (n := jamc.Count(ACME > 80.0, MONTHS)) - jamc.Previous(n, MONTHS[:2]), 0, 4.0),
        (lambda: jamc.Average(on=jamc.Count(ACME < 80.0, MONTHS), times=MONTHS[:3]), 0, 1.0),
        (lambda: jamc.Average(5, on=ACME, times=MONTHS), 2, (78 + 101 + 300) / 5),
        (lambda: jamc.Previous(ACME, MONTHS[:4]), 3, 101.0),
        (lambda: jamc.Average(on=jamc.Previous(ACME, MONTHS) * [9, 1, 2], times=MONTHS[:3]), 0, 117.5),
    ],
    ids=[
        "a count since a date",
        "a count of zero",
        "a window",
        "the last fixing",
        "a list with no first value",
    ],
)
@pytest.mark.unoptimised
def test_a_past_needs_only_the_fixings_that_bear_on_it(amount, first_needed, wanted):
    contract, closes = Contract(Pay(amount(), MONTHS[-1:])), list(CLOSES["ACME"].items())
    resolved = resolve(contract, TODAY, {"ACME": dict(closes[first_needed:])})
    still = jamc.CrossAsset(jamc.Currency("USD", 0.0), jamc.Asset("ACME", 100.0, 0.0))
    assert jamc.price(KEY, resolved, still, method=METHOD).value == near(wanted, rel=1e-5)
    with pytest.raises(ValueError, match="no fixing"):
        resolve(contract, TODAY, {"ACME": dict(closes[first_needed + 1 :])})


def test_a_rebate_is_scaled_with_its_payoff_and_owed_past_the_expiry():
    payoff = jamc.KnockOut(jamc.Call(90.0, on=ACME), upper=100.0, on=ACME, times=MONTHS, rebate=3.0)
    lapsed = Contract(jamc.HolderRight(100 * payoff / 2, jamc.European("2027-01-05"), lag="3B"))
    history = replay(lapsed, TODAY, CLOSES)
    assert history.status == "knocked out" and [payment.amount for payment in history.owed] == [150.0]
    with pytest.raises(ValueError, match="cannot be told from the fixings"):
        replay(Contract(Pay(payoff * ACME, MONTHS[-1:], lag="3B")), TODAY, CLOSES)


def test_a_continuous_barrier_sees_a_hit_on_another_name_s_holiday():
    days = schedule("2026-12-20", TODAY, every="1B")
    closes = {"ACME": dict.fromkeys(days, 100.0) | {days[3]: 80.0}, "BOLT": dict.fromkeys(days[::2], 100.0)}
    hit = jamc.Ever(jamc.WorstOf(names=["ACME", "BOLT"]) < 85.0, continuous=True)
    contract = Contract(Pay(1.0 * hit, ["2027-01-05"], lag="2B"))
    assert [payment.amount for payment in replay(contract, TODAY, closes, start=days[0]).owed] == [1.0]
    with pytest.raises(ValueError, match="cannot wait for 2027-02-01"):
        replay(contract, TODAY, closes, start="2027-02-01")


def test_a_default_comes_before_the_day_s_payments_and_not_after_maturity():
    bond = Contract(principal=Pay(100.0, ["2026-12-01"]), recovery=jamc.OnDefault("ACME", 40.0))
    history = replay(bond, TODAY, decisions=[Decision("2026-12-01", "recovery")], since="2026-01-01")
    assert history.status == "defaulted" and [payment.amount for payment in history.payments] == [40.0]
    with pytest.raises(ValueError, match="after the contract's last date"):
        replay(bond, TODAY, decisions=[Decision("2026-12-02", "recovery")])
