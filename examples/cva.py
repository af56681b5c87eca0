"""The credit valuation adjustment of a netted swap and swaption, its sensitivities, and their exposure.

pip install ".[plot]" && python examples/cva.py [--figure exposure.png]
"""

import argparse

import jax
import jax.numpy as jnp
import numpy as np
from matplotlib.figure import Figure

import jamc

RESETS, TIMES = np.arange(5.0), np.arange(21) / 4
SWAP = jamc.Contract(jamc.Pay(100 * (jamc.Fixing(jamc.ForwardRate(1.0), RESETS) - 0.035), RESETS + 1))
SWAPTION = jamc.Option(jamc.ReceiverSwap(0.03, 5.0, 1.0, 100.0, physical=True), jamc.Bermudan.at(RESETS[2:]))
MARKET = {"rate": 0.035, "vol": 0.01, "hazard": 0.02}
RECOVERY, MEAN_REVERSION = 0.4, 0.03


def adjustment(market, key, trades=(SWAP, SWAPTION), times=TIMES, method=None):
    """The expected loss, and the profile. Default is independent of rates, and dated at a period's start."""
    model = jamc.HullWhite(market["rate"], MEAN_REVERSION, market["vol"])
    profile = jamc.exposure(key, trades, model, times, method=method)
    defaults = -jnp.diff(jnp.exp(-market["hazard"] * times))
    return (1 - RECOVERY) * defaults @ profile.positive.value[:-1], profile


def draw(profile, path):
    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    axes.fill_between(
        profile.times, *profile.quantile([0.05, 0.95]), step="post", alpha=0.15, label="5% to 95%"
    )
    axes.step(profile.times, profile.positive.value, where="post", label="discounted positive exposure")
    axes.step(profile.times, -profile.negative.value, where="post", label="discounted negative exposure")
    axes.set(xlabel="years", ylabel="value for a notional of 100")
    axes.legend(frameon=False)
    figure.savefig(path, dpi=110)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--figure", default="exposure.png")
    path = parser.parse_args().figure

    (value, profile), slopes = jax.value_and_grad(adjustment, has_aux=True)(MARKET, jax.random.key(0))
    print(f"adjustment {value:.5f}")
    for name, slope in slopes.items():
        print(f"for a basis point of {name}: {slope / 1e4:+.6f}")
    draw(profile, path)


if __name__ == "__main__":
    main()
