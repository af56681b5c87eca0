"""The Open Source Risk Engine, on a scripted note and on a swaption's exposure.

Its inputs are the XML files in `ore`. Every call starts from those, as a run of ORE does. Its points are
scrambled Sobol points with a bridge. It runs on one core, since its threads share out trades and not paths.
"""

import itertools
import tempfile
from pathlib import Path
from string import Template
from xml.etree import ElementTree

import ORE

from .contracts import PHOENIX

YEAR = 2027
# The lowest three bits of its log's mask: alerts, critical messages and errors.
ERRORS = 0b111


def _date(years):
    """It must be a whole number of months from today, which is the first of January."""
    year, month = divmod(round(12 * years), 12)
    return f"{YEAR + year}-{month + 1:02}-01"


FAR = _date(50)  # The one pillar of every curve.


def _documents(name, **values):
    """A file's documents by their paths. An element with each="x" is repeated for the rows of values["x"]."""
    root = ElementTree.parse(Path(__file__).parent / "ore" / name).getroot()
    for parent in root.findall(".//*[@each]/.."):
        (pattern,) = parent
        parent.remove(pattern)
        rows, text = values[pattern.attrib.pop("each")], ElementTree.tostring(pattern, "unicode")
        parent.extend(ElementTree.fromstring(Template(text).substitute(values | row)) for row in rows)
    return lambda path: Template(ElementTree.tostring(root.find(path), "unicode")).substitute(values)


def _inputs(analytics, trade, stocks=(), pairs=()):
    market = _documents("market.xml", far=FAR, stocks=stocks, pairs=pairs)
    inputs = ORE.InputParameters()
    inputs.setAsOfDate(_date(0))
    inputs.setBaseCurrency("EUR")
    inputs.setAnalytics(analytics)
    inputs.setEntireMarket(True)
    inputs.setAllFixings(True)
    inputs.setBuildFailedTrades(False)
    inputs.setConventions(market("Conventions"))
    inputs.setCurveConfigs(market("CurveConfiguration"))
    inputs.setTodaysMarketParams(market("TodaysMarket"))
    inputs.setPricingEngine(trade("PricingEngines"))
    inputs.setPortfolio(trade("Portfolio"))
    return inputs


def _run(inputs, rate, quotes=()):
    """The swaption's quote is there only because a model of rates needs a surface."""
    quotes = [f"ZERO/RATE/EUR/Flat/T360/{FAR} {rate}", "SWAPTION/RATE_NVOL/EUR/1Y/1Y/ATM 0.01", *quotes]
    with tempfile.TemporaryDirectory() as directory:
        inputs.setResultsPath(directory)
        log = Path(directory) / "log.txt"
        app = ORE.OREApp(inputs, str(log), ERRORS, False)
        app.run(ORE.StrVector([f"{_date(0)} {quote}" for quote in quotes]), ORE.StrVector())
        app.closeLog()
        errors = log.read_text()
    # ORE logs most errors and carries on, which would be timed as if it had done the work.
    if errors:
        raise RuntimeError(errors)
    return app


def _column(app, report, header):
    table = app.getReport(report)
    return table.dataAsReal([table.header(i) for i in range(table.columns())].index(header))


def monte_carlo(contract, paths, seed):
    """The phoenix's price."""
    assets, coupon, pays, redeems, protects = PHOENIX
    names = [f"A{i}" for i in range(assets)]
    stocks = [{"stock": name} for name in names]
    pairs = [{"one": one, "other": other} for one, other in itertools.combinations(names, 2)]
    dates = [{"date": _date(contract.maturity * k / contract.dates)} for k in range(1, contract.dates + 1)]
    terms = {"spot": contract.spot, "coupon": coupon, "pays": pays, "redeems": redeems, "protects": protects}
    trade = _documents("phoenix.xml", stocks=stocks, dates=dates, paths=paths, seed=seed + 1, **terms)
    quotes = [f"CORRELATION/RATE/EQ-{x['one']}/EQ-{x['other']}/1Y/ATM {contract.correlation}" for x in pairs]
    for name in names:
        quotes += [
            f"EQUITY/PRICE/{name}/EUR {contract.spot}",
            f"EQUITY_DIVIDEND/RATE/{name}/EUR/{FAR} {contract.dividend_yield}",
            f"EQUITY_OPTION/RATE_LNVOL/{name}/EUR/{FAR}/ATMF {contract.vol}",
        ]
    return _column(_run(_inputs("NPV", trade, stocks, pairs), contract.rate, quotes), "npv", "NPV")[0]


def exposure(swaption, seed, paths, fit_paths=None, points=10):
    """The positive and negative exposure, today and on each date.

    With `fit_paths` it is by American Monte Carlo. Otherwise it is by the classic simulation, which prices
    the trade anew on every path and date, on a grid of so many `points` to a standard deviation.
    """
    terms = swaption._asdict() | {"start": _date(swaption.start), "end": _date(swaption.end)}
    exercises = [{"date": _date(year)} for year in range(swaption.start, swaption.end)]
    sizes = {"paths": paths, "fit_paths": fit_paths, "seed": 2 * seed + 1, "fit_seed": 2 * seed + 2}
    trade = _documents(
        "swaption.xml", exercises=exercises, points=points, horizon=swaption.start, **terms, **sizes
    )
    inputs = _inputs("EXPOSURE,XVA", trade)
    inputs.setExposureBaseCurrency("EUR")
    inputs.setXvaBaseCurrency("EUR")
    inputs.setExposureObservationModel("Disable")  # The fastest.
    inputs.setExposureSimMarketParams(trade("Simulation"))
    inputs.setScenarioGeneratorData(trade("Simulation"))
    inputs.setCrossAssetModelData(trade("Simulation"))
    inputs.setSimulationPricingEngine(trade("PricingEngines"))
    inputs.setNettingSetManager(trade("NettingSetDefinitions"))
    inputs.setExposureProfilesByTrade(True)
    inputs.setCvaAnalytic(False)
    if fit_paths:
        inputs.setAmc(True)
        inputs.setParameter("simulation", "amcTradeTypes", "Swaption")
        inputs.setAmcPricingEngine(trade("Amc/PricingEngines"))
    app = _run(inputs, swaption.rate)
    return [_column(app, "exposure_trade_swaption", header) for header in ("EPE", "ENE")]
