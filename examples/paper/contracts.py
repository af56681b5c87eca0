"""Random puts, drawn as in the paper's Table I."""

import math
from typing import NamedTuple

import numpy as np
from scipy.stats import truncnorm


class Contract(NamedTuple):
    spot: float
    strike: float
    rate: float
    vol: float
    maturity: float


MEAN = Contract(spot=100.0, strike=100.0, rate=0.1, vol=0.4, maturity=0.5)
DEVIATION = Contract(spot=50.0, strike=50.0, rate=0.05, vol=0.2, maturity=0.25)


def draw_contracts(seed, count, strike_range, steps):
    """Contracts whose log strike is within `strike_range` standard deviations of the log forward.

    Table I states that range in the spot itself, where its units do not agree.
    """
    rng = np.random.default_rng(seed)

    def normal(name, low=0.0, high=math.inf):
        mean, deviation = getattr(MEAN, name), getattr(DEVIATION, name)
        limits = (low - mean) / deviation, (high - mean) / deviation
        return float(truncnorm.rvs(*limits, loc=mean, scale=deviation, random_state=rng))

    contracts = []
    while len(contracts) < count:
        spot, rate, vol, maturity = map(normal, ("spot", "rate", "vol", "maturity"))
        forward = spot * math.exp(rate * maturity)
        reach = math.exp(strike_range * vol * math.sqrt(maturity))
        strike = normal("strike", forward / reach, forward * reach)
        # Otherwise the benchmark tree's up probability would exceed 1.
        if steps > maturity * (rate / vol) ** 2:
            contracts.append(Contract(spot, strike, rate, vol, maturity))
    return contracts
