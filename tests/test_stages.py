"""Stages give what one whole program gives, and a new term sheet compiles only its own."""

import jax
import numpy as np
import pytest
from compiling import programs_compiled

import jamc
from jamc import Bermudan, Contract, HolderRight, IssuerRight, Pay, Redeem
from jamc._core.compiling import loops
from jamc._core.compiling.executables import Executable

pytestmark = pytest.mark.on_a_cpu

KEY, S = jax.random.key(0), jamc.Spot()
MODEL, METHOD = jamc.BlackScholes(100.0, 0.04, 0.25), jamc.Method(paths=8192, fit_paths=8192)
QUARTERS, WEEKS = np.arange(1, 5) / 4, np.arange(1, 27) / 26
CALLABLE = Contract(
    Pay(2.0, QUARTERS, when=S >= 80, memory=True),
    IssuerRight(100.0, Bermudan.at(QUARTERS[:-1])),
    Pay(S.clip(max=100), [1.0]),
)
WORST = jamc.WorstOf(reference=[100.0, 50.0])
CASES = {
    "callable": (CALLABLE, MODEL),
    "no rights": (
        Contract(Redeem(103.0, QUARTERS[:-1], when=WORST >= 1), Pay(100 * WORST, [1.0])),
        jamc.BlackScholes([100.0, 50.0], 0.04, 0.25, correlation=0.4),
    ),
    "both rights": (
        Contract(
            Pay(1.0, QUARTERS),
            HolderRight(jamc.Average(times=WEEKS), Bermudan(1.0, 10)),
            IssuerRight(112.0, Bermudan(1.0, 5)),
            Pay(100.0, [1.0]),
        ),
        MODEL,
    ),
    "american": (jamc.Option(jamc.KnockOut(jamc.Put(100.0), lower=80.0), jamc.American(0.5)), MODEL),
    "heston": (
        jamc.Option(jamc.Put(100.0), Bermudan(0.5, 4)),
        jamc.Heston(100.0, 0.04, 0.04, 1.5, 0.05, 0.6, -0.6),
    ),
}


def price(contract, model=MODEL):
    return jamc.price(KEY, contract, model, method=METHOD)


@pytest.mark.parametrize(
    "name", [name if name == "callable" else pytest.param(name, marks=pytest.mark.slow) for name in CASES]
)
def test_a_price_in_stages_is_that_of_one_program(name):
    # In float32, rounding can tip a path's decision.
    with jax.enable_x64():
        in_stages, whole = price(*CASES[name]), jax.jit(price)(*CASES[name])
    assert jax.tree.structure(in_stages) == jax.tree.structure(whole)
    assert all(isinstance(x, jax.Array) for x in jax.tree.leaves(in_stages))
    for field in ("value", "stderr", "in_sample", "exercise_probability"):
        np.testing.assert_allclose(getattr(in_stages, field), getattr(whole, field), rtol=1e-6, atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["callable", "both rights"])
def test_so_are_the_greeks(name):
    def greeks(contract, model):
        return jamc.greeks(KEY, contract, model, method=METHOD)

    with jax.enable_x64():
        in_stages, whole = (jax.tree.leaves(function(*CASES[name])) for function in (greeks, jax.jit(greeks)))
    np.testing.assert_allclose(in_stages, whole, rtol=1e-5, atol=1e-9)


def test_grad_without_jit_runs_the_same_stages_as_sensitivities():
    slopes = jamc.sensitivities(KEY, CASES["both rights"][0], MODEL, method=METHOD).model
    with programs_compiled() as programs:
        gradient = jax.grad(lambda model: price(CASES["both rights"][0], model).value)(MODEL)
    assert not [name for name in programs if "_price" in name or "_scan" in name]
    for field in ("spot", "rate", "vol"):
        assert abs(getattr(gradient, field) - (slope := getattr(slopes, field)).value) < slope.stderr


def test_a_new_term_sheet_compiles_only_its_own_stages():
    price(CALLABLE)
    puttable = Contract(
        Redeem(101.0, QUARTERS[:-1], when=S >= 110),
        HolderRight(90.0, Bermudan(1.0, 3)),
        Pay(jamc.where(jamc.Ever(S < 75, WEEKS), S, 104.0), [1.0]),
    )
    with programs_compiled() as programs:
        assert price(puttable).status.message == "ok"
    assert (
        {"jit(_sampled)", "jit(follow)"}
        <= set(programs)
        <= {f"jit({x})" for x in ("_drawn", "_pinned", "_sampled", "follow")}
    )


def seasoned(kind, fixed):
    """With so many of its weekly fixings past."""
    times, closes = WEEKS - (fixed + 0.4) / 26, 100.0 + np.arange(fixed)
    if kind == "option":
        return jamc.Option(jamc.Put(103.0, jamc.Average(times=times, past=closes)), jamc.European(times[-1]))
    amount = {
        "count": jamc.Count(S > 101, times, past=closes > 101),
        "window": jamc.Count(S > 101, times, window=3, past=closes > 101)
        * jamc.Maximum(2, closes, times=times),
        "sum": jamc.Sum(S, times, past=closes.sum() if fixed else None),
    }[kind]
    return Contract(Pay(amount, times[-1:]))


@pytest.mark.parametrize("kind", ["count", "window", "sum", "option"])
def test_the_same_trade_on_a_later_day_compiles_nothing(kind):
    method = None if kind == "option" else METHOD
    jamc.price(KEY, seasoned(kind, 0), MODEL, method=method)
    with programs_compiled() as programs:
        later = [jamc.price(KEY, seasoned(kind, fixed), MODEL, method=method) for fixed in (1, 2, 5)]
    assert not programs and len({float(result.value) for result in later}) == 3


def test_past_fixings_keep_their_own_slopes():
    risk = jamc.sensitivities(
        KEY,
        Contract(Pay(jamc.Average(times=[-0.2, -0.1, 0.3, 0.5], past=[99.0, 98.0]), 0.5)),
        MODEL,
        method=METHOD,
    )
    np.testing.assert_allclose(risk.contract.clauses[0].amount.past.value, [np.exp(-0.02) / 4] * 2, rtol=1e-3)


@pytest.mark.parametrize("cores", [1, 5])
def test_the_number_of_cores_changes_no_digit(cores, monkeypatch):
    usual = price(CALLABLE)
    monkeypatch.setattr(loops, "usable_cores", lambda: cores)
    jax.tree.map(np.testing.assert_array_equal, price(CALLABLE), usual)


@pytest.mark.parametrize(
    "beside", [(), (Pay(1000 * jamc.Put(60.0), [1.0]),), (Redeem(0.0, [1.0], when=S > 90),)], ids=len
)
def test_a_leg_that_is_certain_is_exact(beside):
    legs, exact = (
        price(Contract(Pay(2.5, QUARTERS), *beside)).clause_values,
        2.5 * np.exp(-0.04 * QUARTERS).sum(),
    )
    assert abs(legs.value[0] - exact) < 1e-6 * exact and legs.stderr[0] < 1e-6 * exact


def test_stages_that_differ_only_in_what_they_ignore_are_not_mixed_up():
    def doubled(number):
        def twice(*arrays):
            return 2 * arrays[number]

        return Executable.of(twice, [jax.ShapeDtypeStruct((3,), np.float32)] * 2, {}, None)

    first, second = doubled(0), doubled(1)
    arrays = np.ones(3, np.float32), np.zeros(3, np.float32)
    assert (first.call(*arrays)[0], second.call(*arrays)[0]) == (2, 0)
