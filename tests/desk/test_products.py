"""The gallery's products, new and seasoned, and against the gallery's own Python."""

import datetime
import itertools
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from agreement import assert_same

import jamc
from jamc._files.desk.products import gallery
from jamc._files.desk.terms import contract_of

DOCS = Path(__file__).parents[2] / "docs"
TODAY = datetime.date(2027, 1, 4)


def after(years=0, months=0, days=0):
    return TODAY.replace(year=TODAY.year + years, month=TODAY.month + months) + datetime.timedelta(days)


ACME = {"underlying": "ACME"}
# What each leaves open, as docs/gallery.md has it.
FIELDS = {
    "phoenix": {"end": after(2), "levels": {"ACME": 100.0, "BOLT": 48.5, "CORE": 212.0}},
    "reverse_convertible": {"end": after(1), "level": 100, **ACME},
    "convertible": {
        "end": after(3),
        "conversion_price": 100,
        "put_date": after(2),
        "call_date": after(1),
        **ACME,
    },
    "callable_bond": {"end": after(10)},
    "parisian_put": {"end": after(months=4), "strike": 100, **ACME},
    "employee_option": {"end": after(7), "vesting_date": after(3), "strike": 100, **ACME},
    "range_accrual": {"end": after(1), "level": 100, **ACME},
    "target_forward": {"end": after(1), "strike": 95, "target": 30, **ACME},
    "cancellable_swap": {"end": after(5), "fixed_rate": 0.042},
    "capped_floater": {"end": after(5)},
    "steepener": {"end": after(2)},
    "risky_autocallable": {"end": after(3), "levels": {"DAX": 19400.0, "BOLT": 48.5}, "issuer": "BANK"},
    "power_reverse_dual": {"end": after(15), "underlying": "AUD", "level": 0.66},
    "risky_convertible": {"end": after(5), "conversion_price": 100, **ACME},
    "gas_storage": {"end": after(1), "underlying": "TTF"},
    "ratchet_annuity": {"end": after(10), **ACME},
    "snowball": {"end": after(5)},
    "resettable_convertible": {
        "end": after(2),
        "conversion_price": 110,
        "floor": 60,
        "call_date": after(1),
        **ACME,
    },
}
LEVELS = {"ACME": 96.0, "BOLT": 40.0, "CORE": 200.0, "DAX": 19000.0, "AUD": 0.66, "TTF": 25.0}
LEVELS |= {"6M": 0.0355, "ON": 0.03, "SWAP-2Y": 0.03, "SWAP-10Y": 0.04}
DAYS = np.arange("2026-12-01", "2027-05-01", dtype="datetime64[D]")
FIXINGS = {name: dict.fromkeys(DAYS.tolist(), level) for name, level in LEVELS.items()}


def contract(name, **changed):
    product = gallery()[name]
    return contract_of(product.terms, {**product.defaults, "start": TODAY, **FIELDS[name], **changed})


def test_the_manual_lists_each_product_with_its_open_names():
    page = (DOCS / "book-files.md").read_text(encoding="utf-8").partition("## The gallery's products")[2]
    listed = {x[1]: set(re.findall(r"`(\w+)`", x[2])) for x in re.finditer(r"(?m)^\| \[`(\w+)`\](.*)", page)}
    assert listed.keys() == gallery().keys() == FIELDS.keys()
    assert len(listed) == (DOCS / "gallery.md").read_text(encoding="utf-8").count("\n## ")
    for name, product in gallery().items():
        assert listed[name] | {"start", "end", "calendar"} == {"start", *product.open_names}, name


@pytest.mark.parametrize("name", FIELDS)
def test_a_new_trade_needs_no_history(name):
    # But for a rate that fixes ahead of its period.
    resolved = jamc.resolve(contract(name), TODAY, {"6M": FIXINGS["6M"]})
    assert resolved.labels == contract(name).labels
    assert resolved.maturity == pytest.approx(jamc.years(FIELDS[name]["end"], TODAY), abs=4 / 365)


@pytest.mark.slow
@pytest.mark.parametrize("name", FIELDS)
def test_a_seasoned_trade_resolves(name):
    as_of = after(months=3, days=10)
    resolved = jamc.resolve(contract(name), as_of, FIXINGS, start=TODAY)
    assert resolved.maturity == pytest.approx(jamc.years(FIELDS[name]["end"], as_of), abs=4 / 365)


def test_a_range_accrual_that_stays_inside_pays_its_whole_coupon():
    """Its start and its first date are holidays, which the count of days must pass over."""
    note = contract("range_accrual", start=datetime.date(2026, 12, 25), every="13W", calendar="XNYS")
    history = jamc.replay(note, "2027-04-14", FIXINGS, since="2026-12-25")
    assert [payment.amount for payment in history.payments] == pytest.approx([2.0])


def gallerys_own():
    """By product, the contract and the model that docs/gallery.md prices."""
    page, shown = (DOCS / "gallery.md").read_text(encoding="utf-8"), []
    setup, *blocks = re.findall(r"(?ms)^```python\n(.*?)^```", page)
    exec(setup, names := {})
    names["show"] = lambda contract, model=names["stock"]: shown.append((contract, model))
    for block in blocks:
        exec(re.sub(r"(?m)^bracket\((\w+)\)", r"show(\1, market)", block), names)
    return dict(zip(FIELDS, shown, strict=True))


def with_names(model):
    if not isinstance(model, jamc.BlackScholes):
        return model
    numbers = np.broadcast_arrays(*map(np.atleast_1d, (model.spot, model.vol, model.dividend_yield)))
    names = ["ACME", "BOLT", "CORE"][: len(numbers[0])]
    assets = (jamc.Asset(x, s, v, dividend_yield=q) for x, s, v, q in zip(names, *numbers, strict=True))
    correlation = dict.fromkeys(itertools.combinations(names, 2), model.correlation)
    return jamc.CrossAsset(jamc.Currency("USD", model.rate), *assets, correlation=correlation)


@pytest.mark.slow
@pytest.mark.unoptimised
@pytest.mark.parametrize("name", ["phoenix", "target_forward"])
def test_a_product_is_worth_what_the_gallerys_own_spelling_is(name):
    key, method = jax.random.key(0), jamc.Method(paths=2**12, fit_paths=2**12)
    own, model = gallerys_own()[name]
    product = jamc.price(key, jamc.resolve(contract(name), TODAY), with_names(model), method=method)
    assert_same(product, jamc.price(key, own, model, method=method), sharp_to=0.01)
