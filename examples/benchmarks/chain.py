"""The implied volatilities of a whole chain from a cold start, beside QuantLib's fastest engine."""

import csv
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from scipy.optimize import brentq

from .timing import in_new_process, warm_times

QUOTES, SPOT, RATE, YIELD, TICK = 4000, 100.0, 0.04, 0.01, 0.01
DAYS = (4, 7, 14, 21, 28, 45, 60, 90, 120, 180, 270, 365, 540, 730)


def _pricer(kind, strike, days, scheme="accurateScheme"):
    """`QdFpAmericanEngine`'s value as a function of the volatility. That scheme is its default."""
    import QuantLib as ql

    today, count, vol = ql.Date(4, 1, 2027), ql.Actual365Fixed(), ql.SimpleQuote(0.2)
    ql.Settings.instance().evaluationDate = today
    payout, rate = (ql.YieldTermStructureHandle(ql.FlatForward(today, x, count)) for x in (YIELD, RATE))
    vols = ql.BlackConstantVol(today, ql.NullCalendar(), ql.QuoteHandle(vol), count)
    spot = ql.QuoteHandle(ql.SimpleQuote(SPOT))
    process = ql.BlackScholesMertonProcess(spot, payout, rate, ql.BlackVolTermStructureHandle(vols))
    payoff = ql.PlainVanillaPayoff(ql.Option.Call if kind == "call" else ql.Option.Put, strike)
    option = ql.VanillaOption(payoff, ql.AmericanExercise(today, today + days))
    option.setPricingEngine(ql.QdFpAmericanEngine(process, getattr(ql.QdFpAmericanEngine, scheme)()))

    def value(at):
        vol.setValue(at)
        return option.NPV()

    return value


def _write_chain(path):
    """Quotes on a skew, each at least a tick over its payoff. Gives their volatilities."""
    rng, rows, vols = np.random.default_rng(0), [], []
    while len(rows) < QUOTES:
        kind, days, deviations = rng.choice(["put", "call"]), int(rng.choice(DAYS)), rng.uniform(-4, 3)
        strike = round(SPOT * np.exp(0.25 * deviations * np.sqrt(days / 365)), 1)
        vol = 0.25 - 0.03 * deviations + 0.005 * deviations**2
        price = _pricer(kind, strike, days, "highPrecisionScheme")(vol)
        if price >= TICK + max((SPOT - strike) * (1 if kind == "call" else -1), 0):
            rows.append((kind, strike, days / 365, price))
            vols.append(vol)
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([("type", "strike", "maturity", "price"), *rows])
    return np.array(vols)


def _records(path):
    return list(csv.DictReader(path.read_text().splitlines()))


def _by_quantlib(path):
    def inverted(row):
        value = _pricer(row["type"], float(row["strike"]), round(365 * float(row["maturity"])))
        return brentq(lambda vol: value(vol) - float(row["price"]), 0.05, 1.5, xtol=1e-5)

    return [inverted(row) for row in _records(path)]


def rows():
    with tempfile.TemporaryDirectory() as folder:
        chain, out = Path(folder, "chain.csv"), Path(folder, "vols.csv")
        true, theirs = _write_chain(chain), []
        flags = f"--spot {SPOT} --rate {RATE} --dividend-yield {YIELD} --style american --no-cache".split()
        command = [sys.executable, "-m", "jamc", "implied-vol", chain, "--out", out, *flags]
        own, peer = warm_times(
            lambda: subprocess.run(command, check=True),
            lambda: theirs.append(in_new_process(_by_quantlib, chain)),
            repeats=3,
        )
        ours = np.array([float(row["implied_vol"]) for row in _records(out)])
    yield f"{QUOTES:,} implied volatilities, cold, over QuantLib's ({peer:.1f} s)", f"{own / peer:.2f}", "2"
    errors = (np.abs(found - true).max() for found in (ours, theirs[0]))
    yield "their largest error, and QuantLib's", " and ".join(f"{x:.6f}" for x in errors), "0.0002"
