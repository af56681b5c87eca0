"""The example that calibrates to Europeans and prices the Bermudan, against quadrature."""

import bermudan_swaption as example
import jax
import numpy as np
import pytest
import solvers
from agreement import assert_agrees, mean_of, near, slope


@pytest.mark.slow
def test_the_fit_reprices_the_europeans_and_gives_the_bermudans_risk():
    fit = example.calibrated(jax.random.key(0))
    expiries, pillars = example.EXPIRIES, np.asarray(example.CURVE.times)

    def true(times=expiries, rates=0.0, vols=0.0):
        totals = (np.asarray(fit.model.vol.values, float) + vols) ** 2 * expiries
        return solvers.bermudan_swaption(
            discount=lambda t: (
                example.discount(t) * np.exp(-np.interp(t, [0, *pillars], [0, *(rates * pillars)]))
            ),
            mean_reversion=example.MEAN_REVERSION,
            vol=solvers.Piecewise(expiries[:-1], np.sqrt(np.diff(totals, prepend=0.0))),
            times=times,
            fixed_rate=example.FIXED_RATE,
            end=example.END,
            period=1.0,
            notional=example.NOTIONAL,
        )

    assert fit.status.ok and [true([expiry]) for expiry in expiries] == near(example.quotes(), rel=3e-4)
    keys = jax.random.split(jax.random.key(1), 12)
    result, rhos, vegas = jax.lax.map(lambda key: example.bermudan_risk(key, fit.model), keys)
    assert_agrees(mean_of(result.value), true(), sharp_to=1e-4)
    for name, found in (("rates", rhos), ("vols", vegas)):
        expected = [
            slope(lambda x, e=e, name=name: true(**{name: x * e}), 0.0, 1e-6) for e in np.eye(found.shape[1])
        ]
        assert_agrees(mean_of(found), np.array(expected), sharp_to=0.02)
