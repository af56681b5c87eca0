"""Contracts that are made in Python are written out as terms, and come back equal."""

import datetime
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from references.random_sheets import draw_sheet, draw_sheet_with_rights, source_of
from test_terms import random_terms, read

import jamc
from jamc import Action, Bermudan, Contract, HolderRight, Pay, Redeem, Spot, Variable
from jamc._core.pytree import pytree
from jamc._files.desk.terms import contract_of
from jamc._files.desk.terms_syntax import TermsError, parse_terms
from jamc._files.desk.terms_writer import terms_text

MONTHS = jamc.schedule("2027-01-31", "2027-12-15", "1M", "XNYS", stub="short_last", end_of_month=True)
A, B, HELD = Spot("A"), Spot("O'\"B\\"), Variable("held", 0)


def through_text(contract):
    return contract_of(parse_terms(terms_text(contract)), {})


AMOUNTS = [
    *(0.1 + 0.2, -1e-300, 1e22, np.float32(0.1), jnp.arange(11.0) / 3, True),
    *(A - (B - 1), (A - B) - 1, A / (B * 2), -(A**2), (-A) ** 2, (-2) ** A, A**-B, (A**B) ** 2, A ** (B**2)),
    *(-(A * B), -A * B, A * -1, -1 * (-A), abs(A - 1), (A + 1).clip(0, B), A.clip(), (A > 1) * (B <= A)),
    *(jamc.maximum(1, 2), jamc.minimum(1, 2, A), jamc.log(A) + jamc.exp(-2), jamc.where(A == 1, B, [1] * 11)),
    *((A > 1) & (B > 1) | ~(A != 2), ~(~(A > 1)), (A > 1) == (B > 1), (A >= 1) & (A <= 1)),
    *(jamc.Average(times=MONTHS) < jamc.GeometricAverage(3, on=B, times=MONTHS[::2]), jamc.Maximum(past=[1])),
    *(jamc.Minimum(on=A, times=["2027-03-01"]), jamc.Average(past=2.0, elapsed=0.5)),
    *(jamc.Basket({"B": 1, "A": -1}), jamc.Basket(0.5, names=["A", "B"]), jamc.GeometricBasket(names=("A",))),
    *(jamc.BestOf(), jamc.WorstOf(reference=[1, 2]), jamc.WorstOf(reference={"A": 1.5})),
    *(jamc.ForwardRate(0.25, currency="EUR", delay=2 / 365), jamc.SwapRate(10, 0.5)),
    *(jamc.OvernightRate(["2027-01-31", *MONTHS]), jamc.Fixing(A, MONTHS.starts.shifted("-2B"))),
    *(jamc.Accrued(1.5, MONTHS, datetime.date(2027, 1, 31)), jamc.Sum(A, MONTHS.to_numpy(), past=1)),
    *(jamc.Previous(A, [0.0, 0.5]), jamc.Count(A > 1, MONTHS, 5, [True]), jamc.Ever(A > 1, continuous=True)),
    *(
        jamc.Call(A, on=B),
        jamc.DigitalCall(1, 2),
        jamc.DigitalPut(1, 2, A),
        jamc.Within(jamc.Put(1), upper=2),
    ),
    jamc.KnockOut(jamc.Put(1), 0.5, np.inf, times=MONTHS, rebate=1),
    jamc.KnockIn(jamc.Put(1), upper=2, continuous=True, past=True),
    jamc.PayerSwap(0.04, "2035-01-04", 0.5, 100, physical=True, notice="30D"),
    jamc.ReceiverSwap(0.04, 10, 1, notice=0.1),
]
CLAUSES = [
    Pay(1, 0.5, A > 1, memory=True, past=2, currency="EUR", lag=[0.01]),
    Redeem(1, np.datetime64("2027-06-18"), lag="2B"),
    Redeem(1, list(jamc.schedule("2027-01-04", "2047-01-04", "1B", "XNYS"))),
    HolderRight(A, jamc.American("2027-12-15", start=MONTHS[2]), A > 1, notice="30D"),
    HolderRight(A, Bermudan(1.0, 12, 0.25)),
    jamc.IssuerRight(A, Bermudan.at(MONTHS[1:-1], start="2027-06-01"), currency="EUR", lag="1W"),
    jamc.IssuerRight(A, jamc.European(2, 4)),
    jamc.OnDefault("BANK", 40, currency="EUR"),
    jamc.Set("held", HELD + 1, MONTHS, when=A > 1),
    jamc.HolderChoice(MONTHS, Action(), Action(-A, sets={HELD: HELD + 1}, when=HELD < 3), lag="2B"),
    jamc.IssuerChoice(Bermudan(1, 4), Action(1, ends=True), Action(sets={"held": [1, 2, 3, 4]})),
]


@pytest.mark.parametrize("clause", [*(Pay(x, MONTHS) for x in AMOUNTS), *CLAUSES])
def test_each_part_comes_back_equal(clause):
    contract = Contract(Pay(HELD, MONTHS), flow=clause)
    assert through_text(contract) == contract


def test_what_equality_overlooks_comes_back_too():
    stated, unstated = (jamc.Ever(A > 1, MONTHS, **past) for past in ({"past": False}, {}))
    text = terms_text(Contract(HolderRight(stated + unstated, jamc.European(MONTHS[3]))))
    assert text.count("past=") == 1
    assert contract_of(parse_terms(text), {}).clauses[0].exercise.maturity.calendar == "XNYS"


@pytest.mark.parametrize("name", ["final payment", "if", "ﬁn", "months", "Pay", "schedule", "a'\"\\"])
def test_a_clause_may_have_any_name(name):
    contract = Contract(**{"first": Pay(1, MONTHS), name: Pay(2, MONTHS), "last": Pay(3, MONTHS)})
    assert through_text(contract) == contract


def test_what_is_shared_gets_a_name():
    quarters = jamc.schedule("2027-01-04", "2028-01-04", "3M", "XNYS")
    worst = jamc.WorstOf(reference={"ACME": 50.2, "BOLT": 201})
    note = Contract(
        Pay(2.5, quarters, when=worst >= 0.7, memory=True),
        principal=Pay(100 * worst.clip(max=1), quarters[-1:], lag="3B"),
    )
    assert terms_text(note).splitlines() == [
        'quarters = schedule("2027-01-04", "2028-01-04", every="3M", calendar="XNYS")',
        'worst = WorstOf(reference={"ACME": 50.2, "BOLT": 201})',
        "Pay(2.5, quarters, when=worst >= 0.7, memory=True)",
        'principal = Pay(100 * worst.clip(max=1), quarters[-1:], lag="3B")',
    ]


def test_the_largest_expressions_come_back():
    deep, wide = A, A
    for _ in range(32):
        deep = deep.clip(min=1)
    for _ in range(8):
        wide = wide * wide
    for contract in (Contract(Pay(deep, MONTHS)), Contract(Pay(wide, MONTHS))):
        assert through_text(contract) == contract


@pytest.mark.parametrize("draw", [draw_sheet, draw_sheet_with_rights])
def test_random_term_sheets_come_back_equal(draw):
    for seed in range(40):
        exec(source_of(draw(seed)), names := {})
        assert through_text(names["contract"]) == names["contract"], seed


def test_whatever_was_read_can_be_written():
    draw, written = random.Random(1), 0
    while written < 100:
        text, fields = random_terms(draw)
        try:
            contract = read(text, **fields)
        except TermsError:
            continue
        assert through_text(contract) == contract, text
        written += 1


@pytree
class OwnPut(jamc.Put):
    pass


@pytest.mark.parametrize(
    ("amount", "cause"),
    [
        (jamc.Payoff(lambda x: x) + 1, r"Payoff\(fn\) holds a function"),
        (2 * OwnPut(1.0), "only jamc's own clauses and expressions, got OwnPut"),
        (A * np.nan, "only finite numbers"),
        (np.ones((2, 11)), "several axes"),
    ],
)
def test_what_a_file_cannot_hold_is_refused(amount, cause):
    with pytest.raises(ValueError, match=cause):
        terms_text(Contract(Pay(amount, MONTHS)))


def test_a_traced_number_is_refused():
    with pytest.raises(ValueError, match="traced"):
        jax.eval_shape(lambda x: terms_text(Contract(Pay(x, MONTHS))), 1.0)
