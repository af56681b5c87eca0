"""Greeks beside DAL's adjoints, and a workload of STAC-A2's size."""

import jax
import numpy as np

import jamc

from . import dal_peer
from .contracts import CONTRACTS, in_jamc, reference
from .curves import DAL_PATHS
from .timing import in_new_process, peak_memory, timed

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


def _of_stac_size():
    """Every Greek of a call on the best of 5 Heston assets, exercisable on 252 dates, from 25,000 paths."""
    option = jamc.Option(jamc.Call(100.0, jamc.BestOf()), jamc.Bermudan(1.0, 252))
    v0, xi, rho = (np.full(5, x) for x in (0.04, 0.5, -0.6))
    model = jamc.Heston([100.0] * 5, 0.05, v0, 1.5, v0, xi, rho, 0.1, substeps=1, correlation=0.3)
    key, method = jax.random.key(0), jamc.Method(paths=25_000, fit_paths=25_000)

    def everything():
        boundary = jamc.fit_boundary(key, option, model, method=method)
        both = (
            f(key, option, model, method=method, boundary=boundary) for f in (jamc.greeks, jamc.sensitivities)
        )
        return jax.block_until_ready(tuple(both))

    (_, cold), ((greeks, slopes), warm) = timed(everything), timed(everything)
    assert greeks.status and slopes.status
    first = {"price": greeks.value} | {
        name: jax.tree.map(lambda x, i=i: x.ravel()[i], estimate)
        for name, estimate, i in (
            ("delta", greeks.delta, 0),
            ("gamma", greeks.gamma, 0),
            ("cross-gamma", greeks.gamma, 1),
        )
    }
    return cold, warm, peak_memory(), "; ".join(f"{name} {estimate}" for name, estimate in first.items())


def of_stac_size():
    cold, warm, memory, figures = in_new_process(_of_stac_size)
    yield (
        "a workload of STAC-A2's size",
        f"{warm:.2f} s warm, {cold:.0f} s cold, {memory:.1f} GB",
        "20 s, or 0.5 s on an H100",
    )
    yield "its first figures", figures, ""
