"""The contracts and the bookkeeping of the paper's experiments."""

import numpy as np
import pytest
from paper import claims, runs
from paper.contracts import DEVIATION, MEAN, draw_contracts
from scipy.stats import kstest, truncnorm

from jamc import reference


@pytest.mark.parametrize("strike_range", [1, 2])
def test_strikes_fill_their_range_around_the_forward(strike_range):
    contracts = np.array(draw_contracts(0, 200, strike_range, steps=100))
    spot, strike, rate, vol, maturity = contracts.T
    deviations = (np.log(strike / spot) - rate * maturity) / (vol * np.sqrt(maturity))
    assert contracts.shape == (200, 5)
    assert (contracts > 0).all()
    assert np.abs(deviations).max() <= strike_range
    assert deviations.min() < -0.8 * strike_range and deviations.max() > 0.8 * strike_range


def test_other_parameters_are_the_positive_part_of_their_normals():
    contracts = draw_contracts(0, 400, 2, steps=100)
    for name in ("spot", "rate", "vol", "maturity"):
        mean, deviation = getattr(MEAN, name), getattr(DEVIATION, name)
        law = truncnorm(-mean / deviation, np.inf, mean, deviation)
        assert kstest([getattr(contract, name) for contract in contracts], law.cdf).pvalue > 1e-3


def test_the_seed_fixes_the_contracts():
    assert draw_contracts(1, 3, 2, 100) == draw_contracts(1, 5, 2, 100)[:3] != draw_contracts(2, 3, 2, 100)


def test_even_a_coarse_tree_can_price_every_contract():
    for contract in draw_contracts(0, 200, 2, steps=1):
        assert reference.binomial_tree(**contract._asdict(), steps=1).value >= 0


def test_a_cache_is_resumed_and_refused_for_another_size(tmp_path, monkeypatch):
    priced = []

    def pricer(key, contract):
        priced.append(contract)
        if len(priced) == 2:
            raise KeyboardInterrupt
        return {"value": contract.spot}

    monkeypatch.setattr(runs, "_pricers", lambda size: {"put tree": pricer})
    size, cache = runs.Size(contracts=3, paths=100, dates=10), tmp_path / "prices.json"
    with pytest.raises(KeyboardInterrupt):
        runs.run(size, cache)
    values = runs.run(size, cache)["put", "tree"]["value"]
    assert list(values) == [contract.spot for contract in runs.contracts_for(size, "put")]
    assert len(priced) == 4
    with pytest.raises(SystemExit, match="holds a run of"):
        runs.run(size._replace(paths=200), cache)


def test_deviations_are_in_percent_of_the_benchmark():
    assert claims.deviation(np.array([1.98, 2.04]), 2.0) == pytest.approx([-1.0, 2.0])
