"""The paper's four figures, with our defaults and the benchmarks' own errors laid over them."""

import jax
import numpy as np
import solvers
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import jamc
import jamc.plot
from jamc import reference

from .claims import deviation

PLAIN, DEFAULTS, BENCHMARK = "#9ecae1", "#d55e00", "black"
# Example 14.1 in Hull (1993), at step 45 of 50.
HULL_PUT = {"spot": 50.0, "strike": 50.0, "rate": 0.1, "vol": 0.4}
HULL_MATURITY, HULL_DATES, HULL_STEP = 5 / 12, 50, 45


def draw_all(size, results, folder):
    drawn = (objective_figure(size), exact_figure(results), grid_figure(results), asian_figure(results))
    for number, figure in enumerate(drawn, start=1):
        figure.savefig(folder / f"paper-{number}.png", dpi=90)


def objective_figure(size):
    key, time = jax.random.key(size.seed), HULL_MATURITY * HULL_STEP / HULL_DATES
    option = jamc.Option(jamc.Put(HULL_PUT["strike"]), jamc.Bermudan(HULL_MATURITY, HULL_DATES))
    model = jamc.BlackScholes(HULL_PUT["spot"], HULL_PUT["rate"], HULL_PUT["vol"])
    boundary = jamc.fit_boundary(key, option, model, method=jamc.Method.paper(fit_paths=size.paths))
    tree = reference.binomial_tree(**HULL_PUT, maturity=HULL_MATURITY, steps=HULL_DATES, dates=HULL_DATES)
    converged = solvers.bermudan_boundary(**HULL_PUT, times=solvers.equally_spaced(HULL_MATURITY, HULL_DATES))

    figure, axes = _panels(f"Figure 1. $O_t^N$ of a put at step {HULL_STEP} of {HULL_DATES}")
    for ax, count in zip(axes, (10**2, 10**3, 10**4, 10**5), strict=True):
        trials = np.linspace(35.0, 47.0, 100)
        jamc.plot.objective(key, option, model, boundary, time=time, count=count, thresholds=trials, ax=ax)
        ax.axvline(converged[HULL_STEP - 1], color="black", lw=1, label="converged boundary")
        ax.annotate(
            "tree",
            (tree.boundary[HULL_STEP - 1], 0.0),
            (0, 28),
            xycoords=ax.get_xaxis_transform(),
            textcoords="offset points",
            ha="center",
            arrowprops={"arrowstyle": "->"},
        )
        ax.set_title(f"N = {count:,}", fontsize="medium")
        ax.get_legend().remove()
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles[1:], ["maximum", *labels[2:]], loc="outside lower center", ncols=3, frameon=False)
    return figure


def exact_figure(results):
    figure, axes = _put_panels(results, "3a", "Figure 2. Puts, with the exact search (3a)")
    plain, tree = results["put", "3a"], results["put", "tree"]["value"]
    average = deviation((plain["in_sample"] + plain["value"]) / 2, tree)
    _histogram(axes[3], "mean of the two − tree", average)
    return _with_legend(figure)


def grid_figure(results):
    figure, axes = _put_panels(results, "3b", "Figure 3. Puts, with the grid search (3b)")
    european = deviation(results["european", "3b"]["value"], results["european", "converged"]["value"])
    _histogram(axes[3], "European − closed form", european)
    return _with_legend(figure)


def asian_figure(results):
    figure, axes = _panels("Figure 4. Puts on the geometric (left) and arithmetic (right) average")
    for column, (family, name) in enumerate((("geometric", "tree"), ("arithmetic", "approximation"))):
        _against_benchmark(axes[column], results, family, "3b", name, "value")
    _difference(axes[2], results["geometric", "3b"], results["geometric", "tree"])
    _against_benchmark(axes[3], results, "arithmetic", "3b", "converged", "value")
    return _with_legend(figure)


def _put_panels(results, search, title):
    figure, axes = _panels(title)
    for ax, field in zip(axes, ("in_sample", "value"), strict=False):
        _against_benchmark(ax, results, "put", search, "tree", field)
    _difference(axes[2], results["put", search], results["put", "tree"])
    return figure, axes


def _against_benchmark(ax, results, family, search, benchmark, field):
    target, converged = results[family, benchmark]["value"], results[family, "converged"]["value"]
    _histogram(
        ax,
        f"{'in sample' if field == 'in_sample' else 'independent sample'} − {benchmark}",
        deviation(results[family, search][field], target),
        deviation(results[family, "defaults"][field], target),
        None if benchmark == "converged" else deviation(converged, target),
    )


def _difference(ax, plain, tree):
    _histogram(
        ax, "in sample − independent sample", 100 * (plain["in_sample"] - plain["value"]) / tree["value"]
    )


def _histogram(ax, title, plain, defaults=None, converged=None):
    reach = 1.2 * np.quantile(np.abs(plain), 0.97)
    edges = np.linspace(-reach, reach, 26)
    for errors, style in (
        (plain, {"label": "plain algorithm", "color": PLAIN}),
        (defaults, {"label": "defaults", "color": DEFAULTS, "histtype": "step", "lw": 1.6}),
        (converged, {"label": "converged price", "color": BENCHMARK, "histtype": "step", "ls": ":"}),
    ):
        if errors is not None:
            # The end bins take the outliers, so that every contract is counted.
            ax.hist(np.clip(errors, -reach, reach), edges, **style)
    ax.axvline(0.0, color="grey", lw=0.6)
    ax.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    ax.set(xlabel="relative deviation, %", ylabel="contracts")
    ax.set_title(
        f"{title}\nplain: mean {plain.mean():+.2f}%, spread {plain.std(ddof=1):.2f}%", fontsize="medium"
    )


def _panels(title):
    figure = Figure(figsize=(9.0, 6.6), layout="constrained")
    figure.suptitle(title)
    axes = figure.subplots(2, 2).ravel()
    for ax in axes:
        ax.spines[["top", "right"]].set_visible(False)
    return figure, axes


def _with_legend(figure):
    legend = figure.axes[0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=3, frameon=False)
    return figure
