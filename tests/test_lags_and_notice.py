"""Amounts that are paid after they are fixed, and rights that need notice, in years and on dates."""

import datetime

import jax
import numpy as np
import pytest
import QuantLib as ql
import solvers
from agreement import assert_agrees, near, slope
from scipy.special import ndtr

import jamc
from jamc import Action, Bermudan, Contract, HolderRight, Pay, Redeem, Spot

pytestmark = pytest.mark.unoptimised

KEY, SMALL = jax.random.key(0), jamc.Method(paths=2**13, fit_paths=2**13)
TODAY = datetime.date(2027, 1, 4)
PILLARS, ZERO_RATES = np.array([1.0, 2.0, 7.0]), np.array([0.02, 0.035, 0.045])
CURVE = jamc.Curve(PILLARS, ZERO_RATES)
MEAN_REVERSION, RATE_VOL = 0.05, 0.012
HULL_WHITE, STOCK = jamc.HullWhite(CURVE, MEAN_REVERSION, RATE_VOL), jamc.BlackScholes(100.0, CURVE, 0.25)
# Long enough to matter, and across the pillars.
TIMES, LAGS = np.array([0.5, 1.0, 2.0]), np.array([0.75, 0.25, 0.5])
# That of float32, for a price that has no noise.
ROUNDING = 1e-6


def discount(times, shift=0.0):
    return np.exp(-np.interp(times, [0, *PILLARS], [0, *(PILLARS * ZERO_RATES)]) - shift * times)


def black_put(forward, strike, deviation):
    above = np.log(forward / strike) / deviation + deviation / 2
    return strike * ndtr(deviation - above) - forward * ndtr(-above)


def priced(contract, model):
    return jamc.price(KEY, contract, model, method=SMALL)


def ql_date(date):
    return ql.Date(date.day, date.month, date.year)


def after(days):
    return TODAY + datetime.timedelta(int(days))


@pytest.fixture
def ql_curve():
    with ql.SavedSettings():
        ql.Settings.instance().evaluationDate = ql_date(TODAY)
        times = np.append(0.0, PILLARS)
        dates = [ql_date(after(365 * time)) for time in times]
        yield ql.YieldTermStructureHandle(ql.DiscountCurve(dates, discount(times), ql.Actual365Fixed()))


def test_a_lagged_put_has_the_greeks_of_its_closed_form():
    def true(spot=100.0, vol=0.25, shift=0.0):
        puts = black_put(spot / discount(TIMES, shift), 100.0, vol * TIMES**0.5)
        return puts @ discount(TIMES + LAGS, shift)

    risk = jamc.greeks(KEY, Contract(Pay(jamc.Put(100.0), TIMES, lag=LAGS)), STOCK, method=SMALL)
    assert_agrees(risk.value, true(), sharp_to=2e-3)
    assert_agrees(risk.delta, slope(true, 100.0, 0.01), sharp_to=0.01)
    assert_agrees(risk.vega, slope(lambda x: true(vol=x), 0.25, 1e-4), sharp_to=0.01)
    assert_agrees(risk.rho, slope(lambda x: true(shift=x), 0.0, 1e-5), sharp_to=0.01)


@pytest.mark.parametrize(
    "model",
    [
        jamc.Heston(100.0, CURVE, 0.06, 1.5, 0.06, 0.4, -0.6),
        jamc.LocalVol(100.0, CURVE, jamc.Surface([2.0], [70.0, 100.0, 140.0], [[0.27, 0.25, 0.24]])),
    ],
    ids=["Heston", "LocalVol"],
)
def test_a_lagged_forward_is_discounted_to_its_payment(model):
    expected = 100 * np.sum(discount(TIMES + LAGS) / discount(TIMES))
    assert_agrees(priced(Contract(Pay(Spot(), TIMES, lag=LAGS)), model), expected, sharp_to=2e-3)


def test_a_caplet_is_its_fixing_with_a_lag():
    """Discounting by today's curve, and not each path's, would make it a caplet in arrears."""
    cap = Contract(Pay(0.5 * (jamc.ForwardRate(0.5) - 0.04).clip(min=0.0), TIMES, lag=0.5))
    starts, ends = discount(TIMES), discount(TIMES + 0.5)
    sensitivity = -np.expm1(-0.5 * MEAN_REVERSION) / MEAN_REVERSION
    deviation = (
        RATE_VOL * sensitivity * np.sqrt(-np.expm1(-2 * MEAN_REVERSION * TIMES) / (2 * MEAN_REVERSION))
    )
    on_bonds = starts @ black_put(1.02 * ends / starts, 1.0, deviation)
    assert_agrees(priced(cap, HULL_WHITE), on_bonds, sharp_to=7e-4)
    on_rates = ends @ black_put(0.02, starts / ends - 1, 0.3 * TIMES**0.5)
    assert_agrees(priced(cap, jamc.LiborMarket(CURVE, 0.3, period=0.5, end=3.0)), on_rates, sharp_to=7e-4)


@pytest.mark.slow
def test_arrears_wait_for_the_lag_of_the_date_that_pays_them_in_their_own_currency():
    euro = jamc.Currency("EUR", jamc.HullWhite(0.01, 0.03, 0.01), spot=1.1, vol=0.1)
    market = jamc.CrossAsset(jamc.Currency("USD", HULL_WHITE), euro, correlation={("EUR", "EUR.rate"): 0.4})
    count = jamc.Variable("count", 0.0)
    contract = Contract(
        Pay(1.0, TIMES, Spot("EUR") > np.array([1e3, 0.0, 0.0]), memory=True, lag=LAGS, currency="EUR"),
        jamc.Set(count, count + 1, TIMES),
        Pay(count, TIMES, lag=LAGS),
    )
    expected = 1.1 * np.exp(-0.01 * (TIMES + LAGS)) @ [0, 2, 1] + discount(TIMES + LAGS) @ [1, 2, 3]
    assert_agrees(priced(contract, market), expected, sharp_to=1e-4)


@pytest.mark.slow
def test_under_certain_rates_a_lag_scales_the_amount_of_every_kind_of_clause():
    def note(scale, **lag):
        left, dates = jamc.Variable("left", 2), Bermudan.at(TIMES)
        takes = Action((Spot() - 100) * scale, sets={left: left - 1}, when=left >= 1)
        return Contract(
            jamc.HolderChoice(TIMES, Action(), takes, **lag),
            Redeem(30.0 * scale, TIMES, Spot() > 150, **lag),
            jamc.IssuerRight(25.0 * scale, dates, **lag),
            HolderRight(jamc.Put(100.0) * scale, dates, **lag),
        )

    scaled = priced(note(discount(TIMES + LAGS) / discount(TIMES)), STOCK)
    assert_agrees(priced(note(1.0, lag=LAGS), STOCK), float(scaled.value), sharp_to=1e-3)


def test_the_bounds_of_a_lagged_right_meet_at_its_price():
    put = Contract(HolderRight(jamc.Put(100.0), Bermudan.at(TIMES), lag=0.5))
    model = jamc.BlackScholes(100.0, 0.05, 0.25)
    boundary = priced(put, model).boundary
    bounds = jamc.bounds(KEY, put, model, boundary, method=SMALL, outer_paths=128, inner_paths=128)
    unlagged = solvers.bermudan_vanilla(spot=100.0, strike=100.0, rate=0.05, vol=0.25, times=TIMES)
    for bound in (bounds.lower, bounds.upper):
        assert_agrees(bound, unlagged * np.exp(-0.025), sharp_to=2e-3)


def test_a_book_pads_its_lags_with_its_dates():
    book = [Contract(Pay(Spot(), TIMES[:count], lag=LAGS[:count])) for count in (2, 3)]
    expected = 100 * np.cumsum(discount(TIMES + LAGS) / discount(TIMES))[1:]
    results = jamc.price_book(KEY, book, STOCK, method=SMALL, greeks=False)
    for result, value in zip(results, expected, strict=True):
        assert_agrees(result.value, value, sharp_to=1e-3, reference_error=ROUNDING)


def test_a_lag_may_be_traced():
    def value(lag):
        return priced(Contract(Pay(1.0, TIMES, lag=lag)), STOCK).value

    assert jax.jit(value)(0.3) == near(discount(TIMES + 0.3).sum(), rel=ROUNDING)


@pytest.mark.parametrize("as_of", ["2027-01-04", "2027-07-07", "2030-01-07"])
def test_a_bond_that_pays_two_business_days_late_is_quantlibs(as_of, ql_curve):
    """On the last two dates a coupon is fixed and not yet paid."""
    as_of, nyse = datetime.date.fromisoformat(as_of), ql.UnitedStates(ql.UnitedStates.NYSE)
    dates = jamc.schedule("2026-02-17", "2030-01-04", "6M", "XNYS", stub="short_first")
    bond = Contract(
        coupon=Pay(5 * jamc.accruals(dates, "ACT/360"), dates, lag="2B"),
        principal=Redeem(100.0, dates[-1], lag="2B"),
    )
    limits = (ql.Date(17, 2, 2026), ql.Date(4, 1, 2030), ql.Period("6M"))
    theirs = ql.Schedule(*limits, nyse, ql.Following, ql.Following, ql.DateGeneration.Backward, False)
    leg = ql.FixedRateLeg(theirs, ql.Actual360(), [100.0], [0.05], paymentCalendar=nyse, paymentLag=2)
    flows = [*leg, ql.Redemption(100.0, leg[-1].date())]
    days = np.array([flow.date() - ql_date(as_of) for flow in flows])
    expected = np.where(days >= 0, discount(days / 365), 0.0) @ [flow.amount() for flow in flows]
    assert priced(jamc.resolve(bond, as_of), STOCK).value == near(expected, rel=ROUNDING)


# The swaps have periods of 365 days, which are the whole years of `PayerSwap`.
EDGES, FIXED_RATE, NOTICE = [after(365 * year) for year in range(1, 7)], 0.048, 30


def ql_swaption(curve, kind, starts, notice):
    """Jamshidian's price of a European, and quadrature for a Bermudan."""
    calendar, day_count = ql.NullCalendar(), ql.Actual365Fixed()
    tenor, dates = ql.Period(365, ql.Days), ql.Schedule(list(map(ql_date, EDGES)))
    index = ql.IborIndex("", tenor, 0, ql.USDCurrency(), calendar, ql.Unadjusted, False, day_count, curve)
    swap = ql.VanillaSwap(kind, 100.0, dates, FIXED_RATE, day_count, dates, index, 0.0, day_count)
    notices = [ql_date(start) - notice for start in starts]
    if len(notices) == 1:
        swaption = ql.Swaption(swap, ql.EuropeanExercise(*notices))
        engine = ql.JamshidianSwaptionEngine(ql.HullWhite(curve, MEAN_REVERSION, RATE_VOL))
    else:
        swaption = ql.Swaption(swap, ql.BermudanExercise(notices))
        model = ql.Gsr(curve, [], [ql.makeQuoteHandle(RATE_VOL)], [ql.makeQuoteHandle(MEAN_REVERSION)], 6.0)
        engine = ql.Gaussian1dSwaptionEngine(model, 512)
    swaption.setPricingEngine(engine)
    return swaption.NPV()


@pytest.mark.parametrize("starts", [EDGES[:1], EDGES[:-1]], ids=["European", "Bermudan"])
def test_a_swaption_with_notice_is_quantlibs(starts, ql_curve):
    swap = jamc.PayerSwap(FIXED_RATE, end=EDGES[-1], period=1.0, notional=100.0)
    dated = Contract(HolderRight(swap, Bermudan.at(starts), notice=f"{NOTICE}D"))
    in_years = jamc.Option(
        jamc.PayerSwap(FIXED_RATE, end=6.0, period=1.0, notional=100.0, notice=NOTICE / 365),
        Bermudan.at(jamc.years(starts, TODAY) - NOTICE / 365),
    )
    for contract in (jamc.resolve(dated, TODAY), in_years):
        expected = ql_swaption(ql_curve, ql.Swap.Payer, starts, NOTICE)
        assert_agrees(priced(contract, HULL_WHITE), expected, sharp_to=1e-3)


@pytest.mark.slow
def test_a_bond_that_is_callable_on_notice_is_short_a_swaption(ql_curve):
    bond = Contract(
        coupon=Pay(100 * FIXED_RATE, EDGES),
        call=jamc.IssuerRight(100.0, Bermudan.at(EDGES[:-1]), notice=f"{NOTICE}D"),
        principal=Redeem(100.0, EDGES[-1]),
    )
    straight = 100 * (FIXED_RATE * discount(np.arange(1, 7)).sum() + discount(6))
    expected = straight - ql_swaption(ql_curve, ql.Swap.Receiver, EDGES[:-1], NOTICE)
    assert_agrees(priced(jamc.resolve(bond, TODAY), HULL_WHITE), expected, sharp_to=5e-5)


@pytest.mark.slow
@pytest.mark.parametrize("notice", [30, 120], ids=["apart", "overlapping"])
def test_a_put_with_notice_is_a_right_to_a_european_put(notice):
    days, rate, vol, wait = 91 * np.arange(2, 6), 0.08, 0.25, notice / 365
    put = Contract(HolderRight(jamc.Put(110.0), Bermudan.at(list(map(after, days))), notice=f"{notice}D"))
    expected = solvers.bermudan(
        payoff=lambda spot: black_put(spot, 110.0 * np.exp(-rate * wait), vol * wait**0.5),
        spot=100.0,
        rate=rate,
        vol=vol,
        times=days / 365 - wait,
    )
    model = jamc.BlackScholes(100.0, rate, vol)
    assert_agrees(priced(jamc.resolve(put, TODAY), model), expected, sharp_to=1e-3)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_an_exposure_warns_of_an_amount_that_is_fixed_and_not_yet_paid():
    contract, model = jamc.Contract(jamc.Pay(1.0, [0.5, 1.0], lag=0.25)), jamc.BlackScholes(100.0, 0.0, 0.2)
    with pytest.warns(UserWarning, match="has a lag over one of times"):
        jamc.exposure(KEY, contract, model, [0.6], method=jamc.Method(paths=256, fit_paths=256))
