"""Every model with every kind of payoff and observable."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jamc._boundary.sample import grids_for, observe, simulate

import jamc
from jamc import Average, Basket, BestOf, Call, Put
from jamc._checks import as_floats

KEY, DATES, PATHS = jax.random.key(0), 3, 4096
MODELS = {
    "black-scholes": ("one", jamc.BlackScholes(100, 0.05, 0.3, cash_dividends=((0.5, 2.0),))),
    "heston": ("one", jamc.Heston(100, 0.05, 0.09, 1.0, 0.09, 0.8, -0.6, substeps=2)),
    "merton": ("one", jamc.Merton(100, 0.05, 0.2, 1.0, -0.1, 0.2)),
    "rough bergomi": ("one", jamc.RoughBergomi(100, 0.05, 0.09, 0.1, 1.5, -0.7, substeps=2)),
    "four assets": ("many", jamc.BlackScholes([90, 100, 105, 110], 0.05, 0.3, correlation=0.3)),
    "hull-white": ("rates", jamc.HullWhite(0.03, 0.1, 0.01)),
}
PAYOFFS = {
    "asian": ("one", Put(100, Average(past=(99, 104)))),
    "floating geometric window": ("one", Call(jamc.GeometricAverage(window=3))),
    "knock-out lookback": ("one", jamc.KnockOut(Call(jamc.Minimum()), upper=150)),
    "digital within a range": ("one", jamc.Within(jamc.DigitalCall(100, 5), upper=130)),
    "formula on a maximum": ("one", jamc.Payoff(lambda x: jnp.abs(x - 110), jamc.Maximum(window=2))),
    "asian on a spread": ("many", Put(5, Average(on=Basket([1, -1, 1, -1])))),
    "best against worst": ("many", Call(jamc.WorstOf(), BestOf())),
    "digital on a geometric basket": ("many", jamc.DigitalPut(95, 5, jamc.GeometricBasket())),
    "payer": ("rates", jamc.PayerSwap(0.03, 3.0, 0.5, 100)),
}


@pytest.mark.parametrize(("model_name", "payoff_name"), list(itertools.product(MODELS, PAYOFFS)))
def test_a_pairing_prices_soundly_or_is_refused(model_name, payoff_name):
    (offered, model), (needed, payoff) = MODELS[model_name], PAYOFFS[payoff_name]
    option = jamc.Option(payoff, jamc.Bermudan(1.0, DATES))
    if offered != needed:
        with pytest.raises(ValueError, match="needs"):
            jamc.price(KEY, option, model)
        return

    def run(option, model):
        def value(model):
            result = jamc.price(KEY, option, model, method=jamc.Method(paths=PATHS, fit_paths=PATHS))
            return result.value, result

        grids = grids_for(option, model, None)
        steps = len(grids.times) - 1
        normals = jax.random.normal(KEY, (steps, model.factors(steps), PATHS))
        # The second half of the paths repeats the first, but for the last step.
        normals = normals.at[:-1, :, PATHS // 2 :].set(normals[:-1, :, : PATHS // 2])
        sample = observe(option.payoff, grids.schedule(0), simulate(model, grids.times, normals, None), True)
        cash = sample.amount * sample.discount * sample.weight * grids.exercisable[0][:, None]
        if sample.signals.survives is not None:
            cash *= jnp.cumprod(sample.signals.survives, axis=0)
        return jax.grad(value, has_aux=True)(model), cash, sample.signals.state, sample.shocks

    terms = as_floats("", (option, model))
    # The run is tiny, so optimising it would take longer than it saves.
    compiled = jax.jit(run).lower(*terms).compile({"xla_backend_optimization_level": 0})
    (gradient, result), cash, states, shocks = jax.device_get(compiled(*terms))

    assert result.status.ok and all(np.isfinite(leaf).all() for leaf in jax.tree.leaves(gradient))
    for known in (cash, *states):
        np.testing.assert_allclose(known[:-1, : PATHS // 2], known[:-1, PATHS // 2 :], rtol=1e-4, atol=1e-4)
    cash, count = cash[:, : PATHS // 2], PATHS // 2
    for shock in shocks:
        assert (np.abs(shock[:, :count].mean(axis=1)) <= 5 * shock.std(axis=1) / count**0.5).all()
    # Between the best fixed date and perfect foresight.
    noise = 4 * np.hypot(result.stderr, cash.std(axis=1).max() / count**0.5)
    assert cash.mean(axis=1).max() - noise <= result.value <= cash.max(axis=0).mean() + noise
