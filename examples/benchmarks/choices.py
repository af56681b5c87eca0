"""Swings, storage and a withdrawal benefit against published values, and how their cost grows."""

import jax
import numpy as np

import jamc
from jamc import Action, Contract, HolderChoice, Pay, Set, Variable

from . import quantlib_peer
from .timing import in_new_process, peak_memory, timed, warm_times

KEY, SPOT, GAS = jax.random.key(0), jamc.Spot(), jamc.Spot("GAS")
# Wilhelm and Winter (2008), by the number of rights.
WITH_REFRACTION = {1: 9.8700, 2: 19.2550, 3: 28.1265}
# QuantLib's, by the least and the most number of rights.
SWINGS = {(0, 1): 3.3245, (0, 3): 9.5395, (0, 6): 17.6733, (0, 12): 28.1898, (3, 6): 7.7108, (6, 6): -6.0400}


def swing_with_refraction(rights, dates):
    """A put that may be used so many times in a year, a tenth of a year apart."""
    times, left, rest = np.arange(1, dates + 1) / dates, Variable("left", rights), Variable("rest", 0)
    use = Action(100 - SPOT, sets={left: left - 1, rest: dates // 10}, when=(left >= 1) & (rest <= 0))
    contract = Contract(Set(rest, (rest - 1).clip(min=0), times), HolderChoice(times, Action(), use))
    return contract, jamc.BlackScholes(100.0, 0.05, 0.3)


def _firm_volumes(times, gain, volumes, least, most):
    """A volume is allowed if the total can still be met after it."""
    taken, still_possible = Variable("taken", 0), max(volumes) * np.arange(len(times))[::-1]
    actions = (
        Action(
            x * gain,
            sets={taken: taken + x},
            when=(taken <= most - x) & (taken >= least - x - still_possible),
        )
        for x in volumes
    )
    return Contract(HolderChoice(times, *actions))


def monthly_swing(least, most):
    contract = _firm_volumes(np.arange(1, 13) * 30 / 365, 30 - SPOT, (0, 1), least, most)
    return contract, jamc.BlackScholes(30.0, 0.14, 0.4, 0.02)


def _gas(forward, vol, mean_reversion, rate):
    return jamc.CrossAsset(jamc.Currency("EUR", rate), jamc.Commodity("GAS", forward, vol, mean_reversion))


def daily_swing():
    """The setting of Lemaire, Pagès and Yeo (arXiv 2306.03822)."""
    return _firm_volumes(np.arange(365) / 365, GAS - 20, range(7), 1300, 1900), _gas(20.0, 0.7, 4.0, 0.0)


def storage(days=366, capacity=50):
    """The setting of QuantLib's test-suite/vpp.cpp."""
    times, held = np.arange(1, days + 1) / days, Variable("held", 0)
    inject = Action(-GAS, sets={held: held + 1}, when=held < capacity)
    withdraw = Action(GAS, sets={held: held - 1}, when=held >= 1)
    contract = Contract(HolderChoice(times, Action(), inject, withdraw), Pay(held * GAS, times[-1:]))
    forwards = np.exp(3 - 0.5**2 * np.expm1(-2 * times) / 4)
    return contract, _gas(jamc.Curve(times, forwards), 0.5, 1.0, 0.1)


def withdrawal_benefit():
    """At its fair fee. What is withdrawn over 10 in a year loses a tenth."""
    years, account, left = np.arange(1.0, 11), Variable("account", 100.0), Variable("left", 100)
    growth = SPOT / jamc.Previous(SPOT, [0, *years]) * np.exp(-0.01291)
    withdrawals = (
        Action(x - 0.1 * (x - 10), sets={account: (account - x).clip(min=0), left: left - x}, when=left >= x)
        for x in range(10, 101, 10)
    )
    contract = Contract(
        Set(account, account * growth, years),
        HolderChoice(years[:-1], Action(), *withdrawals),
        Pay(jamc.maximum(account, left - 0.1 * (left - 10).clip(min=0)), years[-1:]),
    )
    return contract, jamc.BlackScholes(100.0, 0.05, 0.2)


def _price(problem, key=KEY, **settings):
    return jax.block_until_ready(jamc.price(key, *problem, method=jamc.Method(**settings)))


def _off(problem, reference):
    return f"{1e4 * (_price(problem).value - reference) / abs(reference):+.1f}"


def accuracy():
    off = (_off(swing_with_refraction(n, 200), x) for n, x in WITH_REFRACTION.items())
    yield "the swing put with refraction and 1, 2 and 3 rights, on 200 dates", f"{', '.join(off)} bp", "10"
    off = (_off(monthly_swing(*rights), x) for rights, x in SWINGS.items())
    yield "QuantLib's six swings", f"{', '.join(off)} bp", "10"
    result, seconds = timed(_price, withdrawal_benefit())
    yield (
        "the withdrawal benefit, 100.00",
        f"{result.value:.3f} +- {result.stderr:.3f}, {seconds:.0f} s cold",
        "10 bp",
    )


def _daily(problem):
    _price(problem())
    result, seconds = timed(_price, problem())
    return (
        float(result.value),
        float(jamc.bounds(KEY, *problem(), result.boundary).gap.value),
        seconds,
        peak_memory(),
    )


def daily():
    unit = quantlib_peer.seconds_of_a_run()
    for name, problem, reference in (("swing", daily_swing, 2697.8), ("storage", storage, 69.754)):
        value, gap, seconds, memory = in_new_process(_daily, problem)
        accuracy = f"{value / reference - 1:+.2%}, with a gap of {gap / value:.2%}"
        cost = f"{seconds / unit:.1f} QuantLib runs ({seconds:.1f} s), {memory:.1f} GB"
        yield f"the daily {name}, {reference}", f"{accuracy}; {cost}", "0.3%, 1%; 5"


def scaling():
    problems = (storage(36, 20), storage(360, 20), storage(360, 200))
    few, long, large = warm_times(
        *(lambda x=x: _price(x, paths=2**13, fit_paths=2**12) for x in problems), repeats=3
    )
    yield "storage on ten times the dates, at equal paths", f"{long / few:.1f}", "12"
    yield "on ten times the levels", f"{large / long:.1f}", "12"


def against_regression():
    """On the same fitting and pricing paths."""
    keys = [jax.random.key(seed) for seed in range(8)]
    for name, problem in (
        ("swing with 3 rights", swing_with_refraction(3, 50)),
        ("weekly storage", storage(52, 10)),
    ):
        argmax, plain = (
            np.array(
                [_price(problem, key, fit_paths=2**12, paths=2**15, search=search).value for key in keys]
            )
            for search in ("smoothed", "regression")
        )
        gains = 1e4 * (argmax / plain - 1)
        error = gains.std(ddof=1) / len(keys) ** 0.5
        yield f"the argmax over plain regression: {name}", f"{gains.mean():+.1f} +- {error:.1f} bp", ""


def rows():
    for part in (accuracy, daily, scaling, against_regression):
        yield from part()
