"""Models of the whole curve, and the rates that contracts read from it."""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np
import pytest
import references
import solvers
from agreement import assert_agrees, assert_same, near, slope
from references import black
from scipy.stats import norm

import jamc
from jamc import (
    Bermudan,
    Contract,
    Curve,
    European,
    Fixing,
    ForwardRate,
    HullWhite,
    LiborMarket,
    Method,
    Option,
    OvernightRate,
    Pay,
    PayerSwap,
    SwapRate,
)

KEY, METHOD = jax.random.key(0), Method(paths=2**16, fit_paths=2**13)
PILLARS, RATES, SPREADS = np.array([1.0, 3.0, 10.0]), np.array([0.02, 0.03, 0.04]), np.array([3, 4, 5]) / 1e3
RATE, PROJECTION = Curve(PILLARS, RATES), Curve(PILLARS, RATES + SPREADS)
G2 = {"mean_reversion": [0.05, 0.6], "vol": [0.011, 0.015], "correlation": -0.6}
RESETS = np.arange(21) / 2
CORRELATION = np.exp(-0.15 * np.abs(RESETS[:-1, None] - RESETS[:-1]))
VOLS, SHIFT = 0.3 - 0.01 * RESETS[:-1], 0.01
LIBOR = LiborMarket(RATE, VOLS, period=0.5, end=10.0, correlation=CORRELATION, shift=SHIFT)


def discount(time, rates=RATES):
    return np.exp(-np.interp(time, [0, *PILLARS], [0, *(rates * PILLARS)]))


def forward(start, end, rates=RATES):
    return (discount(start, rates) / discount(end, rates) - 1) / (end - start)


def clause_values(model, *clauses, method=METHOD):
    return jamc.price(KEY, Contract(*clauses), model, method=method).clause_values


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [HullWhite(RATE, **G2, projection=PROJECTION), dataclasses.replace(LIBOR, projection=PROJECTION)],
    ids=["two factors", "libor"],
)
def test_linear_payments_on_any_dates_are_those_of_todays_curves(model):
    starts = np.array([-0.2, 0.55, 1.3, 2.05, 2.8])
    ends, projected = starts + 0.75, RATES + SPREADS
    overnight = OvernightRate(np.append(starts[0], ends), past=0.05)
    found = clause_values(
        model,
        Pay(100.0, [0.3, 7.77]),
        Pay(75 * Fixing(ForwardRate(0.75), starts, past=[0.09]), ends),
        Pay(75 * overnight, ends),
        Pay(75 * Fixing(ForwardRate(0.75, delay=1.0), starts[1:]), ends[1:] + 1),
    )
    true = [
        100 * discount([0.3, 7.77]).sum(),
        75 * np.append(0.09, forward(starts[1:], ends[1:], projected)) @ discount(ends),
        100 * (1 + 0.05 * 0.2 - discount(ends[-1])),
        75 * forward(starts[1:] + 1, ends[1:] + 1, projected) @ discount(ends[1:] + 1),
    ]
    assert_agrees(found, np.array(true), sharp_to=1e-3)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_options_on_two_factors_against_quadrature():
    def true(rate=0.0, vol=0.0):
        terms = G2 | {"vol": np.add(G2["vol"], vol), "time": 2.0, "maturities": np.arange(3.0, 10.5)}
        bonds, weights = references.gaussian_bonds(discount=lambda t: discount(t, RATES + rate), **terms)
        two, eight = ((1 - bonds[n - 1]) / bonds[:n].sum(axis=0) for n in (2, 8))
        swaption = np.maximum(eight - 0.04, 0) * bonds.sum(axis=0)
        return 100 * np.array([np.maximum(eight - two - 0.002, 0), swaption]) @ weights

    on_the_spread = Pay(100 * (SwapRate(8.0) - SwapRate(2.0) - 0.002).clip(min=0.0), [2.0])
    contract = Contract(on_the_spread, Pay(PayerSwap(0.04, 10.0, 1.0, 100.0), [2.0]))
    model = HullWhite(RATE, **G2)
    assert_agrees(clause_values(model, *contract.clauses), true(), sharp_to=2e-3)
    risk = jamc.greeks(KEY, contract, model, method=METHOD)
    assert_agrees(risk.rho, slope(true, 0.0, 1e-4).sum(), sharp_to=2e-3)
    vegas = [slope(lambda x, e=e: true(vol=x * e), 0.0, 1e-4).sum() for e in np.eye(2)]
    assert_agrees(risk.vega, np.array(vegas), sharp_to=0.02)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_digital_on_a_rate_has_its_rho():
    def true(rate):
        variance = 0.01**2 * -np.expm1(-0.4) / 0.2 * (-np.expm1(-0.05) / 0.1) ** 2
        bond = discount(2.5, RATES + rate) / discount(2.0, RATES + rate)
        return discount(2.0, RATES + rate) * norm.cdf((variance / 2 - np.log(1.02 * bond)) / variance**0.5)

    digital = Contract(Pay(1.0, [2.0], when=ForwardRate(0.5) > 0.04))
    risk = jamc.greeks(KEY, digital, HullWhite(RATE, 0.1, 0.01), method=METHOD)
    assert_agrees(risk.value, true(0.0), sharp_to=1e-3)
    assert_agrees(risk.rho, slope(true, 0.0, 1e-5), sharp_to=2e-3)


@pytest.mark.slow
def test_a_bermudan_swaption_when_the_volatility_varies_in_time():
    times, pieces = np.arange(1.0, 5.0), solvers.Piecewise((1.5, 3.0), (0.015, 0.006, 0.011))
    ends = [1.5, 3.0, 4.0]
    vol = Curve(ends, [(solvers.terms.integrate(pieces, 0.0, end, 2) / end) ** 0.5 for end in ends])
    swap = {"fixed_rate": 0.04, "end": 5.0, "period": 1.0, "notional": 100.0}
    true = solvers.bermudan_swaption(discount=discount, mean_reversion=0.08, vol=pieces, times=times, **swap)
    option = Option(PayerSwap(**swap), Bermudan.at(times))
    assert_agrees(jamc.price(KEY, option, HullWhite(RATE, 0.08, vol)), true, sharp_to=4e-4)
    # Two equal factors that move as one are a single factor.
    halves = HullWhite(RATE, [0.08, 0.08], Curve(ends, vol.values / 2), correlation=1.0)
    assert_agrees(jamc.price(KEY, option, halves), true, sharp_to=4e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    "vol", [VOLS, Curve([1.0, 4.0, 9.5], [0.35, 0.3, 0.24])], ids=["by forward", "a curve"]
)
def test_libor_caplets_are_blacks(vol):
    starts, strikes = np.array([1.0, 4.0, 9.5]), np.array([0.035, 0.02, 0.07])
    vols = vol.values if isinstance(vol, Curve) else vol[[2, 8, 19]]
    caplets = [
        Pay(50 * (Fixing(ForwardRate(0.5), [start]) - strike).clip(min=0.0), [start + 0.5])
        for start, strike in zip(starts, strikes, strict=True)
    ]
    true = black(forward(starts, starts + 0.5) + SHIFT, strikes + SHIFT, vols**2 * starts, 1)
    found = clause_values(dataclasses.replace(LIBOR, vol=vol), *caplets)
    assert_agrees(found, 50 * discount(starts + 0.5) * true, sharp_to=5e-3)


@pytest.mark.slow
def test_a_libor_swaption_against_brute_force_under_another_measure():
    terms = {"vols": VOLS, "correlation": CORRELATION, "shift": SHIFT, "period": 0.5}
    bonds, deflator = references.libor_market_paths(
        forwards=forward(RESETS[:-1], RESETS[1:]), resets=4, paths=2**19, **terms
    )
    # The receiver's payoff is the less noisy, and parity gives the payer's.
    pairs = (np.maximum(0.02 * bonds.sum(axis=0) + bonds[-1] - 1, 0) * deflator).reshape(2, -1).mean(axis=0)
    true = pairs.mean() + discount(2.0) - discount(10.0) - 0.02 * discount(RESETS[5:]).sum()
    result = jamc.price(KEY, Option(PayerSwap(0.04, 10.0, 0.5), European(2.0)), LIBOR)
    assert_agrees(result, true, sharp_to=1e-3, reference_error=pairs.std() / len(pairs) ** 0.5 / true)


@pytest.mark.slow
def test_libor_greeks_of_a_cap():
    starts = np.arange(1, 6) / 2

    def true(rate=0.0, vol=0.0):
        forwards = forward(starts, starts + 0.5, RATES + rate)
        caplets = black(forwards + SHIFT, 0.03 + SHIFT, (0.25 + vol) ** 2 * starts, 1)
        return 50 * discount(starts + 0.5, RATES + rate) @ caplets

    cap = Contract(Pay(50 * (Fixing(ForwardRate(0.5), starts) - 0.03).clip(min=0.0), starts + 0.5))
    model = LiborMarket(RATE, 0.25, period=0.5, end=3.0, correlation=0.7, shift=SHIFT)
    risk = jamc.greeks(KEY, cap, model, method=METHOD)
    assert_agrees(risk.value, true(), sharp_to=1e-3)
    assert_agrees(risk.rho, slope(true, 0.0, 1e-5), sharp_to=2e-3)
    assert_agrees(risk.vega, slope(lambda x: true(vol=x), 0.0, 1e-5), sharp_to=5e-3)
    assert np.isfinite(risk.theta.value) and np.isnan(risk.delta.value)


@pytest.mark.slow
def test_a_cancellable_swap_is_the_swap_and_a_bermudan_swaption_within_its_bounds(tmp_path):
    starts, model = RESETS[:8], dataclasses.replace(LIBOR, rank=3, projection=PROJECTION)
    cancellable = Contract(
        Pay(50 * (Fixing(ForwardRate(0.5), starts) - 0.035), starts + 0.5),
        jamc.HolderRight(0.0, Bermudan.at(starts[2:])),
    )
    swap = 50 * (forward(starts, starts + 0.5, RATES + SPREADS) - 0.035) @ discount(starts + 0.5)
    whole = jamc.price(KEY, cancellable, model, method=Method(paths=2**16))
    receiver = Option(jamc.ReceiverSwap(0.035, 4.0, 0.5, 100.0), Bermudan.at(starts[2:]))
    swaption = jamc.price(KEY, receiver, model, method=Method(paths=2**16))
    assert_same(jamc.Estimate(whole.value - swap, whole.stderr), swaption, sharp_to=2e-3)
    jamc.save_boundary(tmp_path / "swaption.jamc", swaption.boundary)
    bracket = jamc.bounds(
        KEY, receiver, model, jamc.load_boundary(tmp_path / "swaption.jamc"), method=METHOD, outer_paths=64
    )
    assert 0 <= bracket.gap.value < 0.01 * swaption.value


def test_without_volatility_the_rates_are_todays_forwards():
    still = LiborMarket(RATE, 0.0, period=0.5, end=10.0)
    found = clause_values(
        still, Pay(SwapRate(4.25, delay=0.5), [1.2]), method=Method(paths=256, fit_paths=256)
    )
    dates = 1.7 + np.array([0.0, 0.25, 1.25, 2.25, 3.25, 4.25])
    rate = (discount(dates[0]) - discount(dates[-1])) / (np.diff(dates) @ discount(dates[1:]))
    assert found.value == near([rate * discount(1.2)], rel=1e-5)


COUPON = Contract(Pay(ForwardRate(0.5), [1.0]))
STOCK = jamc.BlackScholes(100.0, 0.03, 0.2)


@pytest.mark.parametrize(
    ("contract", "model", "message"),
    [
        (COUPON, STOCK, "ForwardRate needs a model of the curve"),
        (Contract(Pay(jamc.Spot(), [1.0])), LIBOR, "needs"),
        (Contract(Pay(SwapRate(5.0), [6.0])), LIBOR, "end"),
        (Option(PayerSwap(0.03, 11.0, 0.5), European(1.0)), LIBOR, "end"),
        (Contract(Pay(1.0, [10.5])), LIBOR, "end"),
        (Contract(Pay(Fixing(ForwardRate(0.5), [-0.2]), [0.3])), LIBOR, "past must be given"),
        (Contract(Pay(Fixing(ForwardRate(0.5), [0.6]), [0.3])), LIBOR, "no later than"),
        (Contract(Pay(Fixing(ForwardRate(0.5), [0.1]), [0.3, 0.6])), LIBOR, "one time for each date"),
        (Contract(Pay(OvernightRate([-0.2, 0.3]), [0.3])), LIBOR, "past must be given"),
        (Contract(Pay(SwapRate(0.0), [1.0])), LIBOR, "tenor must be a positive"),
        (COUPON, dataclasses.replace(LIBOR, end=10.2), "whole number of periods"),
        (COUPON, LiborMarket(0.03, 0.2, period=0.25, end=31.0), "number of forwards"),
        (COUPON, LiborMarket(-0.01, 0.2, period=0.5, end=5.0), "shift must be such that"),
        (COUPON, dataclasses.replace(LIBOR, vol=VOLS[:7]), "vol"),
        (COUPON, dataclasses.replace(LIBOR, rank=21), "rank must be"),
        (COUPON, HullWhite(0.03, 0.1, 0.01, correlation=0.5), "correlation needs several factors"),
        (COUPON, HullWhite(0.03, [0.1, 0.2, 0.3], [0.01, 0.01]), "vol"),
    ],
)
def test_what_cannot_be_priced_is_refused(contract, model, message):
    with pytest.raises(ValueError, match=message):
        jamc.price(KEY, contract, model)


class BondCall(NamedTuple):
    maturity: float

    def payout(self, market, schedule):
        bond = market.bond(self.maturity)
        return jamc.Payout((bond - 0.5).clip(min=0.0), jamc.Observed(bond))


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_users_payoff_gets_no_bond_past_the_last_forward():
    model, method = LiborMarket(0.03, 0.2, period=0.5, end=2.0, steps=2), Method(paths=2**12, fit_paths=2**10)
    last, later = (jamc.price(KEY, Option(BondCall(t), European(1.0)), model, method=method) for t in (2, 3))
    assert_agrees(last, np.exp(-0.06) - 0.5 * np.exp(-0.03), sharp_to=1e-3, reference_error=1e-5)
    assert not later.status.ok and np.isnan(later.value)
