"""DAL's least-squares Monte Carlo at its best: Sobol points, a bridge, compiled scripts, and all cores.

Its dates are whole days. So each step takes one day, and the rates and variances are scaled to suit.
"""

import dal

from .contracts import ASSETS, NOTE, PHOENIX

TODAY = dal.Date_(2027, 1, 4)
# The highest degrees of basis that it takes, for one regressor and for two. They also erred least.
DEGREES = {"put": 8, "asian": 3, "note": 3}


def _put(contract):
    return [f"EXERCISE MAX({contract.strike} - spot(), 0)"] * contract.dates, [], 1


def _asian(contract):
    def on_date(k):
        earlier = f"mean_spot * {k}" if k > 1 else contract.spot
        return f"mean_spot = ({earlier} + spot()) / {k + 1} EXERCISE MAX({contract.strike} - mean_spot, 0)"

    return [on_date(k) for k in range(1, contract.dates + 1)], ["EQ[A0]", "VAR[mean_spot]"], 1


def _worst(assets, scale):
    return f"worst = {scale} * MIN({', '.join(f'FIX(EQ[A{i}])' for i in range(assets))})"


def _phoenix(contract):
    assets, coupon, pays, redeems, protects = PHOENIX
    # The value is that of the last variable to be named.
    start = f"{_worst(assets, 1 / contract.spot)} over = MIN(over, 1) owed = owed + {coupon}"
    start += f" IF worst >= {pays} THEN note PAYS (1 - over) * owed owed = 0 END"
    early = f"{start} IF worst >= {redeems} THEN note PAYS (1 - over) * 100 over = 1 END"
    last = f"{start} IF worst >= {protects} THEN note PAYS (1 - over) * 100"
    return (
        [early] * (contract.dates - 1) + [f"{last} ELSE note PAYS (1 - over) * 100 * worst END"],
        [],
        assets,
    )


def _note(contract):
    """Only a holder may exercise, and for a gain. So this is the issuer's side, plus a sure 200."""
    calls, coupon, barrier, dividend = NOTE
    events = []
    for day in range(1, contract.dates + 1):
        scale = (1 - dividend * (2 * day >= contract.dates)) / contract.spot
        event = f"{_worst(ASSETS, scale)} IF worst <= {barrier} THEN hit = 1 END"
        paid = coupon * (day * calls // contract.dates)
        if day == contract.dates:
            event += f" EXERCISE {200 - paid} - 100 * (1 - hit + hit * MIN(worst, 1))"
        elif day * calls % contract.dates == 0:
            event += f" EXERCISE {100 - paid}"
        events.append(event)
    return events, ["VAR[worst]", "VAR[hit]"], ASSETS


def monte_carlo(contract, paths, seed, adjoints=False):
    """All that DAL reports: "PV", and with `adjoints` a slope in each parameter. It fits on as many more."""
    write = {"put": _put, "asian": _asian, "phoenix": _phoenix, "note": _note}[contract.kind]
    events, features, assets = write(contract)
    dates = [TODAY.AddDays(day) for day in range(1, contract.dates + 1)]
    settings = dal.ScriptProductSettings_(default_index="EQ[A0]", regression_features=features or None)
    product = dal.Product_New(dates, events, settings=settings)

    pace = contract.maturity * 365 / contract.dates
    vol, rate, payout = contract.vol * pace**0.5, contract.rate * pace, contract.dividend_yield * pace
    model = dal.BSModelData_New(contract.spot, vol, rate, payout)
    if assets > 1:
        matrix = [[1.0 if i == j else contract.correlation for j in range(assets)] for i in range(assets)]
        each = ([x] * assets for x in (contract.spot, vol, payout))
        names = [f"EQ[A{i}]" for i in range(assets)]
        model = dal.CorrelatedBSModelData_New(names, *each, rate, dal.DoubleMatrix_(matrix))

    simulation = dal.MonteCarloSettings_(use_bb=True, compiled=True, enable_aad=adjoints)
    if contract.kind != "phoenix":
        # Its Sobol points take a seed only where there is exercise, and then in two replicates or more.
        simulation.lsmc_basis_degree, simulation.lsmc_training_paths = DEGREES[contract.kind], paths
        simulation.lsmc_rqmc_replicates, paths = 2, paths // 2
        simulation.lsmc_training_seed = simulation.lsmc_pricing_seed = seed
    valuation = dal.ScriptValuationSettings_(evaluation_date=TODAY)
    found = dal.MonteCarlo_ValueWithSettings(
        product, model, paths, valuation=valuation, simulation=simulation
    )
    if contract.kind == "note":
        return {"PV": 200 - found["PV"]}
    return found | (
        {"d_vol": found["d_vol"] * pace**0.5, "d_rate": found["d_rate"] * pace} if adjoints else {}
    )
