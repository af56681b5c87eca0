import contextlib
import dataclasses
import functools
import threading

import jax
import numpy as np
import pytest
import solvers
from agreement import GREEKS
from compiling import programs_compiled

import jamc
from jamc._core.plan import planned_for, shared_among
from jamc._core.pytree import signature_of
from jamc._portfolio import batches, cores, groups, rows
from jamc._pricing.inputs import checked
from jamc._simulation.chunking import Chunking

KEY = jax.random.key(0)
METHOD = jamc.Method(paths=2048, fit_paths=2048)
MODEL = jamc.BlackScholes(spot=36.0, rate=0.06, vol=0.2)


def put(strike):
    return jamc.Option(jamc.Put(strike), jamc.Bermudan(1.0, 4))


def values(options, models=MODEL, method=METHOD):
    return jamc.price_book(KEY, options, models, method=method, greeks=False)


def numbers(book):
    return np.array([(trade.value.value, trade.value.stderr) for trade in book])


def test_a_trade_gets_what_a_single_call_gives():
    models = [MODEL, jamc.BlackScholes(44.0, 0.03, 0.4)]
    book = jamc.price_book(KEY, [put(40.0), put(42.0)], models, method=METHOD)
    # A book runs so brief a trade as one program. Stages round otherwise, which can tip a path's decision.
    single = functools.partial(jamc.greeks, method=METHOD)
    whole, staged = (call(KEY, put(42.0), models[1]) for call in (jax.jit(single), single))
    for name in GREEKS:
        found = getattr(book[1], name)
        assert found.value == pytest.approx(float(getattr(whole, name).value), rel=1e-4)
        assert abs(found.value - getattr(staged, name).value) < 0.25 * found.stderr


@pytest.mark.slow
def test_mixed_structures_come_back_in_order():
    call = jamc.Option(jamc.Call(38.0), jamc.European(1.0))
    book = values([put(40.0), call, put(34.0)])
    terms = {"spot": 36.0, "rate": 0.06, "vol": 0.2}
    expected = [
        solvers.bermudan_vanilla(strike=40.0, times=solvers.equally_spaced(1.0, 4), **terms),
        solvers.bermudan_vanilla(strike=38.0, kind="call", times=[1.0], **terms),
        solvers.bermudan_vanilla(strike=34.0, times=solvers.equally_spaced(1.0, 4), **terms),
    ]
    for trade, reference in zip(book, expected, strict=True):
        assert trade.value.value == pytest.approx(reference, abs=4 * float(trade.value.stderr), rel=1e-5)
        assert trade.status and np.isnan(trade.delta.value)


def test_neither_order_nor_neighbours_change_a_result_or_compile_again():
    options = [put(strike) for strike in range(34, 41)]
    whole = numbers(values(options))
    with programs_compiled() as programs:
        np.testing.assert_array_equal(numbers(values(options[::-1]))[::-1], whole)
        np.testing.assert_array_equal(numbers(values(options[2:3])), whole[2:3])
        assert not programs
        values([jamc.Option(jamc.Put(40.0), jamc.European(1.0))])
        assert sum("_run_batch" in name for name in programs) == 1


@pytest.mark.parametrize("threads", [1, 3])
def test_the_number_of_cores_changes_no_result(threads, monkeypatch):
    options = [put(strike) for strike in range(30, 45)] + [jamc.Option(jamc.Call(38.0), jamc.European(1.0))]
    usual = numbers(values(options))
    monkeypatch.setattr(batches, "usable_cores", lambda: threads)
    np.testing.assert_array_equal(numbers(values(options)), usual)


def test_calls_run_side_by_side_as_far_as_memory_allows(monkeypatch):
    def met(memory, patience):
        pair = threading.Barrier(2)

        def call(number):
            """It waits a while for a second one to start."""
            with contextlib.suppress(threading.BrokenBarrierError):
                return number, pair.wait(patience) >= 0
            return number, False

        monkeypatch.setattr(cores, "_memory", lambda: memory)
        return sorted(
            cores.run_jobs([cores.Job([functools.partial(call, n) for n in range(4)], 2**30)], threads=2)
        )

    assert met(2**33, 60.0) == [(n, True) for n in range(4)]
    assert met(2**31, 0.2) == [(n, False) for n in range(4)]


@pytest.mark.slow
def test_the_padded_batches_of_an_accelerator_give_the_same(monkeypatch):
    options = [put(strike) for strike in range(34, 41)]
    # A batch sums in another order, and in float32 that rounding can tip a path's decision.
    with jax.enable_x64():
        narrow = numbers(values(options))
        monkeypatch.setattr(batches, "_width", lambda *_: 4)
        np.testing.assert_allclose(numbers(values(options))[:, 0], narrow[:, 0], rtol=1e-9)


def test_an_accelerators_batches_have_few_widths_and_bounded_memory():
    problem = checked(KEY, put(40.0), MODEL, None, METHOD)
    row, wide = batches.Row(problem.trade, problem.model), dataclasses.replace(METHOD, plan="accelerator")
    assert [batches._width(row, count, wide) for count in (1, 2, 9, 10_000)] == [1, 8, 64, 256]
    for change in ({"fit_paths": 2**22}, {"paths": 2**22}, {"plan": "cpu"}):
        assert batches._width(row, 10_000, dataclasses.replace(wide, **change)) == 1


@pytest.mark.parametrize("paths", [2**12, 5000, 2**15, 2**17])
def test_a_batch_leaves_each_trade_the_random_paths_that_it_has_alone(paths):
    method = jamc.Method(plan="accelerator", sampler="random", paths=paths, fit_paths=2048)
    problem = checked(KEY, jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 8)), MODEL, None, method)
    width = batches._width(batches.Row(problem.trade, problem.model), 10_000, method)
    with planned_for(method):
        alone = Chunking.of(paths, 8, together=True)
        with shared_among(width):
            assert Chunking.of(paths, 8, together=True) == alone


def test_a_bad_trade_gets_its_own_status_and_stops_nothing():
    trades = [
        (put(-1.0), MODEL, "strike must be zero or more"),
        (put(40.0), jamc.BlackScholes(36.0, 0.06, np.nan), "vol must be finite"),
        ("put", MODEL, "must be an Option"),
        (put(40.0), None, "must be a model"),
        (put(40.0), jamc.HullWhite(0.03, 0.1, 0.01), "spot"),
        (put(40.0), jamc.BlackScholes(36.0, -1e4, 0.2), "not finite"),
    ]
    options, models, causes = zip(*trades, strict=True)
    with pytest.warns(UserWarning, match="percentage"):
        *bad, good = values([*options, put(40.0)], [*models, MODEL])
    for trade, cause in zip(bad, causes, strict=True):
        assert cause in trade.status.message and np.isnan(trade.value.value)
    np.testing.assert_array_equal(numbers([good]), numbers(values([put(40.0)])))


def test_steps_spare_the_trades_that_have_their_own_dates():
    with_steps = values([put(40.0)], method=jamc.Method(paths=2048, fit_paths=2048, steps=32))
    np.testing.assert_array_equal(numbers(with_steps), numbers(values([put(40.0)])))


def test_an_empty_book_is_empty():
    assert values([]) == []


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"key": 0}, "key must be"),
        ({"options": put(40.0)}, "options must be a list"),
        ({"models": [MODEL, MODEL]}, "each of 1 options, got 2"),
        ({"method": "fast"}, "method must be"),
        ({"mesh": 2}, "mesh must be"),
    ],
)
def test_a_fault_in_the_call_itself_raises(changes, cause):
    with pytest.raises(ValueError, match=cause):
        jamc.price_book(**{"key": KEY, "options": [put(40.0)], "models": MODEL} | changes)


def test_a_book_is_not_silently_differentiated():
    with pytest.raises(ValueError, match="concrete"):
        jax.grad(lambda strike: values([put(strike)])[0].value.value)(40.0)


def test_many_rows_checked_at_once_fare_as_they_do_one_by_one(monkeypatch):
    rng = np.random.default_rng(0)
    draws = rng.uniform((-5, -0.1, -0.02), (120, 2.0, 0.5), (1200, 3)).tolist()
    book = [
        rows.Row(
            jamc.Option((jamc.Put, jamc.Call)[i % 2](k), jamc.Bermudan(t, 4)), jamc.BlackScholes(100, 0.0, v)
        )
        for i, (k, t, v) in enumerate([(100, 1, 0.2)] * 2 + draws)
    ]
    for index, strike in [(10, np.nan), (12, 1e300), (14, True), (16, "100"), (18, [1.0, 2.0])]:
        book[index] = book[index]._replace(trade=jamc.Option(jamc.Put(strike), jamc.Bermudan(1.0, 4)))

    def outcome():
        found, faults = groups.grouped(KEY, book, jamc.Method())
        numbers = [{index: jax.tree.leaves(row) for index, row in group.rows.items()} for group in found]
        forms = [{signature_of(row) for row in group.rows.values()} for group in found]
        return numbers, forms, {index: str(fault) for index, fault in faults.items()}

    screened, at_once = dict(rows.sound_among_many(KEY, book, jamc.Method())), outcome()
    monkeypatch.setattr(rows, "_MANY", 10**6)
    np.testing.assert_equal(at_once, outcome())
    assert len(at_once[2]) > 100 and len(screened) + len(at_once[2]) == len(book)
