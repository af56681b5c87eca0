"""The exposure of a Bermudan swaption in jamc and in ORE, with quadrature to judge between them."""

import functools
import statistics
import time
from typing import NamedTuple

import numpy as np

from .timing import in_new_process, timed


class Swaption(NamedTuple):
    """The right to pay fixed until `end`, each year from `start` on. It is watched on quarterly `dates`."""

    start: int
    end: int
    fixed_rate: float
    notional: float
    rate: float
    mean_reversion: float
    vol: float
    dates: int


class Runs(NamedTuple):
    profiles: np.ndarray  # By seed, then positive or negative, then date.
    seconds: float
    cpu_seconds: float
    cold_seconds: float


SWAPTION = Swaption(10, 20, 0.02, 100.0, 0.02, 0.03, 0.01, 88)
# The dates before the swap's end. On the others every pricer is exact.
LIVE = slice(4 * SWAPTION.end)
# The thousand paths of ORE's examples, as the power of two that Sobol points want.
PATHS = 2**10


def by_quadrature(swaption, points=1201):
    """The positive and negative exposure, today and on each date, on a grid of the model's one state.

    In Hagan's form of the model that state has no drift, and a value over the numeraire is a martingale.
    """
    start, end, fixed_rate, notional, rate, reversion, vol, dates = swaption

    def variance(time):
        return vol**2 * np.expm1(2 * reversion * time) / (2 * reversion)

    def bond(time, maturity, state):
        """Over the numeraire, as is every value below."""
        duration = -np.expm1(-reversion * maturity) / reversion
        return np.exp(-rate * maturity - duration * state - duration**2 * variance(time) / 2)

    def swap(time, state, state_at_reset):
        reset = int(time)
        growth = bond(reset, reset, state_at_reset) / bond(reset, reset + 1, state_at_reset)
        annuity = sum(bond(time, year, state) for year in range(reset + 1, end + 1))
        floating = growth * bond(time, reset + 1, state) - bond(time, end, state)
        return notional * (floating - fixed_rate * annuity)

    def chances(moves, of_variance):
        density = np.exp(-(moves**2) / (2 * of_variance))
        return density / density.sum(axis=-1, keepdims=True)

    states = np.linspace(-8, 8, points) * variance(end) ** 0.5
    years, normals = range(start, end), np.linspace(-6, 6, 201)
    steps = {year: chances(states - states[:, None], variance(year + 1) - variance(year)) for year in years}
    held, exercises, value = {}, {}, np.zeros(points)
    for year in reversed(years):
        held[year] = steps[year] @ value
        gain = swap(year, states, states) - held[year]
        # The share of each cell that is past the boundary.
        exercises[year] = np.clip(0.5 + gain / np.abs(np.gradient(gain)), 0, 1)
        value = held[year] + np.maximum(gain, 0)

    # The chances, by state, that the holder is still waiting and that the swap has been entered.
    profile = np.zeros((2, dates + 1))
    waiting, entered = chances(states, variance(start)), np.zeros(points)
    profile[0, : 4 * start] = waiting @ value
    for year in years:
        waiting, entered = waiting * (1 - exercises[year]), entered + waiting * exercises[year]
        for quarter in range(4 * year, 4 * year + 4):
            later = states[:, None] + normals * (variance(quarter / 4) - variance(year)) ** 0.5
            swaps = swap(quarter / 4, later, states[:, None])
            profile[:, quarter] = entered @ np.maximum([swaps, -swaps], 0) @ chances(normals, 1)
            profile[0, quarter] += waiting @ held[year]
        waiting, entered = waiting @ steps[year], entered @ steps[year]
    return profile


def _jamc(**sizes):
    import jax

    import jamc

    start, end, fixed_rate, notional, rate, reversion, vol, dates = SWAPTION
    swap = jamc.PayerSwap(fixed_rate, float(end), 1.0, notional, physical=True)
    option = jamc.Option(swap, jamc.Bermudan.at(np.arange(start, end, dtype=float)))
    model, times = jamc.HullWhite(rate, reversion, vol), np.arange(dates + 1) / 4

    def profile(seed):
        found = jamc.exposure(jax.random.key(seed), option, model, times, method=jamc.Method(**sizes))
        return np.array([found.positive.value, found.negative.value])

    return profile


def _ore(**settings):
    from .ore_peer import exposure

    return functools.partial(exposure, SWAPTION, **settings)


def _over_seeds(pricer, settings, seeds, started):
    """The first seed's run is the cold one, and the times are the medians of the others."""
    profile, profiles, seconds, cpu_seconds, ends = pricer(**settings), [], [], [], []
    for seed in range(seeds):
        cpu_start = time.process_time()
        found, took = timed(profile, seed)
        profiles.append(found)
        seconds.append(took)
        cpu_seconds.append(time.process_time() - cpu_start)
        ends.append(time.time())
    warm = (statistics.median(times[1:]) for times in (seconds, cpu_seconds))
    return Runs(np.array(profiles)[..., LIVE], *warm, ends[0] - started)


def _run(pricer, seeds, **settings):
    return in_new_process(_over_seeds, pricer, settings, seeds, time.time())


def _root_mean_square(x):
    return np.sqrt(np.mean(np.square(x)))


def _mean_and_error(values):
    """Over the seeds."""
    return values.mean(axis=0), values.std(axis=0, ddof=1) / len(values) ** 0.5


def beside_ore():
    """An error is the root mean square over seeds and dates, in basis points of today's price."""
    exact = by_quadrature(SWAPTION)[:, LIVE]
    basis_point = exact[0, 0] / 1e4
    runs = {
        "jamc on 1,024 paths": (ours := _run(_jamc, 24, paths=PATHS, fit_paths=PATHS)),
        "jamc at default sizes": (default := _run(_jamc, 8)),
        "ORE's classic simulation on 1,024 paths": (classic := _run(_ore, 4, paths=PATHS)),
        "the same with half the grid of its examples": (coarse := _run(_ore, 3, paths=PATHS, points=5)),
        "ORE's AMC on 1,024 paths": (amc := _run(_ore, 24, paths=PATHS, fit_paths=PATHS)),
        "ORE's AMC on 16,384 paths": _run(_ore, 8, paths=2**14, fit_paths=2**14),
    }
    for name, run in runs.items():
        positive, negative = (_root_mean_square(run.profiles[:, i] - exact[i]) / basis_point for i in (0, 1))
        errors = f"{positive:.1f} bp positive, {negative:.1f} bp negative"
        times = f"{run.seconds:.3f} s warm ({run.cpu_seconds:.3f} s of CPU), {run.cold_seconds:.1f} s cold"
        yield f"a swaption's exposure, {name}", f"{errors}; {times}", ""
    for name, theirs in (("classic simulation", classic), ("coarser grid", coarse), ("AMC", amc)):
        yield f"jamc's time over ORE's {name}, at equal paths", f"{ours.seconds / theirs.seconds:.3f}", "0.2"
    yield from _agreement(default, classic, exact[0, 0])


def _agreement(ours, theirs, exact_price):
    (our_mean, our_error), (their_mean, their_error) = (
        _mean_and_error(x.profiles[:, 0]) for x in (ours, theirs)
    )
    prices = f"{our_mean[0]:.4f} +- {our_error[0]:.4f} and {their_mean[0]:.4f}"
    yield "its price in jamc and on ORE's grid", prices, f"{exact_price:.4f} by quadrature"
    # A few seeds give a rough standard error on any one date, so the dates are pooled.
    gap, noise = (_root_mean_square(x) for x in (our_mean - their_mean, np.hypot(our_error, their_error)))
    yield (
        "their mean positive exposures differ by",
        f"{gap:.4f}, or {gap / noise:.1f} standard errors",
        "about 1 standard error",
    )
