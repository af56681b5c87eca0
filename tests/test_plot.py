"""What the pictures draw, read back from their axes."""

import subprocess
import sys

import jax
import jax.numpy as jnp
import matplotlib
import numpy as np
import pytest
import solvers
from matplotlib import pyplot
from matplotlib.figure import Figure

import jamc
from jamc import plot, reference

matplotlib.use("Agg")

KEY, DATES = jax.random.key(0), 10
MARKET = {"spot": 100.0, "rate": 0.1, "vol": 0.4}
TIMES = solvers.equally_spaced(0.5, DATES)


def fitted(payoff, **market):
    option, model = jamc.Option(payoff, jamc.Bermudan(0.5, DATES)), jamc.BlackScholes(**MARKET, **market)
    return KEY, option, model, jamc.fit_boundary(KEY, option, model)


@pytest.fixture(scope="module")
def put():
    return fitted(jamc.Put(100.0))


@pytest.fixture(scope="module")
def asian():
    return fitted(jamc.Put(100.0, on=jamc.Average()))


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, label):
    """The x and the y of the line or the points that the legend calls `label`."""
    (artist,) = (artist for artist in (*ax.lines, *ax.collections) if artist.get_label() == label)
    return np.asarray(artist.get_xydata() if artist in ax.lines else artist.get_offsets()).T


def shaded(ax, time, level):
    bands = [band for band in ax.collections if band.get_label().startswith("_")]
    return any(outline.contains_point((time, level)) for band in bands for outline in band.get_paths())


def test_paths_stop_where_they_first_cross_the_boundary(put, ax):
    assert plot.paths(*put, count=100, ax=ax) is ax
    edge = drawn(ax, "boundary")[1]
    np.testing.assert_array_equal(edge[1:], put[-1].level)
    early = []
    for line in ax.lines[:100]:
        times, spots = line.get_data()
        assert spots[0] == pytest.approx(100.0)
        assert not np.any(spots[:-1] < edge[: len(spots) - 1])
        if len(spots) <= DATES:
            early.append((times[-1], spots[-1]))
            # The edge is the last fitting path exercised, and the rule's own lies before the next.
            assert spots[-1] < edge[len(spots) - 1] + 0.5
    np.testing.assert_allclose(drawn(ax, "exercised early").T, early)
    assert drawn(ax, "paid at maturity")[1].max() < 100 <= drawn(ax, "expired")[1].min()
    assert shaded(ax, 0.4, edge[8] - 2) and not shaded(ax, 0.4, edge[8] + 2)


def test_a_region_in_two_pieces_is_not_shaded_between_them(ax):
    plot.paths(*fitted(jamc.Payoff(lambda spot: jnp.abs(spot - 100)), dividend_yield=0.1), count=200, ax=ax)
    bottom, top = ax.get_ylim()
    assert [shaded(ax, 0.44, spot) for spot in (bottom + 1, 100, top - 1)] == [True, False, True]


def test_an_average_has_stops_but_no_curve(asian, ax):
    plot.paths(*asian, count=100, ax=ax)
    assert (ax.get_ylabel(), len(ax.lines)) == ("average", 100)
    assert drawn(ax, "exercised early")[1].max() < 100


def test_an_asian_put_is_exercised_where_the_spot_would_lift_the_average(asian, ax):
    assert plot.region(*asian, time=0.31, count=3000, ax=ax) is ax
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("spot", "average", "t = 0.3")
    exercise, hold, nothing = (drawn(ax, label) for label in ("exercise", "hold", "pays nothing"))
    assert exercise.shape[1] + hold.shape[1] + nothing.shape[1] == 3000
    assert max(exercise[1].max(), hold[1].max()) < 100 <= nothing[1].min()
    assert np.median(exercise[0] / exercise[1]) > 1 > np.median(hold[0] / hold[1])


def test_objective_is_the_value_of_each_trial_boundary(put, ax):
    # On the last date but one, holding is a European put, so O_t^N has an exact mean.
    trials, count = np.array([70.0, 85.0, 100.0]), 2**16
    plot.objective(*put, time=0.45, count=count, thresholds=trials, ax=ax)
    normals = np.linspace(-6, 6, 1201)
    weights = np.exp(-(normals**2) / 2) / np.exp(-(normals**2) / 2).sum()
    spots = 100 * np.exp((0.1 - 0.4**2 / 2) * 0.45 + 0.4 * 0.45**0.5 * normals)
    terms = {"strike": 100.0, "rate": 0.1, "vol": 0.4, "maturity": 0.05}
    hold = np.array([reference.black_scholes(spot=spot, **terms) for spot in spots])
    payoffs = np.where(spots < trials[:, None], 100 - spots, hold)
    x, y = drawn(ax, "65,536 paths")
    np.testing.assert_array_equal(x, trials)
    # The level carries the noise of the whole payoff, and the shape only that of the gain.
    for measured, exact in zip((y[0], *np.diff(y)), (payoffs[0], *np.diff(payoffs, axis=0)), strict=True):
        mean = exact @ weights
        assert abs(measured - mean) < 4 * np.sqrt((exact - mean) ** 2 @ weights / count)


def test_objective_peaks_at_the_true_boundary(put, ax):
    assert plot.objective(*put, time=0.3, ax=ax) is ax
    true = solvers.bermudan_boundary(**MARKET, strike=100.0, times=TIMES)[5]
    assert drawn(ax, "their maximum")[0] == pytest.approx([true], rel=0.01)
    assert drawn(ax, "fitted boundary")[0][0] == put[-1].level[5]


def test_objective_of_an_average_peaks_near_the_fitted_rule(asian, ax):
    plot.objective(*asian, time=0.3, count=2**18, ax=ax)
    x, y = drawn(ax, "262,144 paths")
    assert drawn(ax, "fitted boundary")[0][0] == 0
    assert y.max() - np.interp(0.0, x, y) < 0.1 * (y.max() - max(y[0], y[-1]))


def test_a_figure_is_made_when_no_axes_are_given(put):
    ax = plot.paths(*put, count=0)
    assert pyplot.fignum_exists(ax.figure.number)
    assert [line.get_label() for line in ax.lines] == ["boundary"]
    pyplot.close(ax.figure)


def test_bad_requests_are_refused_by_name(put, asian):
    for message, request in {
        "spot is the only one": lambda: plot.region(*put, time=0.3),
        "time must be in years": lambda: plot.objective(*put, time=5),
        "count must be": lambda: plot.paths(*put, count=-1),
        "thresholds must be": lambda: plot.objective(*put, time=0.3, thresholds=[np.nan]),
        "boundary was fitted to": lambda: plot.paths(*put[:3], asian[-1]),
        "must come from fit_boundary": lambda: plot.paths(*put[:3], None),
    }.items():
        with pytest.raises(ValueError, match=message):
            request()


def test_matplotlib_is_needed_only_for_plots():
    script = "import sys; sys.modules['matplotlib'] = None; import jamc; print('imported'); import jamc.plot"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert run.stdout == "imported\n"
    assert "ImportError: jamc.plot needs matplotlib: pip install matplotlib" in run.stderr
