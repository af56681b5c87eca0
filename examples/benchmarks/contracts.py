"""The contracts that every pricer is measured on. Plain numbers, so that peers need not import jamc."""

from typing import NamedTuple


class Contract(NamedTuple):
    kind: str
    spot: float
    strike: float
    rate: float
    vol: float
    maturity: float
    dates: int
    dividend_yield: float = 0.0


WINDOW, WINDOW_START, ASSETS = 3, 0.033, 5
HESTON = {"v0": 0.0348, "kappa": 1.15, "theta": 0.0348, "xi": 0.39, "rho": -0.64}

CONTRACTS = {
    "put 36/40": Contract("put", 36.0, 40.0, 0.06, 0.2, 1.0, 50),
    "put 44/40": Contract("put", 44.0, 40.0, 0.06, 0.4, 2.0, 50),
    "put 100/100": Contract("put", 100.0, 100.0, 0.1, 0.4, 0.5, 50),
    "Asian put": Contract("asian", 100.0, 100.0, 0.1, 0.4, 0.5, 50),
    "window call": Contract("window", 42.5, 42.5, 0.093, 0.37, 1.1, 50, 0.06),
    "Heston put": Contract("heston", 100.0, 100.0, 0.04, HESTON["v0"] ** 0.5, 0.25, 10),
    "max-call": Contract("max-call", 100.0, 100.0, 0.05, 0.2, 3.0, 9, 0.1),
}
PUTS = [name for name, contract in CONTRACTS.items() if contract.kind == "put"]


def reference(contract):
    import solvers

    if contract.kind == "window":
        return 3.125789  # Grid quadrature on the ratios of the last fixings.
    if contract.kind == "max-call":
        return 26.156  # The middle of Becker, Cheridito and Jentzen's 95% interval, which is 7 bp either way.
    terms = {"spot": contract.spot, "strike": contract.strike, "rate": contract.rate}
    terms["times"] = solvers.equally_spaced(contract.maturity, contract.dates)
    if contract.kind == "heston":
        return solvers.heston_bermudan(**terms, **HESTON).value
    return {"put": solvers.bermudan_vanilla, "asian": solvers.bermudan_asian}[contract.kind](
        vol=contract.vol, **terms
    )


def in_jamc(contract):
    """The option and the model."""
    import jamc

    kind, spot, strike, rate, vol, maturity, dates, dividend_yield = contract
    payoff = {
        "asian": jamc.Put(strike, jamc.Average()),
        "window": jamc.Call(jamc.Average(window=WINDOW)),
        "max-call": jamc.Call(strike, jamc.BestOf()),
    }.get(kind, jamc.Put(strike))
    option = jamc.Option(payoff, jamc.Bermudan(maturity, dates, WINDOW_START if kind == "window" else 0.0))
    if kind == "heston":
        return option, jamc.Heston(spot, rate, **HESTON)
    return option, jamc.BlackScholes(
        [spot] * ASSETS if kind == "max-call" else spot, rate, vol, dividend_yield
    )
