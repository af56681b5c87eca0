"""Choices that do not end the contract, against dynamic programming and under every entry point."""

import dataclasses

import jax
import numpy as np
import pytest
from agreement import assert_agrees, assert_same, near
from matplotlib.figure import Figure
from references.choices import END, dynamic_programme, lognormal, lognormal_greeks, share_above

import jamc
from jamc import Action, Bermudan, Contract, HolderChoice, IssuerChoice, Pay, Set, Variable, plot, reference
from jamc._pricing.inputs import checked

KEY, SPOT, TIMES = jax.random.key(0), jamc.Spot(), np.arange(1, 7) / 6
MODEL, SMALL = jamc.BlackScholes(100.0, 0.05, 0.3), jamc.Method(paths=2**14, fit_paths=2**13)
LARGE = jamc.Method(paths=2**18, fit_paths=2**15)
LEFT, HELD, GAS = Variable("left"), Variable("held", 0), jamc.Spot("GAS")
FORWARDS = 25 - 3 * np.sin(2 * np.pi * TIMES)
# What a policy from so small a fit may lose, as a share of the price.
POLICY_ERROR = 1e-4


def swing(rights=2, strike=100.0, times=TIMES, **terms):
    use = Action(strike - SPOT, sets={"left": Variable("left", rights) - 1}, when=LEFT >= 1)
    return Contract(HolderChoice(times, Action(), use, **terms))


def swing_clauses(date):
    return [(1, lambda left, spots: [(0.0, left, True), (100 - spots, left - 1, left >= 1)])]


def gas_market(forwards=FORWARDS):
    return jamc.CrossAsset(
        jamc.Currency("EUR", 0.03), jamc.Commodity("GAS", jamc.Curve(TIMES, forwards), 0.7, 4.0)
    )


def on_gas(clauses, start, forwards=FORWARDS):
    return dynamic_programme(clauses, start, TIMES, lambda t: np.interp(t, TIMES, forwards), 0.7, 0.03, 4.0)


def storage(unit=1.0):
    inject = Action(-unit * (GAS + 0.1), sets={"held": HELD + unit}, when=HELD < 3 * unit)
    withdraw = Action(unit * GAS, sets={"held": HELD - unit}, when=HELD >= unit)
    return Contract(HolderChoice(TIMES, Action(), inject, withdraw))


def storage_clauses(date):
    def actions(held, spots):
        return [(0.0, held, True), (-spots - 0.1, held + 1, held < 3), (spots, held - 1, held >= 1)]

    return [(1, actions)]


def price(contract, model=MODEL, method=SMALL, **others):
    return jamc.price(KEY, contract, model, method=method, **others)


def assert_priced(result, expected):
    assert_agrees(result, expected, sharp_to=2e-3, reference_error=POLICY_ERROR)


@pytest.fixture(scope="module")
def fitted_swing():
    return price(swing())


@pytest.fixture(scope="module")
def fitted_storage():
    return KEY, storage(), gas_market(), jamc.fit_boundary(KEY, storage(), gas_market(), method=SMALL)


def test_a_swing_has_its_price_and_its_chances_account_for_its_rights(fitted_swing):
    assert_priced(fitted_swing, lognormal(swing_clauses, 2, TIMES))
    waits, uses = fitted_swing.action_probability[0]
    assert waits + uses == near(np.ones(6), abs=1e-5)
    assert fitted_swing.variable_means["left"] == near(2 - np.cumsum(uses), abs=1e-5)


def test_a_saved_policy_gives_the_same_price(fitted_swing, tmp_path):
    jamc.save_boundary(tmp_path / "swing.jamc", fitted_swing.boundary)
    kept = jamc.load_boundary(tmp_path / "swing.jamc")
    assert price(swing(), boundary=kept).value == price(swing(), boundary=fitted_swing.boundary).value
    with pytest.raises(ValueError, match="boundary"):
        price(swing(rights=5), boundary=kept)


def test_the_bounds_of_a_swing_are_close(fitted_swing):
    found, expected = (
        jamc.bounds(KEY, swing(), MODEL, fitted_swing.boundary),
        lognormal(swing_clauses, 2, TIMES),
    )
    assert found.lower.value - 4 * found.lower.stderr < expected < found.upper.value + 4 * found.upper.stderr
    assert 0 < found.gap.value < 0.01 * expected


@pytest.mark.parametrize("unit", [1.0, 0.1, 1e6 / 3])
def test_storage_is_solved_on_its_levels_in_any_unit(unit):
    assert_priced(price(storage(unit), gas_market()), unit * on_gas(storage_clauses, 0))


@pytest.mark.slow
def test_daily_storage_is_not_lost_to_rounding():
    """QuantLib's finite differences give 69.754 (test-suite/vpp.cpp). One solve in float32 loses 2%."""
    days = np.arange(1, 367) / 366
    inject = Action(-GAS, sets={HELD: HELD + 1}, when=HELD < 50)
    withdraw = Action(GAS, sets={HELD: HELD - 1}, when=HELD >= 1)
    contract = Contract(HolderChoice(days, Action(), inject, withdraw), Pay(HELD * GAS, days[-1:]))
    forwards = jamc.Curve(days, np.exp(3 - 0.5**2 * np.expm1(-2 * days) / 4))
    market = jamc.CrossAsset(jamc.Currency("EUR", 0.1), jamc.Commodity("GAS", forwards, 0.5, 1.0))
    assert_priced(jamc.price(KEY, contract, market), 69.754)


def test_a_choice_that_is_a_right_is_priced_as_that_right():
    exercise, put = Bermudan(1.0, 6), jamc.Put(100.0)
    chosen = price(Contract(HolderChoice(exercise, Action(), Action(put, ends=True))))
    assert_same(chosen, price(Contract(jamc.HolderRight(put, exercise))), sharp_to=1e-3)
    assert chosen.action_probability[0][1][:-1] == near(chosen.exercise_probability[:-1], abs=1e-5)


@pytest.mark.slow
def test_a_swings_greeks_have_errors_that_cover_the_policys():
    expected = lognormal_greeks(swing_clauses, 2, TIMES)
    runs = [jamc.greeks(jax.random.key(seed), swing(), MODEL, method=SMALL) for seed in range(12)]
    for name in ("delta", "gamma", "vega", "rho"):
        misses = [(getattr(x, name).value - expected[name]) / getattr(x, name).stderr for x in runs]
        assert np.sqrt(np.mean(np.square(misses))) < 2, name
        assert getattr(runs[0], name).stderr < 0.03 * abs(expected[name])


@pytest.mark.slow
def test_the_hedge_of_storage_is_by_month_of_the_forward_curve():
    found = jamc.sensitivities(KEY, storage(), gas_market(), method=SMALL)
    slopes = [row for row in found.rows() if "forward.values" in row["parameter"]]
    moves = (
        on_gas(storage_clauses, 0, FORWARDS + x) - on_gas(storage_clauses, 0, FORWARDS - x)
        for x in 0.05 * np.eye(6)
    )
    for row, move in zip(slopes, moves, strict=True):
        assert abs(row["slope"] - move / 0.1) < 4 * row["stderr"] < 0.1


@pytest.mark.slow
def test_firm_volumes_are_met_whatever_they_cost():
    taken, least = Variable("taken", 0), np.arange(6) - 1
    take = Action(GAS - 27, sets={"taken": taken + 1}, when=taken < 5)
    result = price(Contract(HolderChoice(TIMES, Action(when=taken >= least), take)), gas_market(), LARGE)

    def clauses(date):
        return [(1, lambda n, spots: [(0.0, n, n >= least[date - 1]), (spots - 27, n + 1, n < 5)])]

    assert_priced(result, on_gas(clauses, 0))
    assert 4 <= result.variable_means["taken"][-1] <= 5


def leaking(times=TIMES):
    inject = Action(-GAS, sets={"held": 0.97 * HELD + 1}, when=HELD <= 1.95)
    withdraw = Action(0.7 * GAS, sets={"held": 0.97 * HELD - 0.7}, when=HELD >= 0.75)
    return Contract(HolderChoice(times, Action(), inject, withdraw))


@pytest.mark.slow
def test_uneven_levels_are_solved_on_and_saved(tmp_path):
    def actions(n, spots):
        return [(0.0, n, True), (-spots, 0.97 * n + 1, n <= 1.95), (0.7 * spots, 0.97 * n - 0.7, n >= 0.75)]

    jamc.save_boundary(tmp_path / "store.jamc", jamc.fit_boundary(KEY, leaking(), gas_market(), method=SMALL))
    result = price(leaking(), gas_market(), boundary=jamc.load_boundary(tmp_path / "store.jamc"))
    assert_priced(result, on_gas(lambda date: [(1, actions)], 0))


def test_too_many_levels_under_a_condition_get_a_warning():
    with pytest.warns(UserWarning, match="'held' has too many values"):
        checked(KEY, leaking(np.arange(1, 25) / 24), gas_market(), None, None)


@pytest.mark.slow
def test_a_count_moves_a_variable_by_whole_steps():
    def costing(more):
        use = Action(100 - SPOT, sets={"left": LEFT - 1 - more}, when=Variable("left", 3) >= 1)
        return price(Contract(HolderChoice(TIMES, Action(), use)))

    assert_same(costing(jamc.Count(SPOT <= 90, TIMES, window=1)), costing(SPOT <= 90), sharp_to=2e-3)


@pytest.mark.slow
def test_conditions_that_exclude_each_other_leave_no_dead_end():
    up, down = Variable("up", 0), Variable("down", 0)
    contract = Contract(
        Set(up, 1, [0.5], when=SPOT >= 100),
        Set(down, 1, [0.5], when=SPOT < 100),
        HolderChoice([1.0], Action(SPOT, when=up >= 1), Action(SPOT, when=down >= 1)),
    )
    assert_priced(price(contract), 100.0)


@pytest.mark.slow
def test_a_choice_between_two_assets_is_the_published_max_call():
    """Andersen and Broadie (2004) give 13.902. The manual says that a policy on two assets loses 0.2%."""
    assets = (jamc.Asset(name, 100.0, 0.2, dividend_yield=0.1) for name in "AB")
    uses = (Action(jamc.Spot(name) - 100, sets={"left": 0}, when=Variable("left", 1) >= 1) for name in "AB")
    contract = Contract(HolderChoice(Bermudan(3.0, 9), Action(), *uses))
    result = price(contract, jamc.CrossAsset(jamc.Currency("USD", 0.05), *assets), LARGE)
    assert 0.997 * 13.902 < result.value < 13.902 + 4 * result.stderr


@pytest.mark.slow
def test_both_parties_choose_beside_a_trigger_and_a_right():
    left, cuts = Variable("left", 2), Variable("cuts", 1)
    contract = Contract(
        IssuerChoice(TIMES, Action(), Action(9.0, sets={"cuts": 0, "left": left - 1}, when=cuts * left >= 1)),
        HolderChoice(
            TIMES, Action(), Action(100 - SPOT, sets={"left": left - 1}, when=(left >= 1) & (SPOT > 70))
        ),
        jamc.Redeem(2 * left, TIMES, when=SPOT >= 125),
        jamc.HolderRight(3 * left, Bermudan.at(TIMES[2:])),
    )

    def clauses(date):
        def cut(state, spots):
            return [(0.0, state, True), (9.0, (state[0] - 1, 0), state[0] * state[1] >= 1)]

        def use(state, spots):
            return [
                (0.0, state, True),
                (100 - spots, (state[0] - 1, state[1]), (state[0] >= 1) & (spots > 70)),
            ]

        def redeem(state, spots):
            return [(2 * state[0], END, share_above(spots, 125)), (0.0, state, 1 - share_above(spots, 125))]

        def end(state, spots):
            return [(0.0, state, True), (3 * state[0], END, date >= 3)]

        return [(-1, cut), (1, use), (0, redeem), (1, end)]

    result = price(contract, method=jamc.Method(paths=2**16, fit_paths=2**15))
    assert_agrees(result, lognormal(clauses, (2, 1), TIMES), sharp_to=2e-3, reference_error=5e-4)


@pytest.mark.slow
def test_three_variables_move_together():
    """Storage with a limit on its withdrawals, and a date's rest after each injection."""
    left, rest = Variable("left", 2), Variable("rest", 0)
    inject = Action(-GAS - 0.1, sets={HELD: HELD + 1, rest: 2}, when=(HELD < 3) & (rest <= 0))
    withdraw = Action(GAS, sets={HELD: HELD - 1, left: left - 1}, when=(HELD >= 1) & (left >= 1))
    contract = Contract(
        Set(rest, (rest - 1).clip(min=0), TIMES),
        HolderChoice(TIMES, Action(), inject, withdraw),
        Pay(0.9 * HELD * GAS, TIMES[-1:]),
    )

    def clauses(date):
        def actions(state, spots):
            held, left, rest = state[0], state[1], max(state[2] - 1, 0)
            return [
                (0.0, (held, left, rest), True),
                (-spots - 0.1, (held + 1, left, 2), held < 3 and rest <= 0),
                (spots, (held - 1, left - 1, rest), held >= 1 and left >= 1),
            ]

        def sell(state, spots):
            return [(0.9 * state[0] * spots * (date == len(TIMES)), state, 1)]

        return [(1, actions), (0, sell)]

    assert_priced(price(contract, gas_market(), LARGE), on_gas(clauses, (0, 2, 0)))


@pytest.mark.slow
def test_a_shout_needs_values_between_levels():
    """It locks in the payoff and starts a call at the money, whose value is known."""
    level = Variable("level", 100.0)
    shout = Action(sets={"level": SPOT, "left": 0}, when=Variable("left", 1) >= 1)
    contract = Contract(
        HolderChoice(TIMES[:-1], Action(), shout), Pay(jamc.maximum(SPOT, level) - 100, TIMES[-1:])
    )

    def clauses(date):
        rest = 1 - TIMES[date - 1]
        if date == 6:
            return [(0, lambda state, spots: [(np.maximum(spots - 100, 0), END, 1)])]
        call = reference.black_scholes(spot=1.0, strike=1.0, rate=0.05, vol=0.3, maturity=rest, kind="call")
        return [(1, lambda _, x: [(0.0, 0, True), (np.exp(-0.05 * rest) * (x - 100) + call * x, END, True)])]

    assert_agrees(price(contract), lognormal(clauses, 0, TIMES), sharp_to=2e-3, reference_error=3e-4)


@pytest.mark.slow
def test_one_right_of_a_swing_under_heston_is_a_bermudan():
    model, method = jamc.Heston(100.0, 0.05, 0.09, 1.0, 0.09, 1.0, -0.7), jamc.Method(paths=2**16)
    bermudan = price(jamc.Option(jamc.Put(100.0), Bermudan(1.0, 6)), model, method)
    assert_same(price(swing(1), model, method), bermudan, sharp_to=2e-3)


@pytest.mark.slow
def test_a_foreign_swing_that_default_ends_is_a_discounted_one():
    market = jamc.CrossAsset(
        jamc.Currency("USD", 0.02),
        jamc.Currency("EUR", 0.05, spot=1.1, vol=0.1),
        jamc.Asset("DAX", 100.0, 0.3, currency="EUR"),
        jamc.Credit("BANK", 0.1),
        correlation={("DAX", "EUR"): -0.5},
    )
    use = Action(100 - jamc.Spot("DAX"), sets={"left": LEFT - 1}, when=Variable("left", 2) >= 1)
    contract = Contract(HolderChoice(TIMES, Action(), use, currency="EUR"), jamc.OnDefault("BANK", 0.0))
    expected = 1.1 * dynamic_programme(swing_clauses, 2, TIMES, lambda t: 100 * np.exp(0.05 * t), 0.3, 0.15)
    assert_agrees(price(contract, market), expected, sharp_to=2e-3, reference_error=3e-4)


@pytest.mark.slow
def test_past_dates_drop_out_and_a_choice_today_is_made():
    result = price(swing(3, 160.0, np.append([-0.5, 0.0], TIMES)))

    def clauses(date):
        return [(1, lambda left, spots: [(0.0, left, True), (160 - spots, left - 1, left >= 1)])]

    assert 60 + lognormal(clauses, 2, TIMES) > lognormal(clauses, 3, TIMES)
    assert_priced(result, 60 + lognormal(clauses, 2, TIMES))


@pytest.mark.slow
def test_a_batch_of_gradients_under_jit_and_a_book(fitted_swing):
    def value(spot, contract):
        return price(contract, jamc.BlackScholes(spot, 0.05, 0.3)).value

    spots = np.array([100.0, 90.0])
    values, deltas = jax.jit(jax.vmap(jax.value_and_grad(value), (0, None)))(spots, swing())
    assert values[0] == near(fitted_swing.value, abs=float(fitted_swing.stderr))
    assert deltas[0] == near(lognormal_greeks(swing_clauses, 2, TIMES)["delta"], rel=0.01)
    book = jamc.price_book(KEY, [swing(), swing(3)], MODEL, method=SMALL, greeks=False)
    for row, rights in zip(book, (2, 3), strict=True):
        assert_priced(row.value, lognormal(swing_clauses, rights, TIMES))


@pytest.mark.slow
def test_it_is_priced_to_a_tolerance_and_exports():
    assert_priced(jamc.price_to_tolerance(KEY, swing(), MODEL, 0.01), lognormal(swing_clauses, 2, TIMES))
    method = jamc.Method(paths=1024, fit_paths=1024, plan="accelerator")
    priced = jax.jit(lambda spot: price(swing(), jamc.BlackScholes(spot, 0.05, 0.3), method).value)
    assert jax.export.export(priced, platforms=["cuda", "tpu"])(100.0).platforms == ("cuda", "tpu")


def test_the_policy_of_storage_buys_low_and_sells_high(fitted_storage):
    ax = plot.policy(*fitted_storage, time=0.7, count=2048, ax=Figure().subplots())
    waits, injects, withdraws = (np.asarray(x.get_offsets()) for x in ax.collections)
    assert set(injects[:, 1]) <= {0, 1, 2} and set(withdraws[:, 1]) == {1, 2, 3} and ax.get_ylabel() == "held"
    at_one = [points[points[:, 1] == 1, 0] for points in (injects, waits, withdraws)]
    assert at_one[0].max() < np.median(at_one[1]) < at_one[2].min()


def test_the_fan_has_the_variables_mean(fitted_storage):
    ax = plot.fan(*fitted_storage, ax=Figure().subplots())
    (mean,) = (line.get_ydata() for line in ax.lines if line.get_label() == "mean")
    expected = price(storage(), gas_market(), boundary=fitted_storage[-1]).variable_means["held"]
    assert mean[1:] == near(expected, abs=4 * 1.0 / 1024**0.5)


@pytest.mark.parametrize(
    ("draw", "options", "message"),
    [
        (plot.region, {"time": 0.5}, "use policy"),
        (plot.objective, {"time": 0.5}, "use policy"),
        (plot.fan, {"variable": "left"}, r"one of \['held'\]"),
        (plot.policy, {"time": 0.5, "clause": 1}, "number of a choice"),
        (plot.policy, {"time": 0.5, "at": {"left": 1}}, "at must give"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_refused(fitted_storage, draw, options, message):
    with pytest.raises(ValueError, match=message):
        draw(*fitted_storage, **options, ax=Figure().subplots())


def moving(*names):
    return Action(sets={name: Variable(name, 0.0) + SPOT for name in names})


@pytest.mark.parametrize(
    ("clauses", "message"),
    [
        (
            lambda: [HolderChoice(TIMES, Action(SPOT, sets={"held": HELD + 1}, when=HELD < 4))],
            "no action at time 0.83333. with held = 4",
        ),
        (lambda: [HolderChoice(TIMES, Action(), Action(HELD, sets={"hold": 1}))], "sets 'hold'.*'held'"),
        (lambda: [HolderChoice(TIMES, [Action()])], "then each Action"),
        (lambda: [HolderChoice(TIMES)], "number of actions"),
        (lambda: [HolderChoice(jamc.American(1.0), Action(), moving("a"))], "needs dates"),
        (lambda: [HolderChoice(TIMES, Action(), moving(*"abcd"))], "may move 3 variables"),
        (
            lambda: [HolderChoice(TIMES, Action(), moving("a")), Pay(jamc.Sum(Variable("a"), TIMES), TIMES)],
            "Sum cannot",
        ),
    ],
)
def test_what_cannot_be_priced_is_refused(clauses, message):
    with pytest.raises(ValueError, match=message):
        price(Contract(*clauses()))


@pytest.mark.parametrize("plan", [pytest.param("cpu", marks=pytest.mark.on_a_cpu), "accelerator"])
@pytest.mark.parametrize(
    ("clauses", "message"),
    [
        ([HolderChoice(TIMES, Action(1.0, when=SPOT > 90), Action(when=SPOT < 80))], "allows no action"),
        (
            [
                HolderChoice(TIMES, Action(), Action(sets={"a": Variable("a", 1.0) * SPOT})),
                Set(Variable("a"), jamc.exp(Variable("a")), TIMES),
            ],
            "'a' has no finite range",
        ),
    ],
)
def test_a_fault_that_only_paths_show_is_refused_or_in_one_program_has_a_status(clauses, message, plan):
    contract, method = Contract(*clauses), dataclasses.replace(SMALL, plan=plan)
    if plan == "cpu":
        with pytest.raises(ValueError, match=message):
            price(contract, method=method)
    else:
        result = price(contract, method=method)
        assert np.isnan(result.value) and message in result.status.message


def test_exposure_and_given_paths_refuse_choices_by_name():
    with pytest.raises(ValueError, match="HolderChoice"):
        jamc.exposure(KEY, [swing()], MODEL, [0.5])
    with pytest.raises(ValueError, match="hoice"):
        jamc.price_paths(swing(), np.full((64, 7), 100.0), np.ones(7))
