"""Every slope with its error."""

import jax
import numpy as np
import pandas
import pytest
import references
from agreement import assert_agrees, near, slope

import jamc

KEY, TIMES = jax.random.key(0), np.arange(1, 5) / 4
MARKET = {"spot": 100.0, "rate": 0.03, "vol": 0.27, "dividend_yield": 0.02}
TERMS = {"coupon": 2.5, "barrier": 75.0, "call_price": 100.0}


@pytest.mark.slow
def test_a_notes_slopes_are_within_their_errors_as_often_as_they_claim():
    touched = jamc.Ever(jamc.Spot() <= 75.0, times=TIMES)
    note = jamc.Contract(
        jamc.Pay(2.5, TIMES),
        jamc.IssuerRight(100.0, jamc.Bermudan.at(TIMES[:-1])),
        jamc.Pay(jamc.where(touched, jamc.Spot().clip(max=100.0), 100.0), TIMES[-1:]),
    )
    model, method = jamc.BlackScholes(**MARKET), jamc.Method(paths=2**13, fit_paths=2**14)
    runs = [jamc.sensitivities(key, note, model, method=method) for key in jax.random.split(KEY, 40)]
    barrier = next(row["parameter"] for row in runs[0].rows() if row["value"] == 75.0)
    names = {name: f"model.{name}" for name in MARKET}
    names |= {
        "coupon": "contract.clauses[0].amount",
        "call_price": "contract.clauses[1].amount",
        "barrier": barrier,
    }
    tables = [pandas.DataFrame(run.rows()).set_index("parameter") for run in runs]
    for name, parameter in names.items():

        def true(x, name=name):
            return references.barrier_note(times=TIMES, watched=TIMES, **MARKET | TERMS | {name: x})

        at = (MARKET | TERMS)[name]
        true = slope(true, at, 1e-3 * at)
        misses = np.array([(table.slope[parameter] - true) / table.stderr[parameter] for table in tables])
        assert 0.55 < np.sqrt(np.mean(misses**2)) < 1.45, name
    assert runs[0].contract.clauses[0].amount.value == near(tables[0].slope[names["coupon"]], rel=1e-6)
    assert "+-" in repr(runs[0].contract) and barrier in repr(runs[0]) and ".times" not in repr(runs[0])


def test_pillars_and_quotes_are_labelled():
    strikes, vols = [70.0, 85.0, 100.0, 115.0, 130.0], [0.28, 0.245, 0.22, 0.203, 0.19]
    model = jamc.LocalVol(
        100.0, jamc.Curve([0.5, 2.0], [0.03, 0.04]), jamc.Surface([0.5, 1, 2], strikes, [vols] * 3)
    )
    contract = jamc.Contract(jamc.HolderRight(jamc.Put(85.0), jamc.European(1.0)))
    risk = jamc.sensitivities(KEY, contract, model)
    table = pandas.DataFrame(risk.rows())
    own = table[(table.time == 1.0) & (table.strike == 85.0)].squeeze()
    assert own.parameter == "model.vol.vols[1, 1]" and own.value == 0.245

    rate = 0.015 + 0.5 * 0.065 / 1.5

    def true(vol=0.245, strike=85.0):
        return np.exp(-rate) * references.black(100 * np.exp(rate), strike, vol**2, -1)

    assert_agrees(jamc.Estimate(own.slope, own.stderr), slope(true, 0.245, 1e-4), sharp_to=0.015)
    assert risk.contract.clauses[0].amount.strike.value > 0
    assert "model.vol.vols[1, 1], time 1, strike 85" in repr(risk) and "and 3 smaller" in repr(risk)
