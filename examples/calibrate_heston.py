"""Recover a Heston surface from American put prices that a finite-difference solver made.

python examples/calibrate_heston.py [--paths N] [--fit-paths N] [--steps N]
"""

import argparse
import itertools
import time

import jax
import numpy as np
import solvers

import jamc

MARKET = {"spot": 100.0, "rate": 0.05}
TRUTH = {"v0": 0.04, "kappa": 2.0, "theta": 0.07, "xi": 0.5, "rho": -0.6}
START = {"v0": 0.09, "kappa": 1.0, "theta": 0.04, "xi": 0.3, "rho": -0.2}
QUOTED = list(itertools.product((0.25, 0.75, 2.0), (85.0, 97.5, 110.0)))


def solver_prices(parameters, contracts, resolution=1.0):
    terms = MARKET | parameters | {"resolution": resolution}
    return np.array([solvers.heston_american(maturity=t, strike=k, **terms).value for t, k in contracts])


def fit(quotes, method):
    options = [jamc.Option(jamc.Put(strike), jamc.American(maturity)) for maturity, strike in QUOTED]
    start = jamc.Heston(**MARKET, **START)
    return jamc.calibrate(jax.random.key(0), options, start, quotes, parameters=list(START), method=method)


def parameters_of(model):
    return {name: float(getattr(model, name)) for name in TRUTH}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--paths", type=int, default=2**15)
    parser.add_argument("--fit-paths", type=int, default=2**13)
    parser.add_argument("--steps", type=int, default=32, help="dates that stand for American exercise")
    method = jamc.Method(**vars(parser.parse_args()))

    quotes = solver_prices(TRUTH, QUOTED)
    began = time.perf_counter()
    result = fit(quotes, method)
    print(f"{result.status} after {len(result.losses) - 1} steps and {time.perf_counter() - began:.0f} s")

    fitted = parameters_of(result.model)
    print(f"\n{'':6}{'start':>8}{'fitted':>8}{'truth':>8}")
    for name in TRUTH:
        print(f"{name:6}{START[name]:8.4f}{fitted[name]:8.4f}{TRUTH[name]:8.4f}")

    print(f"\nmaturity  strike   quote{'jamc':>8}  stderr  solver at the fit")
    columns = (quotes, result.prices.value, result.prices.stderr, solver_prices(fitted, QUOTED))
    for (maturity, strike), *prices in zip(QUOTED, *columns, strict=True):
        print(f"{maturity:8.2f}{strike:8.1f}" + "".join(f"{price:8.4f}" for price in prices))


if __name__ == "__main__":
    main()
