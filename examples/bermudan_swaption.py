"""Calibrate Hull-White to European swaptions, then price the Bermudan with its risk to each pillar.

python examples/bermudan_swaption.py
"""

import dataclasses

import jax
import numpy as np
from scipy.stats import norm

import jamc

EXPIRIES, END, FIXED_RATE, NOTIONAL = np.arange(1.0, 6.0), 6.0, 0.035, 100.0
CURVE = jamc.Curve([1.0, 2.0, 4.0, 6.0], [0.030, 0.032, 0.034, 0.035])
# Made-up normal volatilities of the swaptions that end with the Bermudan, at its strike.
NORMAL_VOLS = np.array([0.0098, 0.0102, 0.0101, 0.0099, 0.0096])
MEAN_REVERSION = 0.03
SWAP = jamc.PayerSwap(FIXED_RATE, END, 1.0, NOTIONAL)


def discount(time):
    return np.exp(-np.interp(time, [0.0, *CURVE.times], [0.0, *(CURVE.values * CURVE.times)]))


def quotes():
    """The Europeans' prices, by Bachelier's formula."""
    annuities = np.array([discount(np.arange(expiry + 1, END + 0.5)).sum() for expiry in EXPIRIES])
    deviations = NORMAL_VOLS * np.sqrt(EXPIRIES)
    d = ((discount(EXPIRIES) - discount(END)) / annuities - FIXED_RATE) / deviations
    return NOTIONAL * annuities * deviations * (d * norm.cdf(d) + norm.pdf(d))


def calibrated(key):
    europeans = [jamc.Option(SWAP, jamc.European(expiry)) for expiry in EXPIRIES]
    start = jamc.HullWhite(CURVE, MEAN_REVERSION, jamc.Curve(EXPIRIES, np.full(len(EXPIRIES), 0.01)))
    return jamc.calibrate(key, europeans, start, quotes(), parameters=["vol"])


def bermudan_risk(key, model):
    """The price, and its slopes in each pillar of the rate and of the volatility, with the other held."""

    def priced(curves):
        option = jamc.Option(SWAP, jamc.Bermudan.at(EXPIRIES))
        result = jamc.price(key, option, dataclasses.replace(model, **curves))
        return result.value, result

    slopes, result = jax.jit(jax.grad(priced, has_aux=True))({"rate": model.rate, "vol": model.vol})
    return result, slopes["rate"].values, slopes["vol"].values


def main():
    for_fit, for_price = jax.random.split(jax.random.key(0))
    fit = calibrated(for_fit)
    result, rhos, vegas = bermudan_risk(for_price, fit.model)
    print(f"Bermudan {result.value:.4f} +- {result.stderr:.4f}; calibration {fit.status}")
    print("\nexpiry   quote  fitted  model vol  per basis point of it")
    for row in zip(EXPIRIES, quotes(), fit.prices.value, fit.model.vol.values, vegas / 1e4, strict=True):
        print("{:6.0f}{:8.4f}{:8.4f}{:11.5f}{:23.5f}".format(*row))
    print("\npillar    rate  per basis point of it")
    for row in zip(CURVE.times, CURVE.values, rhos / 1e4, strict=True):
        print("{:6.0f}{:8.4f}{:23.5f}".format(*row))


if __name__ == "__main__":
    main()
