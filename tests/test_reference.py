"""The public closed forms and trees, against published figures, enumeration and other methods."""

import itertools
import math

import numpy as np
import pytest
import solvers
from scipy.stats import binom

from jamc import reference

PAPER = {"spot": 100.0, "strike": 100.0, "rate": 0.1, "vol": 0.4, "maturity": 0.5}
TABLE_1 = {"spot": 36.0, "strike": 40.0, "rate": 0.06, "vol": 0.2, "maturity": 1.0}
both_kinds = pytest.mark.parametrize("kind", ["put", "call"])

TREES = {
    "binomial_tree": lambda steps=8, **terms: reference.binomial_tree(steps=steps, **terms).value,
    "geometric_asian_tree": lambda steps=8, **terms: reference.geometric_asian_tree(steps=steps, **terms),
    "arithmetic": lambda steps=8, **terms: reference.arithmetic_asian_approximation(steps=steps, **terms),
}
PRICERS = TREES | {"black_scholes": reference.black_scholes, "geometric_asian": reference.geometric_asian}
every_tree = pytest.mark.parametrize("pricer", TREES.values(), ids=TREES)
every_pricer = pytest.mark.parametrize("pricer", PRICERS.values(), ids=PRICERS)


def european_arithmetic(**terms):
    premium = reference.geometric_asian_tree(**terms)
    premium -= reference.geometric_asian_tree(exercise="european", **terms)
    return reference.arithmetic_asian_approximation(**terms) - premium


# Longstaff and Schwartz (2001), Table 1.
@pytest.mark.parametrize(
    ("spot", "vol", "maturity", "european", "bermudan"),
    [(36, 0.2, 1, 3.844, 4.478), (40, 0.4, 2, 6.326, 6.920), (44, 0.2, 1, 1.017, 1.110)],
)
def test_published_puts(spot, vol, maturity, european, bermudan):
    terms = TABLE_1 | {"spot": spot, "vol": vol, "maturity": maturity}
    assert reference.black_scholes(**terms) == pytest.approx(european, abs=5e-4)
    tree = reference.binomial_tree(steps=2000, dates=50 * maturity, **terms)
    assert tree.value == pytest.approx(bermudan, abs=0.006)  # the accuracy of the published column


def test_put_call_parity():
    put, call = (reference.black_scholes(kind=kind, dividend_yield=0.03, **PAPER) for kind in ("put", "call"))
    assert call - put == pytest.approx(100 * (math.exp(-0.015) - math.exp(-0.05)), abs=1e-12)


def test_closed_forms_at_zero_vol_pay_on_the_forward():
    terms = PAPER | {"vol": 0.0, "kind": "call"}
    assert reference.black_scholes(**terms) == pytest.approx(100 - 100 * math.exp(-0.05))
    assert reference.geometric_asian(**terms) == pytest.approx(100 * math.expm1(0.025) * math.exp(-0.05))
    assert reference.black_scholes(**terms | {"rate": 0.0}) == 0.0


@every_pricer
def test_zero_maturity_is_the_payoff(pricer):
    expired = TABLE_1 | {"maturity": 0.0}
    assert pricer(**expired) == pytest.approx(4.0, abs=1e-12)
    assert pricer(kind="call", **expired) == 0.0


@every_pricer
def test_float32_inputs_are_priced_in_float64(pricer):
    single = {name: np.float32(value) for name, value in PAPER.items()}
    value = pricer(**single)
    assert type(value) is float
    assert value == pricer(**{name: float(value) for name, value in single.items()})


def test_geometric_average_of_two_fixings_is_the_root_of_a_lognormal():
    # sqrt(S0 * ST) has half the volatility and half the log drift.
    drift = (0.1 - 0.4**2 / 2) / 2 + 0.2**2 / 2
    expected = reference.black_scholes(**PAPER | {"vol": 0.2, "dividend_yield": 0.1 - drift})
    assert reference.geometric_asian(dates=1, **PAPER) == pytest.approx(expected, rel=1e-12)


def test_continuous_geometric_average_is_the_limit_of_many_dates():
    many = reference.geometric_asian(dates=10**8, **PAPER)
    assert reference.geometric_asian(**PAPER) == pytest.approx(many, rel=1e-7)


def test_tree_converges_to_the_american():
    # QuantLib 1.44.
    assert reference.binomial_tree(steps=4000, **TABLE_1).value == pytest.approx(4.4866744, rel=5e-5)


def test_only_the_american_tree_exercises_today():
    deep = TABLE_1 | {"spot": 10.0, "steps": 100}
    american, bermudan = reference.binomial_tree(**deep), reference.binomial_tree(dates=4, **deep)
    assert (american.value, american.times[0]) == (30.0, 0.0)
    assert bermudan.value == pytest.approx(40 * math.exp(-0.06 / 4) - 10)
    np.testing.assert_allclose(bermudan.times, [0.25, 0.5, 0.75, 1.0])
    assert np.isnan(bermudan.boundary[0])  # every node is exercised


@both_kinds
def test_tree_boundary_is_within_a_node_of_quadrature(kind):
    market = {"spot": 100.0, "strike": 100.0, "rate": 0.08, "vol": 0.3, "dividend_yield": 0.08, "kind": kind}
    tree = reference.binomial_tree(maturity=1.0, steps=2000, dates=10, **market)
    exact = solvers.bermudan_boundary(times=tree.times, **market)
    np.testing.assert_allclose(np.log(tree.boundary), np.log(exact), atol=2 * 0.3 / math.sqrt(2000))


@pytest.mark.parametrize("change", [{"kind": "call"}, {"rate": 0.0}, {"rate": 0.0, "kind": "call"}])
def test_no_boundary_where_early_exercise_never_pays(change):
    tree = reference.binomial_tree(steps=500, **PAPER | change)
    assert np.isnan(tree.boundary[:-1]).all()
    assert tree.value == pytest.approx(reference.black_scholes(**PAPER | change), rel=1e-3)


@both_kinds
@pytest.mark.parametrize("exercise", ["american", "european"])
def test_geometric_tree_equals_a_walk_over_every_path(kind, exercise):
    steps, dt = 9, 0.5 / 9
    up = math.exp(0.4 * math.sqrt(dt))
    chance = (math.exp(0.07 * dt) - 1 / up) / (up - 1 / up)

    def walk(path):
        payoff = max((math.prod(path) ** (1 / len(path)) - 100) * (1 if kind == "call" else -1), 0)
        if len(path) > steps:
            return payoff
        hold = chance * walk([*path, path[-1] * up]) + (1 - chance) * walk([*path, path[-1] / up])
        return max(hold * math.exp(-0.1 * dt), payoff if exercise == "american" else 0)

    tree = reference.geometric_asian_tree(
        steps=steps, kind=kind, exercise=exercise, dividend_yield=0.03, **PAPER
    )
    assert tree == pytest.approx(walk([100.0]), rel=1e-12)


def test_tree_with_one_date_is_a_binomial_sum():
    up, ups = math.exp(0.4 * math.sqrt(0.01)), np.arange(51)
    chances = binom.pmf(ups, 50, (math.exp(0.001) - 1 / up) / (up - 1 / up))
    expected = math.exp(-0.05) * chances @ np.maximum(100 - 100 * up ** (2 * ups - 50), 0)
    assert reference.binomial_tree(steps=50, dates=1, **PAPER).value == pytest.approx(expected, rel=1e-12)


def test_european_geometric_tree_approaches_the_closed_form():
    tree = reference.geometric_asian_tree(steps=100, exercise="european", **PAPER)
    assert tree == pytest.approx(reference.geometric_asian(dates=100, **PAPER), rel=2e-3)


@pytest.mark.parametrize(("kind", "steps"), list(itertools.product(["put", "call"], [1, 12])))
def test_european_arithmetic_term_matches_two_dimensional_quadrature(kind, steps):
    market = {"spot": 100.0, "strike": 95.0, "rate": 0.1, "vol": 0.4, "dividend_yield": 0.03, "kind": kind}
    expected = solvers.bermudan_asian(times=solvers.equally_spaced(1.0, steps), start=1.0, **market)
    assert european_arithmetic(maturity=1.0, steps=steps, **market) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("strike", [1.0, 100.0])
def test_european_arithmetic_term_obeys_parity(strike):
    terms = PAPER | {"strike": strike, "vol": 1.0, "steps": 30}
    mean = 100 * np.exp(0.1 * np.linspace(0, 0.5, 31)).mean()
    difference = european_arithmetic(kind="call", **terms) - european_arithmetic(kind="put", **terms)
    assert difference == pytest.approx(math.exp(-0.05) * (mean - strike), abs=1e-9)


def test_arithmetic_approximation_is_within_half_a_percent_on_the_papers_put():
    # Grid quadrature with 100 dates.
    assert reference.arithmetic_asian_approximation(steps=100, **PAPER) == pytest.approx(5.9953913, rel=5e-3)


@every_pricer
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("spot", 0.0),
        ("spot", [1.0, 2.0]),
        ("strike", -1.0),
        ("strike", "100"),
        ("rate", math.nan),
        ("vol", -0.1),
        ("maturity", -1.0),
        ("dividend_yield", math.inf),
        ("kind", "straddle"),
    ],
)
def test_bad_terms_are_named(pricer, name, value):
    with pytest.raises(ValueError, match=name):
        pricer(**PAPER | {name: value})


@every_tree
@pytest.mark.parametrize(("name", "value"), [("steps", 0), ("steps", 2.5), ("steps", True), ("vol", 0.0)])
def test_bad_lattices_are_named(pricer, name, value):
    with pytest.raises(ValueError, match=name):
        pricer(**PAPER | {name: value})


@every_tree
@pytest.mark.parametrize("rate", [0.1, -0.1])
def test_impossible_probabilities_are_refused_with_a_remedy(pricer, rate):
    terms = PAPER | {"rate": rate, "vol": 0.02}
    with pytest.raises(ValueError, match=r"outside \[0, 1\].*at least 13 steps"):
        pricer(steps=12, **terms)
    assert pricer(steps=13, **terms) >= 0


def test_bad_settings_are_named():
    with pytest.raises(ValueError, match="multiple of dates"):
        reference.binomial_tree(steps=100, dates=30, **PAPER)
    with pytest.raises(ValueError, match="overflows"):
        reference.binomial_tree(steps=10_000, **PAPER | {"vol": 3.0, "maturity": 10.0})
    with pytest.raises(ValueError, match="dates"):
        reference.geometric_asian(dates=0, **PAPER)
    with pytest.raises(ValueError, match="exercise"):
        reference.geometric_asian_tree(steps=4, exercise="bermudan", **PAPER)
