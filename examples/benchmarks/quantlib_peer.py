"""QuantLib's engines. Its Monte Carlo has early exercise for plain options and baskets only."""

import QuantLib as ql

from .contracts import ASSETS, CONTRACTS, PUTS
from .curves import PEER_PATHS
from .timing import timed

TODAY, DAYS = ql.Date(4, 1, 2027), ql.Actual360()


def _process(contract):
    ql.Settings.instance().evaluationDate = TODAY
    payout, rate = (
        ql.YieldTermStructureHandle(ql.FlatForward(TODAY, x, DAYS))
        for x in (contract.dividend_yield, contract.rate)
    )
    vol = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), contract.vol, DAYS))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(contract.spot)), payout, rate, vol)


def _exercise(contract):
    return ql.AmericanExercise(TODAY, TODAY + round(360 * contract.maturity))


def _put_value(contract, engine):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(ql.Option.Put, contract.strike), _exercise(contract))
    option.setPricingEngine(engine)
    return option.NPV()


def monte_carlo(contract, paths, seed):
    """Antithetic paths and a cubic basis; the time steps are the contract's dates."""
    settings = {"timeSteps": contract.dates, "antitheticVariate": True, "requiredSamples": paths // 2}
    settings |= {"seed": seed + 1, "polynomOrder": 3, "nCalibrationSamples": 16_384 * paths // 100_000}
    if contract.kind == "put":
        return _put_value(contract, ql.MCAmericanEngine(_process(contract), "pseudorandom", **settings))
    identity = [[float(i == j) for i in range(ASSETS)] for j in range(ASSETS)]
    processes = ql.StochasticProcessArray([_process(contract)] * ASSETS, identity)
    payoff = ql.MaxBasketPayoff(ql.PlainVanillaPayoff(ql.Option.Call, contract.strike))
    option = ql.BasketOption(payoff, _exercise(contract))
    option.setPricingEngine(ql.MCAmericanBasketEngine(processes, "pseudorandom", **settings))
    return option.NPV()


def seconds_of_a_run():
    """The unit in which times carry over to other machines: the first put, at its best of three."""
    return min(timed(monte_carlo, CONTRACTS[PUTS[0]], PEER_PATHS[0], 0)[1] for _ in range(3))
