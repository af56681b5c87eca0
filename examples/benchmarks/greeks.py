"""Greeks beside DAL's adjoints."""

import jax
import numpy as np

import jamc

from . import dal_peer
from .contracts import CONTRACTS, in_jamc, reference
from .curves import DAL_PATHS
from .timing import timed

SEEDS = 6
# Each Greek's field of a contract, its name in DAL, and the step of the reference's central difference.
GREEKS = {"delta": ("spot", "d_spot", 0.05), "vega": ("vol", "d_vol", 2e-3), "rho": ("rate", "d_rate", 1e-3)}


def _true_slope(contract, field, step):
    up, down = (reference(contract._replace(**{field: getattr(contract, field) + x})) for x in (step, -step))
    return (up - down) / (2 * step)


def _by_jamc(contract, seed):
    found = jamc.greeks(jax.random.key(seed), *in_jamc(contract))
    return [float(getattr(found, greek).value) for greek in GREEKS]


def _by_dal(contract, seed):
    found = dal_peer.monte_carlo(contract, DAL_PATHS[0], seed, adjoints=True)
    return [found[name] for _, name, _ in GREEKS.values()]


def beside_adjoints():
    for name in ("put 36/40", "Asian put"):
        contract = CONTRACTS[name]
        true = np.array([_true_slope(contract, field, step) for field, _, step in GREEKS.values()])
        for pricer, slopes in (("jamc", _by_jamc), ("DAL", _by_dal)):
            runs = [timed(slopes, contract, seed) for seed in range(SEEDS)]
            found, seconds = zip(*runs, strict=True)
            errors = ", ".join(f"{x:.2%}" for x in np.sqrt(np.mean((found / true - 1) ** 2, axis=0)))
            yield f"{name}: delta, vega and rho by {pricer}", f"{errors} in {np.median(seconds):.2f} s", ""
