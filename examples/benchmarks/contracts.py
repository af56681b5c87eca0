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
    correlation: float = 0.0


WINDOW, WINDOW_START, ASSETS = 3, 0.033, 5
HESTON = {"v0": 0.0348, "kappa": 1.15, "theta": 0.0348, "xi": 0.39, "rho": -0.64}
# Assets, the coupon, and the levels of the worst one for a coupon, for redemption and for protection.
PHOENIX = (3, 2.5, 0.7, 1.0, 0.6)
# Coupons, of which all but the last come with a call; each one's size; the barrier; the dividend in mid-term.
NOTE = (12, 7 / 12, 0.7, 0.05)

CONTRACTS = {
    "put 36/40": Contract("put", 36.0, 40.0, 0.06, 0.2, 1.0, 50),
    "put 44/40": Contract("put", 44.0, 40.0, 0.06, 0.4, 2.0, 50),
    "put 100/100": Contract("put", 100.0, 100.0, 0.1, 0.4, 0.5, 50),
    "Asian put": Contract("asian", 100.0, 100.0, 0.1, 0.4, 0.5, 50),
    "window call": Contract("window", 42.5, 42.5, 0.093, 0.37, 1.1, 50, 0.06),
    "Heston put": Contract("heston", 100.0, 100.0, 0.04, HESTON["v0"] ** 0.5, 0.25, 10),
    "max-call": Contract("max-call", 100.0, 100.0, 0.05, 0.2, 3.0, 9, 0.1),
    "phoenix": Contract("phoenix", 100.0, 100.0, 0.03, 0.2, 2.0, 8, 0.03, 0.5),
    "callable note": Contract("note", 100.0, 100.0, 0.0, 0.2, 1.0, 252, 0.0, 0.6),
}
PUTS = [name for name, contract in CONTRACTS.items() if contract.kind == "put"]


def reference(contract):
    import solvers

    if contract.kind == "window":
        return 3.125789  # Grid quadrature on the ratios of the last fixings.
    if contract.kind == "max-call":
        return 26.156  # The middle of Becker, Cheridito and Jentzen's 95% interval, which is 7 bp either way.
    if contract.kind == "note":
        return 94.866  # Likewise, and 3 bp either way.
    if contract.kind == "phoenix":
        return 102.6876  # DAL on 2**25 Sobol points.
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

    kind, spot, strike, rate, vol, maturity, dates, dividend_yield, correlation = contract
    if kind == "note":
        from published_notes import reverse_convertible

        return reverse_convertible(ASSETS, correlation)
    if kind == "phoenix":
        stocks = jamc.BlackScholes([spot] * PHOENIX[0], rate, vol, dividend_yield, correlation=correlation)
        return _phoenix(contract), stocks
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


def _phoenix(contract):
    import jamc

    assets, coupon, pays, redeems, protects = PHOENIX
    times = [contract.maturity * k / contract.dates for k in range(1, contract.dates + 1)]
    worst = jamc.WorstOf(reference=[contract.spot] * assets)
    return jamc.Contract(
        jamc.Pay(coupon, times, when=worst >= pays, memory=True),
        jamc.Redeem(100.0, times[:-1], when=worst >= redeems),
        jamc.Pay(100 * jamc.where(worst >= protects, 1.0, worst), times[-1:]),
    )
