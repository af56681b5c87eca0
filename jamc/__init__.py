"""Differentiable Monte Carlo pricing of options with early exercise."""

import importlib
from typing import TYPE_CHECKING, Any

from ._calibration.implied import ImpliedVol, implied_vol
from ._contracts.choices import Action, HolderChoice, IssuerChoice, Set
from ._contracts.clauses import HolderRight, IssuerRight, OnDefault, Pay, Redeem
from ._contracts.contract import Contract
from ._contracts.decision import Decision
from ._contracts.exercise import American, Bermudan, European
from ._contracts.expressions.accrued import Accrued
from ._contracts.expressions.algebra import Expression
from ._contracts.expressions.fixings import Fixing, Previous, Sum
from ._contracts.expressions.functions import exp, log, maximum, minimum, where
from ._contracts.expressions.history import Count, Ever
from ._contracts.expressions.variable import Variable
from ._contracts.observables.baskets import Basket, BestOf, GeometricBasket, WorstOf
from ._contracts.observables.path_statistics import Average, GeometricAverage, Maximum, Minimum
from ._contracts.observables.rates import ForwardRate, OvernightRate, SwapRate
from ._contracts.observables.spot import Spot
from ._contracts.option import Option
from ._contracts.payoffs.barriers import KnockIn, KnockOut
from ._contracts.payoffs.formula import Payoff
from ._contracts.payoffs.puts_and_calls import Call, DigitalCall, DigitalPut, Put
from ._contracts.payoffs.ranges import Within
from ._contracts.payoffs.swaps import PayerSwap, ReceiverSwap
from ._contracts.protocols import Observed, Payout
from ._core.checks import Status
from ._core.compiling.disk import keep_compiled_code
from ._core.method import Method
from ._exercise.boundary import Boundary
from ._exercise.files.save_and_load import load_boundary, save_boundary
from ._greeks.greeks import greeks
from ._greeks.sensitivities import Sensitivities, sensitivities
from ._history.replay import replay, resolve
from ._market.curve import Curve
from ._market.dates import Dates, schedule
from ._market.day_counts import accruals
from ._market.surface import Surface
from ._market.years import years
from ._models.cross_asset.model import CrossAsset
from ._models.cross_asset.parts import Asset, Commodity, Credit, Currency
from ._models.equity.black_scholes import BlackScholes
from ._models.equity.heston import Heston
from ._models.equity.local_vol import LocalVol
from ._models.equity.merton import Merton
from ._models.equity.rough_bergomi import RoughBergomi
from ._models.equity.square_root import StochasticVol
from ._models.market import Market
from ._models.rates.hull_white import HullWhite
from ._models.rates.libor_market import LiborMarket
from ._portfolio.book import price_book
from ._portfolio.exposure.profile import Exposure, exposure
from ._portfolio.risk.position import BadPosition, Position
from ._price import fit_boundary, price, value
from ._pricing.bounds import bounds, upper_bound
from ._pricing.given_paths import price_paths
from ._pricing.results import Bound, Bounds, Estimate, Greeks, Result

if TYPE_CHECKING:
    from . import reference
    from ._calibration.calibration import Calibration, calibrate
    from ._calibration.smoothing.surface import SmoothedSurface, smooth_surface
    from ._calibration.solve import solve
    from ._files.desk.book import read_book, write_book
    from ._files.desk.fixings import read_fixings
    from ._files.desk.market import read_market
    from ._files.desk.scenarios import read_scenarios
    from ._files.risk_report.writing import write_report
    from ._portfolio.risk.daily import risk_report
    from ._portfolio.risk.market_rows import market_on
    from ._portfolio.risk.report import RiskReport
    from ._pricing.tolerance import RefinedResult, price_to_tolerance

__all__ = [
    "Accrued",
    "Action",
    "American",
    "Asset",
    "Average",
    "BadPosition",
    "Basket",
    "Bermudan",
    "BestOf",
    "BlackScholes",
    "Bound",
    "Boundary",
    "Bounds",
    "Calibration",
    "Call",
    "Commodity",
    "Contract",
    "Count",
    "Credit",
    "CrossAsset",
    "Currency",
    "Curve",
    "Dates",
    "Decision",
    "DigitalCall",
    "DigitalPut",
    "Estimate",
    "European",
    "Ever",
    "Exposure",
    "Expression",
    "Fixing",
    "ForwardRate",
    "GeometricAverage",
    "GeometricBasket",
    "Greeks",
    "Heston",
    "HolderChoice",
    "HolderRight",
    "HullWhite",
    "ImpliedVol",
    "IssuerChoice",
    "IssuerRight",
    "KnockIn",
    "KnockOut",
    "LiborMarket",
    "LocalVol",
    "Market",
    "Maximum",
    "Merton",
    "Method",
    "Minimum",
    "Observed",
    "OnDefault",
    "Option",
    "OvernightRate",
    "Pay",
    "PayerSwap",
    "Payoff",
    "Payout",
    "Position",
    "Previous",
    "Put",
    "ReceiverSwap",
    "Redeem",
    "RefinedResult",
    "Result",
    "RiskReport",
    "RoughBergomi",
    "Sensitivities",
    "Set",
    "SmoothedSurface",
    "Spot",
    "Status",
    "StochasticVol",
    "Sum",
    "Surface",
    "SwapRate",
    "Variable",
    "Within",
    "WorstOf",
    "accruals",
    "bounds",
    "calibrate",
    "exp",
    "exposure",
    "fit_boundary",
    "greeks",
    "implied_vol",
    "keep_compiled_code",
    "load_boundary",
    "log",
    "market_on",
    "maximum",
    "minimum",
    "price",
    "price_book",
    "price_paths",
    "price_to_tolerance",
    "read_book",
    "read_fixings",
    "read_market",
    "read_scenarios",
    "reference",
    "replay",
    "resolve",
    "risk_report",
    "save_boundary",
    "schedule",
    "sensitivities",
    "smooth_surface",
    "solve",
    "upper_bound",
    "value",
    "where",
    "write_book",
    "write_report",
    "years",
]

# Imported on first use: optax, above all, would delay every first price.
_ON_DEMAND = {
    "Calibration": "._calibration.calibration",
    "calibrate": "._calibration.calibration",
    "SmoothedSurface": "._calibration.smoothing.surface",
    "smooth_surface": "._calibration.smoothing.surface",
    "RefinedResult": "._pricing.tolerance",
    "price_to_tolerance": "._pricing.tolerance",
    "solve": "._calibration.solve",
    "read_book": "._files.desk.book",
    "write_book": "._files.desk.book",
    "read_fixings": "._files.desk.fixings",
    "read_market": "._files.desk.market",
    "read_scenarios": "._files.desk.scenarios",
    "write_report": "._files.risk_report.writing",
    "risk_report": "._portfolio.risk.daily",
    "market_on": "._portfolio.risk.market_rows",
    "RiskReport": "._portfolio.risk.report",
}


def __getattr__(name: str) -> Any:
    if name in ("plot", "reference"):
        return importlib.import_module(f".{name}", __name__)
    if name in _ON_DEMAND:
        return getattr(importlib.import_module(_ON_DEMAND[name], __name__), name)
    raise AttributeError(f"module 'jamc' has no attribute {name!r}")
