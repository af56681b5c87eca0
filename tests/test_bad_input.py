"""Every refusal names the field and the value, and comes before anything is compiled."""

import jax
import numpy as np
import pytest

import jamc
from jamc import (
    American,
    Average,
    Basket,
    Bermudan,
    BlackScholes,
    Curve,
    Heston,
    HullWhite,
    Merton,
    Method,
    Option,
    Put,
)

KEY = jax.random.key(0)
PUT, MODEL = Option(Put(40.0), Bermudan(1.0, 2)), BlackScholes(36.0, 0.06, 0.2)
SMALL = Method(paths=256, fit_paths=256, control=False, importance_sampling=False)
TWO, THREE = [100.0, 100.0], [100.0, 100.0, 100.0]
NOT_A_CORRELATION = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (BlackScholes(36.0, 0.06, -0.2), r"model.vol must be zero or more, got -0.2"),
        (BlackScholes(np.nan, 0.06, 0.2), r"model.spot must be finite, got nan"),
        (BlackScholes(0, 0.06, 0.2), r"model.spot must be positive, got 0"),
        (BlackScholes(36.0, "6%", 0.2), r"model.rate must be a number, got '6%'"),
        (BlackScholes(36.0, None, 0.2), r"model.rate must be given"),
        (BlackScholes(36.0, [0.05, 0.06], 0.2), r"model.rate has too many axes"),
        (BlackScholes(36.0, 0.06, [0.2, 0.3]), r"vol has shape \(2,\)"),
        (BlackScholes(TWO, 0.06, 0.2), r"Spot needs one asset, got 2"),
        (BlackScholes(np.ones(101), 0.06, 0.2), r"1 to 100 assets, got 101"),
        (BlackScholes(36.0, 0.06, 0.2, correlation=0.5), r"correlation needs a vector"),
        (BlackScholes(THREE, 0.06, 0.2, correlation=-0.6), r"correlation must be between -0.5 and 1"),
        (BlackScholes(THREE, 0.06, 0.2, correlation=NOT_A_CORRELATION), r"correlation must be positive semi"),
        (BlackScholes(TWO, 0.06, 0.2, correlation=[[1, 0.5], [0.4, 1]]), r"correlation must be symmetric"),
        (
            BlackScholes(TWO, 0.06, 0.2, correlation=[[2, 0], [0, 2]]),
            r"correlation must be 1 on its diagonal",
        ),
        (
            BlackScholes(36.0, 0.06, 0.2, cash_dividends=((0.5, -1.0),)),
            r"cash_dividends must be zero or more",
        ),
        (
            BlackScholes(36.0, 0.06, 0.2, cash_dividends=(0.5, 1.0)),
            r"cash_dividends must be \(time, amount\) pairs",
        ),
        (
            BlackScholes(36.0, Curve([2, 1], [0.05, 0.06]), 0.2),
            r"model.rate.times must be in increasing order",
        ),
        (BlackScholes(36.0, 0.06, Curve([1, 2], [0.4, 0.2])), r"total variance never falls"),
        (Heston(36.0, 0.06, 0.04, 1.0, 0.04, 0.5, -1.5), r"model.rho must be between -1 and 1, got -1.5"),
        (Merton(36.0, 0.06, 0.2, 100.0, 0.0, 0.01), r"model.intensity must be at most 25 jumps"),
        (jamc.RoughBergomi(36.0, 0.06, 0.04, 0.0, 1.0, 0.0), r"model.hurst must be strictly between"),
        (HullWhite(0.01, 0.03, 0.01), r"Spot needs a model with a spot"),
        (BlackScholes, r"model must be a model"),
    ],
)
def test_a_bad_model(model, message):
    with pytest.raises(ValueError, match=message):
        jamc.price(KEY, PUT, model)


@pytest.mark.parametrize(
    ("payoff", "exercise", "message"),
    [
        (Put(-1.0), American(1.0), r"option.payoff.strike must be zero or more, got -1"),
        (Put(40.0), American(-1.0), r"option.exercise.maturity must be zero or more"),
        (Put(40.0), American(1.0, start=2.0), r"start must be no later than maturity, got 2"),
        (Put(40.0), Bermudan.at([0.5, 0.25]), r"times must be in increasing order, got \[0.5  0.25\]"),
        (Put(40.0), Bermudan.at([]), r"times must be a list of one or more"),
        (Put(40.0), Bermudan(1.0, 0), r"dates must be a whole number from 1 to 4,096, got 0"),
        (Put(40.0), Bermudan(1.0, 10**9), r"dates must be a whole number from 1 to 4,096"),
        (Put(40.0), Bermudan(1.0, 2.5), r"dates must be a whole number"),
        (Put(40.0), 1.0, r"exercise must be American, Bermudan or European"),
        (40.0, American(1.0), r"payoff must be a payoff"),
        (Put(40.0, on=Average), American(1.0), r"option.payoff.on must be"),
        (Put(40.0, Average(window=5)), American(1.0), r"Average\(window=5\) counts fixings"),
        (Put(40.0, Average(past=(39.0,))), American(1.0), r"needs elapsed"),
        (Put(40.0, Average(past=39.0, elapsed=0.5)), Bermudan(1.0, 2), r"is for American"),
        (Put(40.0, jamc.GeometricAverage(past=(-1.0,))), Bermudan(1.0, 2), r"past must be positive"),
        (Put(40.0, Basket([1, 1])), Bermudan(1.0, 2), r"Basket needs a model whose spot is a vector"),
        (jamc.Within(Put(40.0), 39.0, 30.0), Bermudan(1.0, 2), r"lower must be below upper, got 39"),
        (Put(40.0, Average(times=[0.5, 0.2])), American(1.0), r"on.times must be in increasing order"),
        (Put(40.0, Average(times=0.5)), American(1.0), r"times must be a list"),
        (Put(40.0, Average(times=["2027-01-04"])), American(1.0), r"on.times.* must be a number"),
        (Put(40.0, Average(times=np.arange(9000) / 9000)), American(1.0), r"number of times .* to 8,192"),
        (Put(40.0, Average(times=())), American(1.0), r"on.times must be such that there is a fixing by"),
        (Put(40.0, Average(times=[1.5])), American(1.0), r"on.times must be such that there is a fixing by"),
        (Put(40.0, Average(past=[39], times=[-0.2, -0.1, 1])), American(1.0), r"on.past must be given for"),
        (Put(jamc.Maximum(times=[-0.1, 0.5])), American(1.0), r"strike.past must be given for every"),
        (Put(40.0, Average(None, 39.0, elapsed=1, times=[1])), American(1.0), r"list every fixing in past"),
        (jamc.KnockOut(Put(40.0), 30.0, times=[1], continuous=True), American(1.0), r"only one of them"),
        (jamc.KnockOut(Put(40.0), 30.0, continuous="yes"), American(1.0), r"must be True or False"),
        (
            jamc.KnockOut(Put(40.0), 30.0, on=jamc.Minimum(), continuous=True),
            Bermudan(1.0, 2),
            r"cannot follow Minimum between dates",
        ),
        (jamc.PayerSwap(0.01, 5.0, 0.5), Bermudan(1.0, 2), r"PayerSwap needs a model of interest rates"),
    ],
)
def test_a_bad_contract(payoff, exercise, message):
    with pytest.raises(ValueError, match=message):
        jamc.price(KEY, Option(payoff, exercise), MODEL)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"paths": 10**12}, r"paths must be a whole number from 16 to 1,073,741,824"),
        ({"fit_paths": 1e5}, r"fit_paths must be a whole number"),
        ({"sampler": "halton"}, r"sampler must be one of"),
        ({"steps": 100}, r"multiple of 16"),
        ({"steps": 64}, r"steps=64 is for American"),
        ({"fit_paths": 2**24}, r"the limit is 8 GiB"),
    ],
)
def test_a_bad_method(settings, message):
    with pytest.raises(ValueError, match=message):
        jamc.price(KEY, Option(Put(40.0), Bermudan(1.0, 100)), MODEL, method=Method(**settings))


def test_too_many_sobol_dimensions():
    option, model = (
        Option(Put(1.0, jamc.GeometricBasket()), Bermudan(1.0, 300)),
        BlackScholes(np.ones(100), 0, 0.2),
    )
    with pytest.raises(ValueError, match="21,201 dimensions"):
        jamc.price(KEY, option, model)


def test_a_seed_is_not_a_key():
    with pytest.raises(ValueError, match="key must be one key"):
        jamc.price(0, PUT, MODEL)


def test_a_concrete_fault_raises_inside_jit_too():
    with pytest.raises(ValueError, match="model.vol"):
        jax.jit(lambda spot: jamc.price(KEY, PUT, BlackScholes(spot, 0.06, -0.2)))(36.0)


def test_a_boundary_is_refused_on_another_schedule_or_contract():
    boundary = jamc.fit_boundary(KEY, PUT, MODEL, method=SMALL)
    for payoff, exercise, message in [
        (Put(40.0), Bermudan(2.0, 2), "boundary's schedule"),
        (Put(40.0), Bermudan(1.0, 2, start=0.7), "boundary's schedule"),
        (Put(40.0), Bermudan(1.0, 3), r"dates=2.*dates=3"),
        (jamc.Call(40.0), Bermudan(1.0, 2), "fitted to Put"),
    ]:
        with pytest.raises(ValueError, match=message):
            jamc.value(KEY, Option(payoff, exercise), MODEL, boundary)
