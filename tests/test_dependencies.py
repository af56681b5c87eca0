"""One quick use of each dependency. CI also runs this file on the lowest versions that are allowed."""

import jax
import matplotlib
import openpyxl
import optax
import pytest
from agreement import assert_agrees, near

import jamc
from jamc._cli.main import main
from jamc._files.tables.text import decode

KEY, METHOD = jax.random.key(0), jamc.Method(paths=2048, fit_paths=2048, training_steps=4)
OPTION, MODEL = jamc.Option(jamc.Put(40.0), jamc.European(1.0, 2)), jamc.BlackScholes(36.0, 0.06, 0.2)
EXACT = jamc.reference.black_scholes(spot=36.0, strike=40.0, rate=0.06, vol=0.2, maturity=1.0)


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_price_with_a_network_and_its_picture():
    matplotlib.use("Agg")
    result = jamc.price(KEY, OPTION, MODEL, method=METHOD)
    assert_agrees(result, EXACT, sharp_to=1e-3)
    assert jamc.plot.paths(KEY, OPTION, MODEL, result.boundary, count=3).lines


@pytest.mark.slow
@pytest.mark.parametrize("optimizer", [None, optax.adam(0.05)], ids=["scipy", "optax"])
@pytest.mark.unoptimised
def test_a_calibration(optimizer):
    start = jamc.BlackScholes(36.0, 0.06, 0.25)
    method = jamc.Method(paths=256, fit_paths=256)
    fit = jamc.calibrate(
        KEY, [OPTION], start, [EXACT], parameters=["vol"], optimizer=optimizer, method=method
    )
    assert fit.model.vol == near(0.2, abs=2e-3)


@pytest.mark.slow
def test_the_command_line_on_a_workbook(tmp_path, capsys):
    book = openpyxl.Workbook()
    book.active.append(["type", "style", "strike", "maturity", "spot", "rate", "vol"])
    book.active.append(["put", "european", 40, 1, 36, 0.06, 0.2])
    book.save(tmp_path / "book.xlsx")
    assert main(["price", str(tmp_path / "book.xlsx"), "--no-cache", "--paths", "256"]) == 0
    assert f"{EXACT:.3f}" in capsys.readouterr().out


@pytest.mark.slow
def test_implied_volatilities_on_the_command_line(tmp_path, capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "100")
    rows = "".join(f"put,american,40,1,36,0.06,{price}\n" for price in (4.4867, 4.01, 39.99))
    (chain := tmp_path / "chain.csv").write_text("type,style,strike,maturity,spot,rate,price\n" + rows)
    assert main(["implied-vol", str(chain), "--no-cache"]) == 1
    table, faults = capsys.readouterr().out.split("\n\n")
    assert "0.2000" in table and faults.startswith("line 4: price: the quote is above")


@pytest.mark.slow
@pytest.mark.unoptimised
def test_a_dated_book_becomes_a_page(tmp_path):
    # Both Christmas and New Year's Day fall on a Saturday, and the exchange makes up only for the first.
    terms = 'Pay(1, schedule("2027-12-17", "2027-12-31", "1W", "XNYS"))'
    (tmp_path / "book.toml").write_text(f"[[trade]]\nid = '<b>'\nquantity = 1\nterms = '''{terms}'''")
    (tmp_path / "market.csv").write_text("date,name,field,value\n2027-12-20,USD,rate,0")
    book, market = jamc.read_book(tmp_path / "book.toml"), jamc.read_market(tmp_path / "market.csv")
    report = jamc.risk_report(KEY, book, market, method=jamc.Method(paths=256, fit_paths=256))
    assert [flow["date"] for flow in report.flows] == ["2027-12-27", "2027-12-31"]
    jamc.write_report(report, tmp_path / "report.html")
    assert "&lt;b&gt;" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_the_encoding_of_a_short_file(encoding):
    text = "id,spot\nEspaña,£100\n"
    assert decode(text.encode(encoding), None, []) == text
