"""Fit a boundary once, keep it in a file, and value a ladder of scenarios with it.

Prints what the kept boundary loses against one refitted to each scenario.
"""

import tempfile
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jamc

SPOT, RATE, VOL = 100.0, 0.1, 0.4
SPOTS, VOLS = (80.0, 90.0, 100.0, 110.0, 120.0), (0.3, 0.35, 0.39, 0.41, 0.45, 0.5)
SCHEDULE = jamc.Bermudan(maturity=0.5, dates=50)
OPTIONS = {
    "Put": jamc.Option(jamc.Put(100.0), SCHEDULE),
    "Asian put": jamc.Option(jamc.Put(100.0, on=jamc.Average()), SCHEDULE),
}


def ladder(key, option, boundary, spots, vols, method=None):
    """The value in each scenario, by the given boundary or, if that is None, by one fitted to it."""

    def scenario(spot, vol):
        model = jamc.BlackScholes(spot, RATE, vol)
        return jamc.price(key, option, model, boundary=boundary, method=method).value

    return jax.vmap(scenario)(jnp.asarray(spots), jnp.asarray(vols))


def losses(key, option, spots, vols, method=None, repeats=4):
    """Each scenario's refitted value, the kept boundary's loss, and the standard error of that loss."""
    fit_key, *keys = jax.random.split(key, 1 + repeats)
    boundary = jamc.fit_boundary(fit_key, option, jamc.BlackScholes(SPOT, RATE, VOL), method=method)
    with tempfile.TemporaryDirectory() as folder:
        jamc.save_boundary(Path(folder, "today.jamc"), boundary)
        boundary = jamc.load_boundary(Path(folder, "today.jamc"))
    # One key gives both ladders the same random numbers, so most of the noise cancels in the loss.
    kept, refitted = (
        np.array([ladder(key, option, rule, spots, vols, method) for key in keys])
        for rule in (boundary, None)
    )
    loss = refitted - kept
    return refitted.mean(axis=0), loss.mean(axis=0), loss.std(axis=0, ddof=1) / repeats**0.5


def main():
    scenarios = [(spot, VOL) for spot in SPOTS] + [(SPOT, vol) for vol in VOLS]
    for name, option in OPTIONS.items():
        print(f"{name}, fitted at spot {SPOT:g} and vol {VOL:g}\n spot   vol  refitted  loss in bp")
        columns = losses(jax.random.key(0), option, *zip(*scenarios, strict=True))
        for (spot, vol), value, loss, stderr in zip(scenarios, *columns, strict=True):
            print(f"{spot:5g}{vol:6.2f}{value:10.4f}{1e4 * loss / value:8.1f} +- {1e4 * stderr / value:.1f}")


if __name__ == "__main__":
    main()
