"""Trades with different numbers of dates share programs, and each still gets what it would get alone."""

import dataclasses

import jax
import numpy as np
import pytest

import jamc
from jamc import Average, Bermudan, Contract, European, Method, Option, Pay, Put, Spot
from jamc._core.pytree import signature_of
from jamc._lowering.lists import Extent, Lists
from jamc._portfolio import groups
from jamc._portfolio.rows import Row
from jamc._pricing.inputs import checked
from jamc._sampling.stream import Streams
from jamc._simulation.shape import Shape
from jamc._simulation.sizes import resolve

KEY, S, SMALL = jax.random.key(0), Spot(), Method(paths=2048, fit_paths=2048)
MODEL = jamc.BlackScholes(100.0, 0.05, 0.3, 0.01)
STOCKS = jamc.BlackScholes([100.0, 95.0], 0.03, 0.3, correlation=0.4)
SKEW = jamc.Surface([0.5, 1.0], [60, 80, 100, 130], [[0.38, 0.33, 0.29, 0.26], [0.36, 0.33, 0.3, 0.27]])
QUARTERS, WORST = np.arange(1, 5) / 4, jamc.WorstOf(reference=[100.0, 100.0])
SEASONED = np.arange(-2, 5) / 4 - 0.05


def asian(dates, past):
    return Option(Put(100.0, Average(past=np.linspace(95, 104, past))), Bermudan(dates / 252, dates))


def listed_asian(dates, past):
    times = np.arange(-past, dates + 1)[np.arange(-past, dates + 1) != 0] / 252
    return Option(Put(100.0, Average(past=np.linspace(95, 104, past), times=times)), European(times[-1]))


def note(dates, closes=0, on=S, level=100.0):
    times = np.arange(1, dates + 1) / dates
    hit = jamc.Ever(on <= 0.7 * level, np.arange(1, closes + 1) / closes if closes else times)
    return Contract(
        Pay(np.linspace(1.0, 2.0, dates), times, when=on >= 0.8 * level, memory=True),
        jamc.IssuerRight(100.0, Bermudan.at(times)),
        Pay(100 * jamc.where(hit, (on / level).clip(max=1.0), 1.0), [1.0]),
    )


def as_checked(trade, model, method=SMALL):
    problem = checked(KEY, trade, model, None, method)
    return problem.trade, problem.model


def padded(trade, paths):
    lists = Lists.of(trade)
    # Lists of one length must stay so, and a contract with no rows between its dates gets none.
    lengths = [length + 3 + length % 2 for length in lists.lengths]
    if lists.shared_rows and not lists.shared_rows[1]:
        lengths[-1] = 0
    return lists.padded(lengths, Extent.of(trade), paths)


CASES = {
    "put": (Option(Put(100.0), Bermudan(1.0, 5, start=0.3)), MODEL),
    "seasoned asian": (asian(6, 3), MODEL),
    "asian before its first fixing": (
        Option(Put(100.0, jamc.GeometricAverage(times=[0.3, 0.6, 1.0])), Bermudan.at(QUARTERS)),
        dataclasses.replace(MODEL, cash_dividends=((0.0, 1.0), (0.6, 2.0))),
    ),
    "window against a minimum": (
        Option(jamc.Call(jamc.Minimum(past=97.0), Average(window=3, past=[101.0])), Bermudan(1.0, 5)),
        jamc.Merton(100.0, 0.05, 0.2, 1.0, -0.1, 0.2),
    ),
    "american on listed fixings": (
        Option(Put(100.0, Average(past=[99.0], times=[0.4, 0.8])), jamc.American(1.0)),
        MODEL,
    ),
    "continuous barrier": (Option(jamc.KnockOut(Put(100.0), 75.0, continuous=True), Bermudan(1.0, 3)), MODEL),
    "note under heston": (note(4, 9), jamc.Heston(100.0, 0.03, 0.09, 1.0, 0.09, 0.8, -0.6)),
    "note on the smile": (note(4), jamc.LocalVol(100.0, 0.03, SKEW, steps=8)),
    "note on two stocks": (note(3, 7, WORST, 1.0), STOCKS),
    "digitals on two stocks": (Contract(Pay(1.0, QUARTERS[::3], when=WORST >= 0.8)), STOCKS),
    "seasoned history": (
        Contract(
            Pay(jamc.Fixing(S, SEASONED - 0.1, past=[98.0]) / 50, SEASONED),
            Pay(jamc.Count(S >= 100.0, SEASONED, past=[1, 0, 1]), [0.95]),
            Pay(jamc.Sum(S / jamc.Previous(S, QUARTERS, past=99.0), QUARTERS), [1.0]),
            jamc.HolderRight(S / 10 + jamc.Accrued(2.0, QUARTERS, start=-0.1), Bermudan.at([0.1, 0.6])),
        ),
        MODEL,
    ),
    "mean of returns": (
        Contract(Pay(Average(on=S / jamc.Fixing(S, QUARTERS - 0.2), times=QUARTERS), [1.0])),
        MODEL,
    ),
    "american beside a barrier, fixing today": (
        Option(jamc.KnockOut(Put(110.0, Average(times=[0.0, 0.5])), 99.5), jamc.American(1.0)),
        MODEL,
    ),
    "rebate": (Option(jamc.KnockOut(Put(100.0), 75.0, rebate=2.0), Bermudan(1.0, 3)), MODEL),
    "overnight coupons": (
        Contract(
            Pay(25 * jamc.OvernightRate(np.append(0.0, QUARTERS), past=0.5), QUARTERS),
            jamc.IssuerRight(1.5, Bermudan.at(QUARTERS[:-1])),
        ),
        jamc.HullWhite(0.03, 0.1, 0.01),
    ),
    "swaption": (
        Option(jamc.PayerSwap(0.03, 3.0, 0.5, 100.0), Bermudan.at([1.0, 1.5, 2.0])),
        jamc.LiborMarket(0.03, 0.3, period=0.5, end=3.0, correlation=0.7, steps=4),
    ),
}


# Greeks with jumps take minutes to compile. These cases have each way in which they could count rows.
WITH_GREEKS = (
    "put",
    "seasoned asian",
    "rebate",
    "american beside a barrier, fixing today",
    "digitals on two stocks",
)


def figures(name, trade, model, paths):
    function = jamc.greeks if name in WITH_GREEKS else jamc.price
    found = function(KEY, trade, model, method=dataclasses.replace(SMALL, paths=paths))
    assert found.status.ok
    numbers = jax.tree.leaves(found)[:-1] if name in WITH_GREEKS else (found.value, found.stderr)
    return np.concatenate([np.ravel(x) for x in numbers])


@pytest.mark.unoptimised
@pytest.mark.parametrize(
    "name",
    [name if name == "seasoned asian" else pytest.param(name, marks=pytest.mark.slow) for name in CASES],
)
def test_padding_changes_no_figure_and_no_error(name):
    # In float32, rounding tips the decisions of a few paths.
    with jax.enable_x64():
        trade, model = as_checked(*CASES[name])
        # In a book, a program may have room for more paths than this trade takes.
        own, most = (2**15, 2**17) if name == "digitals on two stocks" else (SMALL.paths, SMALL.paths)
        alone, longer = figures(name, trade, model, own), figures(name, padded(trade, own), model, most)
    np.testing.assert_allclose(longer, alone, rtol=1e-5, atol=1e-9, equal_nan=False)


@pytest.mark.parametrize(("steps", "padding"), [(1, 6), (37, 11), (100, 60), (131, 200)])
def test_padding_changes_no_normal(steps, padding):
    times = np.cumsum(np.append(0.0, np.random.default_rng(steps).random(steps))).astype(np.float32)

    @jax.jit
    def normals(times, padding):
        return Streams.open(KEY, "sobol", 3, times, 2, 8, 2, padding).reseeded(KEY).normals(2, 1)

    longer = normals(np.pad(times, (padding, 0)), padding)
    np.testing.assert_allclose(longer[padding:], normals(times, None), atol=1e-5)
    assert not longer[:padding].any()


def grouped(trades, model=MODEL, method=Method()):  # noqa: B008
    alike, _ = groups.grouped(KEY, [Row(trade, model) for trade in trades], method)
    return list(groups.padded_together(alike))


@pytest.mark.parametrize(
    "trade_of",
    [asian, listed_asian, lambda dates, _: note(dates), lambda dates, closes: note(dates, closes + 1)],
)
def test_any_counts_take_at_most_six_programs_and_each_trade_keeps_its_sizes(trade_of):
    counts = np.random.default_rng(1).integers((1, 0), 253, (150, 2)).tolist() + [[1, 0], [2, 252], [252, 0]]
    trades = [trade_of(*pair) for pair in counts]
    found = grouped(trades)
    assert len(found) <= 6 and sorted(index for group in found for index in group.rows) == list(range(153))
    for group in found:
        assert len({signature_of(row) for row in group.rows.values()}) == 1
        if group.unpadded:
            index, row = min(group.rows.items(), key=lambda item: counts[item[0]])
            alone = resolve(Method(), Shape.of(*as_checked(trades[index], MODEL), Method()))
            assert (row.trade.padding.paths, group.method.fit_paths) == (alone.paths, alone.fit_paths)


@dataclasses.dataclass(frozen=True)
class MeanOfRows:
    def observe(self, market, schedule):
        return jamc.Observed(market.spot.cumsum(axis=0) / np.arange(1, len(market.spot) + 1)[:, None])


jax.tree_util.register_static(MeanOfRows)


@pytest.mark.parametrize(
    ("payoff", "model", "method"),
    [
        (Put(100.0, MeanOfRows()), MODEL, SMALL),
        (Put(100.0), jamc.RoughBergomi(100.0, 0.05, 0.09, 0.1, 1.5, -0.7), SMALL),
        (Put(100.0), MODEL, Method(sampler="random")),
    ],
)
def test_what_padding_might_change_is_not_padded(payoff, model, method):
    options = [Option(payoff, Bermudan(1.0, dates)) for dates in (19, 20)]
    assert len(grouped(options, model, method)) == 2
    assert len(grouped([Option(Put(100.0), option.exercise) for option in options])) == 1


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_book_of_seasoned_asians_agrees_with_single_calls():
    options = [asian(7, 2), asian(8, 0), asian(6, 40), Option(Put(-1.0, Average()), Bermudan(1.0, 9))]
    assert len(grouped(options[:3], method=SMALL)) == 1
    *book, bad = jamc.price_book(KEY, options, MODEL, method=SMALL, greeks=False)
    alone = jamc.price(KEY, options[2], MODEL, method=SMALL)
    assert abs(book[2].value.value - alone.value) < 0.1 * alone.stderr and "strike" in bad.status.message
