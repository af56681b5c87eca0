"""The reader of term sheets: what it allows, what it refuses and where, and its limits."""

import datetime
import random
import re
import time
import tomllib
from importlib import resources

import numpy as np
import pytest

import jamc
from jamc import Action, Bermudan, Contract, HolderChoice, HolderRight, Pay, Redeem, Spot, Variable
from jamc._contracts.clauses import Clause
from jamc._files.desk.terms import contract_of
from jamc._files.desk.terms_syntax import TermsError, parse_terms
from jamc._files.desk.terms_vocabulary import FUNCTIONS

QUARTERS = jamc.schedule("2027-01-04", "2028-01-04", "3M", "XNYS")
FIELDS = {"dates": QUARTERS, "start": datetime.date(2027, 1, 4), "levels": {"ACME": 50, "BOLT": 200.0}}
ACME = Spot("ACME")


def read(text, **fields):
    return contract_of(parse_terms(text), FIELDS | fields)


def refusal(text):
    with pytest.raises(TermsError) as caught:
        read(text)
    return caught.value


@pytest.mark.parametrize(
    ("text", "amount"),
    [
        ("2 * Spot('ACME') - 1 / 4", 2 * ACME - 0.25),
        ("jamc.Spot('ACME').clip(1, max=2 ** 3)", ACME.clip(1, 8)),
        ("abs(-Spot('ACME')) + abs(-2)", abs(-ACME) + 2),
        (
            "(Spot('ACME') > 1) & ~(Spot('ACME') == 2) | (3 != Spot())",
            (ACME > 1) & ~(ACME == 2) | (Spot() != 3),
        ),
        ("WorstOf(reference=levels) / levels['ACME']", jamc.WorstOf(reference=FIELDS["levels"]) / 50),
        ("BestOf(names=[*levels])", jamc.BestOf(names=["ACME", "BOLT"])),
        ("maximum(*[Spot('ACME'), Spot(), 3])", jamc.maximum(ACME, Spot(), 3)),
        ("100 * [1, 2, 3, 4] - (1, 1, 2, 2)", [99, 199, 298, 398]),
        ("linspace(1, 0.7, len(dates)).clip(min=0.75)", np.linspace(1, 0.7, 4).clip(min=0.75)),
        ("[*np.linspace(1, 2, 3)[::-1], 7 // 2 + 7 % 2]", [2, 1.5, 1, 4]),
        ("accruals(dates, 'ACT/360')[-1]", 92 / 360),
        ("where(len(dates) > 3, 1, 2) + where('a' == 'b', 10, 20)", 21),
        ("Previous(Spot(), [start, *dates])", jamc.Previous(Spot(), ["2027-01-04", *QUARTERS])),
        ("Fixing(Spot(), dates.starts.shifted('-2B'))", jamc.Fixing(Spot(), QUARTERS.starts.shifted("-2B"))),
        ("Average(times=start.shifted('1M'))", jamc.Average(times=["2027-02-04"])),
        ("Count(Spot() > 1, dates, window=6 // 2)", jamc.Count(Spot() > 1, QUARTERS, window=3)),
    ],
)
def test_an_amount_means_what_it_does_in_python(text, amount):
    assert read(f"flow = Pay({text}, dates)") == Contract(flow=Pay(amount, QUARTERS))


def test_assignments_name_clauses_in_their_order():
    contract = read("""
        # Indented as a whole.
        gas, held = Spot("TTF"), Variable("held", 0)
        first, last = [dates[0], dates[-1]]
        accruals = accruals(dates, "30/360")
        store = HolderChoice(dates, Action(), Action(-gas, sets={held: held + 1}, when=held < 2))
        Redeem(1, first, when=gas > 9); end = Option(gas, European(last))
        Contract(**{"last fee": Pay(accruals, dates)})
    """)
    gas, held = Spot("TTF"), Variable("held", 0)
    assert contract.labels == ("store", 1, "end", "last fee")
    assert Contract(*contract.clauses) == Contract(
        HolderChoice(QUARTERS, Action(), Action(-gas, sets={held: held + 1}, when=held < 2)),
        Redeem(1, QUARTERS[:1], when=gas > 9),
        HolderRight(gas, jamc.European(QUARTERS[-1])),
        Pay(jamc.accruals(QUARTERS, "30/360"), QUARTERS),
    )


def test_a_contract_may_be_pasted_whole():
    text = "note = Contract(Pay(1, dates), put=HolderRight(2, Bermudan.at(dates)))"
    assert read(text) == Contract(Pay(1, QUARTERS), put=HolderRight(2, Bermudan.at(QUARTERS)))


def test_all_of_the_vocabulary_of_contracts_is_allowed():
    classes = (getattr(jamc, name) for name in jamc.__all__ if name not in jamc._ON_DEMAND)
    parts = {x.__name__ for x in classes if isinstance(x, type) and issubclass(x, Clause | jamc.Expression)}
    assert parts - FUNCTIONS.keys() == {"Expression", "Payoff"}


# The fault is at the §.
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x = §Spot() > 1 and Spot() < 2", r"write \(a > 1\) & \(b > 1\)"),
        ("x = §Spot() > 1 or Spot() < 2", r"write \(a > 1\) \| \(b > 1\)"),
        ("x = §not Spot() > 1", "write ~"),
        ("x = §1 if Spot() > 1 else 2", "write where"),
        ("x = 1\n§if x:\n    y = 2", "write where"),
        ("x = 2 * §max(Spot(), 1)", "write maximum"),
        ("x = §min(Spot(), 1)", "write minimum"),
        ("x = §1 < Spot() < 2", "chain of comparisons"),
        ("x = Spot() > §1 & Spot()", "bracket each"),
        ("x = §Spot() ^ 2", r"write \*\*"),
        ("§import os", "no import"),
        ("x = §__import__('os')", "no function '__import__'"),
        ("x = §eval('1')", "no function 'eval'"),
        ("x = §dates.__class__", "'.__class__' is not allowed"),
        ("x = §Spot().observe(1, 2)", "'.observe' is not allowed"),
        ("x = §jamc.price(1)", "no function 'price'"),
        ("x = §(lambda: 1)()", "only jamc's functions"),
        ("x = §[y for y in dates]", "no loops"),
        ("x = §b'bytes'", "not allowed"),
        ("x = §Payoff(1)", "a file cannot hold"),
        ("§x.y = 1", "only a name"),
        ("x = 1\n§x += 1", "x = x \\+ 1"),
        ("x = §Redem(1, dates)", "nearest is 'Redeem'"),
        ("x = §Pay(1, dates, memroy=True)", "Pay has no argument 'memroy'; the nearest is 'memory'"),
        ("x = §Pay(1)", "missing a required argument: 'times'"),
        ("x = Pay(§Spot, dates)", "needs its brackets"),
        ("x = Pay(1, §date)", "'date' has no value.*nearest is 'dates'"),
        ("x = §y\ny = 1", "read before it is assigned"),
        ("§start = 1", "the terms assign over it"),
        ("é = 'ü€'; x = Pay(1, §nothing)", "'nothing' has no value"),
        ("    x = 1\n    y = §(2,\n", "never closed"),
        ("x = 1\ny = 2 +§", "invalid syntax"),
        ("x = §\0", "not allowed"),
        ("x = §Pay('2.5', dates)", "amount= of Pay takes numbers and expressions, got the text '2.5'"),
        ("x = §Spot() > '80'", "got the text '80'"),
        ("x = §Pay(1, ['2027-02-30'])", "must be dates"),
        ("x = §Pay(1, [dates[1], dates[0]])", "must increase"),
        ("x = Pay(1, §[start, dates])", r"\[start, \*dates\]"),
        ("x = §Pay(1, dates, lag='3 days')", "must be a tenor"),
        ("x = §Pay(1, dates, memory='no')", "True or False"),
        ("x = §Average(Spot())", "as on="),
        ("x = §European(dates)", "one date"),
        ("x = §schedule(start, '2028-01-04', '3M', 'XNSY')", "no calendar"),
        ("x = §dates[4]", "no entry"),
        ("x = dates[§0.5:]", "whole number"),
        ("x = §levels['AMCE']", "nearest is 'ACME'"),
        ("x = §dates + 1", "shifted"),
        ("x = §[1, 2] + [3]", "to join lists"),
        ("x = §[2.5] * 4", "does not repeat"),
        ("x = §1 / 0", "undefined"),
        ("x = §(-1) ** 0.5", "undefined"),
        ("§x, y = 1, 2, 3", "2 names for 3 values"),
        ("x = Pay(1, dates)\n§x = Pay(2, dates)", "already the name of a clause"),
        ("x = Pay(1, dates)\n§y = x", "already in the contract"),
        ("x = §[Pay(1, dates)]", "a line of its own"),
        ("§Spot() > 1", "no clause"),
        ("§x = 1", "make no clause"),
        ("§x = OnDefault('ACME', 1)", "another clause must have one"),
    ],
)
def test_a_fault_is_told_with_its_place(text, cause):
    error = refusal(text.replace("§", ""))
    assert re.search(cause, str(error)), error
    assert error.index == text.index("§")


def test_a_message_is_short_and_cannot_steer_a_terminal():
    message = str(refusal("x = Pay(1, dates, when=['\\x1b[2J', *linspace(0, 1, 8000)])"))
    assert len(message) < 500 and "\x1b" not in message


TOO_MUCH = {
    "power": ("x = 9**9**9", "larger than the limit"),
    "digits": ("x = " + "9" * 5000, "limit"),
    "hexadecimal": ("x = 0x" + "f" * 100_000, "larger than the limit"),
    "infinity": ("x = 1e999", "larger than the limit"),
    "squares": ("x = 3\n" + "x = x * x\n" * 100, "larger than the limit"),
    "list": ("x = [0] * 10**9", "does not repeat"),
    "text": ("x = 'a' * 10**9", "takes numbers"),
    "long text": (f"x = '{'a' * 201}'", "200 characters"),
    "linspace": ("x = linspace(0, 1, 10**9)", "8,?192"),
    "doubled list": ("x = [1]\n" + "x = [*x, *x]\n" * 100, "8,192 entries"),
    "doubled sum": ("x = Spot()\n" + "x = x + x\n" * 100, "512 parts"),
    "doubled payoff": ("x = Spot()\n" + "x = Call(x, on=x)\n" * 100, "512 parts"),
    "doubled equality": ("x = Spot()\n" + "x = x == x\n" * 100, "512 parts"),
    "deep statistic": ("x = Spot()\n" + "x = Average(on=x)\n" * 2000, "nested 32 deep"),
    "doubled dates": ("x = Sum(1, linspace(0, 1, 8192))\n" + "x = x + x\n" * 100, "500,000"),
    "schedule": ("x = schedule('1900-01-01', '2200-01-01', '1D')", "8,192 dates"),
    "schedules": ("x = schedule('1900-01-01', '2200-01-01', '20B')\n" * 5000, "more work"),
    "calendars": (f"x = Dates([], '{'+'.join(['XNYS'] * 13)}')", "more calendars"),
    "exercise dates": ("HolderRight(1, Bermudan(1, 10**9))", "4,?096"),
    "unpacking": ("d = schedule('2000-01-01', '2020-01-01', '1D')\n" + "x = [*d]\n" * 1000, "more work"),
    "clauses": ("Pay(1, dates)\n" * 33, "32 clauses"),
    "brackets": ("x = " + "(" * 10_000 + "1" + ")" * 10_000, "too many nested"),
    "lists": ("x = " + "[" * 150 + "]" * 150, "nested deeper"),
    "signs": ("x = " + "-" * 100_000 + "1", "nested deeper"),
    "sum": ("x = 1" + "+1" * 100_000, "nested deeper"),
    "attributes": ("x = dates" + ".starts" * 50_000, "nested deeper"),
    "size": ("x = 1\n" * 100_000, "500,000 characters"),
}


@pytest.mark.parametrize(("text", "cause"), TOO_MUCH.values(), ids=TOO_MUCH)
def test_too_much_is_refused_quickly(text, cause):
    began = time.process_time()
    assert re.search(cause, str(refusal(text)))
    assert time.process_time() - began < 5


_GALLERY = tomllib.loads(resources.files("jamc._files.desk").joinpath("gallery.toml").read_text())["product"]
_ATOMS = [
    *("0", "1", "-1", "2.5", "1e308", "10**15", "True", "None", "''", "'ACME'", "'3M'", "'-2B'", "'99999Y'"),
    *("'2027-06-18'", "'0001-01-01'", "'ACT/360'", "start", "dates", "dates[:0]", "dates[0]", "levels"),
    *("[]", "{}", "[1, 2]", "['A', 'B']", "[start, 1]", "[Spot()]", "linspace(0, 1, 4)", "linspace(0, 1, 0)"),
    *("Spot()", "(Spot('A') > 1)", "Put(1)", "Variable('v', 0)", "Action()", "Action(1, sets={'v': 1})"),
    *("American(1)", "Bermudan(1, 4)", "Bermudan.at(dates)", "Pay(1, dates)", "Contract(Pay(1, 1))"),
]
_KEYWORDS = "when on times past lag currency start names reference window sets notice min calendar end"
_SIGNS = "+ - * / // % ** < >= == != & |"
_SCRAPS = [*"()[]{}*,:.='\"\\#\n\r\t -é\u202e", "**", "lambda", " if ", "f'{", "0x", "1_", "jamc.", ":="]


def random_expression(draw, depth):
    """Python that parses, with any kind of value in any place."""
    if depth == 0 or draw.random() < 0.3:
        return draw.choice(_ATOMS)
    a, b, c = (random_expression(draw, depth - 1) for _ in range(3))
    if draw.random() < 0.65:
        keywords = [f"{draw.choice(_KEYWORDS.split())}={c}"] * (draw.random() < 0.4)
        arguments = [a, b, c, a][: draw.choice([0, 1, 1, 2, 2, 2, 3, 4])]
        return f"{draw.choice(list(FUNCTIONS))}({', '.join(arguments + keywords)})"
    forms = [f"({a} {draw.choice(_SIGNS.split())} {b})"] * 5 + [f"({draw.choice('-+~')}{a})"]
    forms += [f"({a})[{b}]", f"({a})[{b}:{c}]", f"({a})[::{b}]", f"[*{a}, {b}]", f"{{{a}: {b}}}"]
    forms += [f"({a}).clip({b}, {c})", f"({a}).shifted({b})", f"({a}).starts", f"Pay(*{a}, **{b})"]
    return draw.choice(forms)


def random_terms(draw):
    """An odd expression in a clause, or one of the gallery's products with a few changes."""
    if draw.random() < 0.7:
        forms = (
            "{}",
            "Pay({}, dates)",
            "Pay(1, {})",
            "HolderRight(1, {})",
            "HolderChoice([1], Action(), {})",
        )
        return "x = " + draw.choice(forms).format(random_expression(draw, draw.randint(1, 3))), {}
    product = draw.choice(list(_GALLERY.values()))
    text = product["terms"].replace("dates", "days")
    fields = dict.fromkeys(parse_terms(text).open_names.keys() - FIELDS.keys(), 1.0) | product["defaults"]
    fields |= {name: datetime.date(2029, 1, 4) for name in fields if name.endswith(("end", "_date"))}
    fields |= {"underlying": "ACME", "issuer": "BANK"}
    for _ in range(draw.randint(1, 2)):
        words = re.findall(r"\w+|.", text, re.DOTALL)
        place = draw.randrange(len(words))
        words[place] = draw.choice(draw.choice([_ATOMS, _ATOMS, _SCRAPS, words, [""]]))
        text = "".join(words)
    return text, fields


@pytest.mark.filterwarnings("error")
def test_any_text_gives_a_contract_or_the_readers_own_error():
    draw, contracts = random.Random(0), 0
    for _ in range(3000):
        text, fields = random_terms(draw)
        try:
            contracts += isinstance(read(text, **fields), Contract)
        except TermsError as error:
            assert 0 <= error.index <= len(text), text
    assert 100 < contracts < 2900
