"""Root mean square error against warm time, for every pricer on every contract."""

import time

import numpy as np

from . import tensorflow_peer
from .contracts import CONTRACTS, in_jamc, reference
from .timing import in_new_process, over_seeds

PEER_PATHS = (100_000, 25_000)
DAL_PATHS = (2**17, 2**15)
ORE_PATHS = (2**17, 2**15, 2**19)
NOTES = ("phoenix", "note")
PLAIN, ASSISTED = "Longstaff-Schwartz, plain", "Longstaff-Schwartz, our sampler and controls"


def _jax_runs(pricer, names, seeds):
    """Contracts of one kind share a process. The first size is the default, so peak memory is its own."""
    import jax

    import jamc
    from jamc._core.checks import as_floats
    from jamc._lowering.resolved import ResolvedTrade
    from jamc._simulation.shape import Shape
    from jamc._simulation.sizes import resolve

    from . import longstaff_schwartz

    contracts = {name: as_floats(name, in_jamc(CONTRACTS[name])) for name in names}
    option, model = contracts[names[0]]
    default = resolve(jamc.Method(), Shape.of(ResolvedTrade.of(option), model, jamc.Method()))
    scales = (1, 1 / 4, 1 / 16) if default.paths > 2**17 else (1, 1 / 4, 4)
    for scale in scales if pricer == "jamc" else scales[:2]:
        fit_paths, paths = int(scale * default.fit_paths), int(scale * default.paths)
        # A brief price is one program only if its sizes are left out.
        method = jamc.Method() if scale == 1 else jamc.Method(fit_paths=fit_paths, paths=paths)
        for name, contract in contracts.items():

            def price(seed, contract=contract, sizes=(fit_paths, paths), method=method):
                key = jax.random.key(seed)
                if pricer == "jamc":
                    return jamc.price(key, *contract, method=method).value
                return longstaff_schwartz.price(key, *contract, *sizes, pricer == ASSISTED)

            yield {"contract": name, "paths": fit_paths + paths, "default": scale == 1} | over_seeds(
                price, seeds
            )


def _quantlib_runs(pricer, names, seeds):
    from .quantlib_peer import monte_carlo

    for paths in PEER_PATHS:
        for name in names:
            run = over_seeds(lambda seed, name=name, n=paths: monte_carlo(CONTRACTS[name], n, seed), seeds)
            yield {"contract": name, "paths": paths, "default": paths == PEER_PATHS[0]} | run


def _dal_runs(pricer, names, seeds):
    from .dal_peer import monte_carlo

    for paths in DAL_PATHS:
        for name in names:
            run = over_seeds(lambda seed, x=CONTRACTS[name], n=paths: monte_carlo(x, n, seed)["PV"], seeds)
            used = paths if CONTRACTS[name].kind == "phoenix" else 2 * paths
            yield {"contract": name, "paths": used, "default": paths == DAL_PATHS[0]} | run


def _ore_runs(pricer, names, seeds):
    from .ore_peer import monte_carlo

    for paths in ORE_PATHS:
        for name in names:
            run = over_seeds(lambda seed, name=name, n=paths: monte_carlo(CONTRACTS[name], n, seed), seeds)
            yield {"contract": name, "paths": paths, "default": paths == ORE_PATHS[0]} | run


def _listed(runs, *arguments):
    return list(runs(*arguments))


def _from_a_cold_start(runs, *arguments):
    """The first record also has the time from starting Python to the first price."""
    start, (first, *others) = time.time(), in_new_process(_listed, runs, *arguments)
    return [first | {"cold": first["first"] - start}, *others]


def _tensorflow_runs(python, names, seeds):
    """With whichever basis, quadratic or cubic, does better on each contract."""

    def run(name, paths, degree):
        start = time.time()
        with tensorflow_peer.running(python, name, paths, degree) as (price, memory):
            record = {"contract": name, "paths": paths, "default": paths == PEER_PATHS[0], "degree": degree}
            record |= over_seeds(price, seeds)
            return record | {"memory": memory(), "cold": record["first"] - start}

    for name in names:
        degrees = (2,) if CONTRACTS[name].kind == "max-call" else (2, 3)
        tried = [run(name, PEER_PATHS[0], degree) for degree in degrees]
        best = tried[np.argmin([np.nan_to_num(_error(name, record), nan=np.inf) for record in tried])]
        yield best
        yield from (run(name, paths, best["degree"]) for paths in PEER_PATHS[1:])


def _error(name, record):
    """Root mean square error in basis points."""
    return 1e4 * float(np.sqrt(np.mean((np.array(record["values"]) / reference(CONTRACTS[name]) - 1) ** 2)))


def measure(kinds, seeds, tensorflow_python):
    for kind in kinds:
        names = [name for name, contract in CONTRACTS.items() if contract.kind == kind]
        # The slow runs get fewer seeds.
        ours, theirs = (max(seeds // n, 2) for n in ((4, 8) if kind in ("max-call", *NOTES) else (1, 4)))
        in_jax = ("jamc",) if kind in NOTES else ("jamc", PLAIN, ASSISTED)
        runs = {pricer: _from_a_cold_start(_jax_runs, pricer, names, ours) for pricer in in_jax}
        if kind in ("put", "asian", *NOTES):
            runs["DAL"] = _from_a_cold_start(_dal_runs, "DAL", names, theirs)
        if kind in ("put", "max-call"):
            runs["QuantLib"] = _from_a_cold_start(_quantlib_runs, "QuantLib", names, theirs)
        if kind == "phoenix":
            runs["ORE"] = _from_a_cold_start(_ore_runs, "ORE", names, ours)
        if tensorflow_python and kind not in NOTES:
            runs["tf-quant-finance"] = list(_tensorflow_runs(tensorflow_python, names, theirs))
        for pricer, records in runs.items():
            for record in records:
                yield record | {"pricer": pricer, "error": _error(record["contract"], record)}


def print_table(records):
    print(
        "| contract | pricer | paths | seeds | error, bp | warm, ms | cold, s | peak, GB |\n"
        + "|---" * 8
        + "|"
    )
    for run in sorted(records, key=lambda run: list(CONTRACTS).index(run["contract"])):
        if run["default"]:
            row = "| {contract} | {pricer} | {paths:,} | {0} | {error:.1f} | {1:,.0f} | {2} "
            row, cold = row + "| {memory:.2f} |", f"{run['cold']:.1f}" if "cold" in run else ""
            print(row.format(len(run["values"]), 1e3 * run["seconds"], cold, **run))


def _label_plainly(axis):
    """A short logarithmic axis may hold no power of ten, and would then have no label."""
    from matplotlib import ticker

    low, high = axis.get_view_interval()
    axis.set_major_locator(ticker.LogLocator(subs=(1,) if high > 100 * low else (1, 2, 5)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter(ticker.NullFormatter())


def draw(records, path):
    import matplotlib.pyplot as plt

    names, pricers = (list(dict.fromkeys(run[key] for run in records)) for key in ("contract", "pricer"))
    figure, axes = plt.subplots(2, 5, figsize=(15, 6), layout="constrained")
    for name, ax in zip(names, axes.flat, strict=False):
        for number, pricer in enumerate(pricers):
            runs = [run for run in records if (run["contract"], run["pricer"]) == (name, pricer)]
            points = np.array(sorted((run["seconds"], run["error"]) for run in runs)).reshape(-1, 2)
            ax.loglog(
                *points.T, "o-", color=f"C{number}", label=pricer, linewidth=2.5 if pricer == "jamc" else 1
            )
        ax.set(title=name, xlabel="warm time, s", ylabel="root mean square error, bp")
        for axis in (ax.xaxis, ax.yaxis):
            _label_plainly(axis)
        ax.grid(alpha=0.3)
    for ax in axes.flat[len(names) :]:
        ax.axis("off")
    axes.flat[-1].legend(*axes.flat[0].get_legend_handles_labels(), loc="center", frameon=False, fontsize=9)
    figure.savefig(path, dpi=90)
