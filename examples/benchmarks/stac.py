"""A workload of STAC-A2's size, which is not a STAC-A2 result."""

import jax
import numpy as np

import jamc

from .timing import in_new_process, peak_memory, timed


def _measured():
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


def rows():
    cold, warm, memory, figures = in_new_process(_measured)
    yield (
        "a workload of STAC-A2's size",
        f"{warm:.2f} s warm, {cold:.0f} s cold, {memory:.1f} GB",
        "20 s, or 0.5 s on an H100",
    )
    yield "its first figures", figures, ""
