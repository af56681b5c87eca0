"""Print a lower bound, an upper bound and a reference for each family of contracts, at default settings.

python examples/brackets.py
"""

import time

import jax
import numpy as np
import solvers
from benchmarks.contracts import CONTRACTS, in_jamc, reference

from jamc import (
    Average,
    Bermudan,
    BlackScholes,
    HullWhite,
    KnockOut,
    Maximum,
    Option,
    PayerSwap,
    Put,
    RoughBergomi,
    fit_boundary,
    upper_bound,
)


def families():
    """Name, option, model, and the reference where there is one."""
    for name in ("put 36/40", "Asian put", "window call", "Heston put", "max-call"):
        yield name, *in_jamc(CONTRACTS[name]), reference(CONTRACTS[name])
    market = {"spot": 100.0, "rate": 0.1, "vol": 0.4}
    model, dates, times = BlackScholes(**market), Bermudan(0.5, 24), solvers.equally_spaced(0.5, 24)
    for window in (20, 50):
        yield (
            f"put on a window of {window}",
            Option(Put(100.0, Average(window)), Bermudan(0.5, 100)),
            model,
            None,
        )
    yield (
        "lookback put",
        Option(Put(Maximum()), dates),
        model,
        solvers.bermudan_lookback_put(times=times, **market),
    )
    exact = solvers.bermudan_vanilla(strike=100.0, upper=115.0, times=times, **market)
    yield "knock-out put", Option(KnockOut(Put(100.0), upper=115.0), dates), model, exact
    swap, resets = {"fixed_rate": 0.011, "end": 5.0, "period": 0.5, "notional": 100.0}, np.arange(1, 5, 0.5)
    exact = solvers.bermudan_swaption(
        discount=lambda t: np.exp(-0.01 * t), mean_reversion=0.03, vol=0.01, times=resets, **swap
    )
    yield "payer swaption", Option(PayerSwap(**swap), Bermudan.at(resets)), HullWhite(0.01, 0.03, 0.01), exact
    rough = RoughBergomi(100.0, 0.05, 0.09, 0.07, 1.9, -0.9)
    yield "rough Bergomi put", Option(Put(110.0), Bermudan(1.0, 12)), rough, None


def main():
    key = jax.random.key(0)
    print(
        "| contract | lower | upper | reference | upper over reference | gap | warm, s |\n" + "|---" * 7 + "|"
    )
    for name, option, model, exact in families():

        def bracket(key, option, model):
            return upper_bound(key, option, model, fit_boundary(key, option, model))

        compiled = jax.jit(bracket).lower(key, option, model).compile()
        start = time.perf_counter()
        bound = jax.block_until_ready(compiled(key, option, model))
        seconds = time.perf_counter() - start
        known = f"{exact:.5f} | {bound.value / exact - 1:+.3%}" if exact else "none | "
        upper, gap = f"{bound.value:.6g} +- {bound.stderr:.2g}", bound.gap.value / bound.value
        print(f"| {name} | {bound.lower} | {upper} | {known} | {gap:.3%} | {seconds:.1f} |", flush=True)


if __name__ == "__main__":
    main()
