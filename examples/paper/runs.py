"""Every contract priced by every method, with the raw numbers kept in a file."""

import json
import time
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
import solvers
from tqdm import tqdm

import jamc
from jamc import reference

from .contracts import draw_contracts


class Size(NamedTuple):
    contracts: int
    paths: int
    dates: int
    seed: int = 0


FULL = Size(contracts=100, paths=100_000, dates=100)
QUICK = Size(contracts=12, paths=10_000, dates=20)
OBSERVABLES = {"put": jamc.Spot(), "geometric": jamc.GeometricAverage(), "arithmetic": jamc.Average()}


def contracts_for(size, family):
    """American and European puts share their contracts, and so do the two averages."""
    strike_range = 2 if family in ("put", "european") else 1
    return draw_contracts([size.seed, strike_range], size.contracts, strike_range, size.dates)


def run(size, cache=None):
    """`results[family, pricer][field]`, an array over the contracts. What `cache` holds is not rerun."""
    pricers, rows = _pricers(size), _load(cache, size)
    with tqdm(total=len(pricers) * size.contracts, unit="price", smoothing=0.02) as progress:
        for name, pricer in pricers.items():
            progress.set_description(name)
            done = rows.setdefault(name, [])
            progress.update(len(done))
            for index, contract in list(enumerate(contracts_for(size, name.split()[0])))[len(done) :]:
                # Methods share a contract's key, so that most noise cancels when they are compared.
                key = jax.random.fold_in(jax.random.key(size.seed), index)
                started = time.process_time()
                done.append(pricer(key, contract) | {"seconds": time.process_time() - started})
                _save(cache, size, rows)
                progress.update()
    return {
        tuple(name.split()): {field: np.array([row[field] for row in done]) for field in done[0]}
        for name, done in rows.items()
    }


def _pricers(size):
    def plain(**changes):
        return jamc.Method.paper(paths=size.paths, fit_paths=size.paths, importance_sampling=True, **changes)

    def simulated(family, method, exercise=None):
        exercise = exercise or partial(jamc.Bermudan, dates=size.dates)

        def pricer(key, contract):
            option = jamc.Option(jamc.Put(contract.strike, OBSERVABLES[family]), exercise(contract.maturity))
            model = jamc.BlackScholes(contract.spot, contract.rate, contract.vol)
            result = jamc.price(key, option, model, method=method)
            return {field: float(getattr(result, field)) for field in ("value", "stderr", "in_sample")}

        return pricer

    def computed(function, **settings):
        return lambda key, contract: {"value": float(function(**contract._asdict(), **settings))}

    def converged(solver, **settings):
        def on_dates(maturity, **terms):
            return solver(times=solvers.equally_spaced(maturity, size.dates), **terms)

        return computed(on_dates, **settings)

    def put_tree(**terms):
        return reference.binomial_tree(**terms, steps=size.dates, dates=size.dates).value

    return {
        "put converged": converged(solvers.bermudan_vanilla),
        "put tree": computed(put_tree),
        "put defaults": simulated("put", jamc.Method()),
        "european converged": computed(reference.black_scholes),
        "european 3b": simulated("put", plain(), jamc.European),
        "geometric converged": converged(solvers.bermudan_asian, average="geometric"),
        "geometric tree": computed(reference.geometric_asian_tree, steps=size.dates),
        "geometric defaults": simulated("geometric", jamc.Method()),
        "arithmetic converged": converged(solvers.bermudan_asian, average="arithmetic"),
        "arithmetic approximation": computed(reference.arithmetic_asian_approximation, steps=size.dates),
        "arithmetic defaults": simulated("arithmetic", jamc.Method()),
        "geometric 3b": simulated("geometric", plain(bins=20)),
        "arithmetic 3b": simulated("arithmetic", plain(bins=20)),
        "put 3b": simulated("put", plain()),
        "put 7a": simulated("put", plain(early_dates="cutoff")),
        "put 3a": simulated("put", plain(search="exact")),
    }


def _load(cache, size):
    if cache is None or not cache.exists():
        return {}
    stored = json.loads(cache.read_text(encoding="utf-8"))
    if Size(*stored["size"]) != size:
        raise SystemExit(f"{cache} holds a run of {Size(*stored['size'])}, not of {size}")
    return stored["rows"]


def _save(cache, size, rows):
    if cache is not None:
        # Renamed into place, so that an interrupted run leaves a readable file.
        unfinished = cache.with_name(cache.name + ".part")
        unfinished.write_text(json.dumps({"size": size, "rows": rows}))
        unfinished.replace(cache)
