"""Check jamc on a GPU or a TPU against the same machine's CPU, and time it.

    python examples/accelerator.py

Each contract is priced with its Greeks on the CPU and on JAX's default device. The device fits a boundary of
its own, and also follows the CPU's. With no accelerator, this checks the accelerator's plan on the CPU.
"""

import argparse
import sys
import time
from typing import NamedTuple

import jax
import numpy as np
from benchmarks.contracts import CONTRACTS, in_jamc

import jamc

KEY, PLANS = jax.random.key(0), ("cpu", "accelerator")
# In standard errors. The paths are the same, so under one boundary only rounding is left. In a fit, rounding
# tips a few decisions, and the boundary ends up with other noise. That hardly moves a price, but it is a
# large part of a Greek's error.
LARGEST_GAPS = {"under the CPU's boundary": 1.0, "price under its own": 1.0, "Greeks under its own": 4.0}


def figures(function, trade, model, method, boundary=None):
    """The values and their standard errors."""
    result = function(KEY, trade, model, method=method, boundary=boundary)
    names = ("value", "delta", "gamma", "vega", "rho", "theta")
    estimates = [result] if function is jamc.price else [getattr(result, name) for name in names]
    return np.concatenate([np.reshape([x.value, x.stderr], (2, -1)) for x in estimates], axis=1)


class Run(NamedTuple):
    """`own` and `shared` are the figures under its own boundary and under the CPU's."""

    boundary: jamc.Boundary
    own: np.ndarray
    shared: np.ndarray
    seconds: float
    repeats: bool

    def gaps_from(self, expected):
        own, shared = (np.abs(x[0] - expected.own[0]) / expected.own[1] for x in (self.own, self.shared))
        return shared.max(), own[0], own[1:].max(initial=0.0)


def run(function, trade, model, plan, device, shared_boundary=None):
    method = jamc.Method(plan=plan)

    def fitted():
        boundary = jamc.fit_boundary(KEY, trade, model, method=method)
        return boundary, figures(function, trade, model, method, boundary)

    with jax.default_device(device):
        (boundary, first), start = fitted(), time.perf_counter()
        (_, second), seconds = fitted(), time.perf_counter() - start
        shared = (
            first if shared_boundary is None else figures(function, trade, model, method, shared_boundary)
        )
    return Run(boundary, first, shared, seconds, np.array_equal(first, second, equal_nan=True))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    usual = ["put 36/40", "Asian put", "Heston put", "max-call", "phoenix"]
    parser.add_argument("--contracts", nargs="+", choices=CONTRACTS, default=usual)
    parser.add_argument("--no-greeks", action="store_true", help="prices alone, which compile sooner")
    args = parser.parse_args()
    function, cpu, device = (
        jamc.price if args.no_greeks else jamc.greeks,
        jax.local_devices(backend="cpu")[0],
        jax.devices()[0],
    )

    print(f"JAX {jax.__version__} on {device.device_kind}\n")
    headings = ["contract", "warm on the CPU, s", "on the device, s", "repeats to the digit"]
    headings += [f"gap: {name}" for name in LARGEST_GAPS]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    faults = []
    for name in args.contracts:
        trade, model = in_jamc(CONTRACTS[name])
        expected = run(function, trade, model, "cpu", cpu)
        found = run(function, trade, model, "accelerator", device, expected.boundary)
        gaps = found.gaps_from(expected)
        cells = [name, f"{expected.seconds:.3f}", f"{found.seconds:.3f}", str(found.repeats)]
        print("|", " | ".join([*cells, *(f"{gap:.3f}" for gap in gaps)]), "|", flush=True)
        faults += [
            f"{name}, {what}: {gap:.2f} standard errors from the CPU's"
            for (what, largest), gap in zip(LARGEST_GAPS.items(), gaps, strict=True)
            if not gap <= largest
        ]
    if faults:
        sys.exit("\n".join(faults))


if __name__ == "__main__":
    main()
