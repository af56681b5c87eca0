"""Check jamc on a GPU or a TPU against the same machine's CPU, and time it.

    python examples/accelerator.py

Each contract is priced with its Greeks three ways: on the CPU, and on JAX's default device under both plans.
The paths are the same, so the figures should differ by a small part of a standard error. With no
accelerator, the default device is the CPU, and this checks the accelerator's plan there.
"""

import argparse
import sys
import time

import jax
import numpy as np
from benchmarks.contracts import CONTRACTS, in_jamc
from jax.extend.core import jaxprs_in_params

import jamc

KEY, PLANS = jax.random.key(0), ("cpu", "accelerator")
# In standard errors. Rounding tips a few decisions in the fit, which moves a figure by far less.
LARGEST_GAP = 1.0


def sequential_steps(jaxpr):
    """How many times the body of an innermost loop runs. A loop of no fixed length counts once."""
    total = 0
    for equation in jaxpr.eqns:
        inside = [sequential_steps(inner) for inner in jaxprs_in_params(equation.params)]
        if equation.primitive.name in ("scan", "while"):
            total += equation.params.get("length", 1) * max(sum(inside), 1)
        else:
            total += max(inside, default=0)
    return total


def steps_of_a_price(trade, model, plan):
    method = jamc.Method(plan=plan)
    return sequential_steps(
        jax.make_jaxpr(lambda: jamc.price(KEY, trade, model, method=method).value)().jaxpr
    )


def figures(function, trade, model, method):
    """The values and their standard errors."""
    result = function(KEY, trade, model, method=method)
    names = ("value", "delta", "gamma", "vega", "rho", "theta")
    estimates = [result] if function is jamc.price else [getattr(result, name) for name in names]
    return np.concatenate([np.reshape([x.value, x.stderr], (2, -1)) for x in estimates], axis=1)


def run(function, trade, model, plan, device):
    """The figures, the warm time, and whether a second run repeats the first exactly."""
    with jax.default_device(device):
        first, start = figures(function, trade, model, jamc.Method(plan=plan)), time.perf_counter()
        second = figures(function, trade, model, jamc.Method(plan=plan))
    return first, time.perf_counter() - start, np.array_equal(first, second, equal_nan=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    usual = ["put 36/40", "Asian put", "Heston put", "max-call", "phoenix"]
    parser.add_argument("--contracts", nargs="+", choices=CONTRACTS, default=usual)
    parser.add_argument("--no-greeks", action="store_true", help="prices alone, which compile sooner")
    args = parser.parse_args()
    function, cpu, device = (
        jamc.price if args.no_greeks else jamc.greeks,
        jax.devices("cpu")[0],
        jax.devices()[0],
    )

    print(f"JAX {jax.__version__} on {device.device_kind}\n")
    print("| contract | device | plan | sequential steps of a price | warm, s | gap, errors | repeats |")
    print("|---" * 7 + "|")
    gaps = []
    for name in args.contracts:
        trade, model = in_jamc(CONTRACTS[name])
        ways = dict.fromkeys([(cpu, "cpu"), *((device, plan) for plan in PLANS)])
        runs = {way: run(function, trade, model, way[1], way[0]) for way in ways}
        expected, stderr = runs[cpu, "cpu"][0]
        for (where, plan), ((values, _), seconds, repeats) in runs.items():
            gaps.append(np.max(np.abs(values - expected) / stderr))
            steps = steps_of_a_price(trade, model, plan)
            cells = (name, where.platform, plan, f"{steps:,}", f"{seconds:.3f}", f"{gaps[-1]:.3f}", repeats)
            print("|", " | ".join(map(str, cells)), "|")
    if not np.max(gaps) <= LARGEST_GAP:
        sys.exit(f"a figure differs from the CPU's by {np.max(gaps):.2f} standard errors")


if __name__ == "__main__":
    main()
