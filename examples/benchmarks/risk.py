"""What second derivatives, all the sensitivities, and a larger netting set cost."""

import jax
import jax.numpy as jnp
import numpy as np

import jamc

from .contracts import CONTRACTS, in_jamc
from .smiles_and_rates import index_surface
from .timing import in_new_process, peak_memory, warm_times

PUT = jamc.Option(jamc.Put(100.0), jamc.Bermudan(1.0, 50))
QUARTERS = np.arange(1, 5) / 4


def _warm(function, *arguments):
    return lambda: jax.block_until_ready(function(*arguments))


def _with_pillars(count):
    """A rate and a volatility for each of so many pillars."""
    pillars = np.arange(1, count + 1) / count
    return lambda x: jamc.BlackScholes(100.0, jamc.Curve(pillars, x[0]), jamc.Curve(pillars, x[1]))


def _note():
    touched = jamc.Ever(jamc.Spot() <= 75.0, times=QUARTERS)
    return jamc.Contract(
        jamc.Pay(2.5, QUARTERS),
        jamc.IssuerRight(100.0, jamc.Bermudan.at(QUARTERS[:-1])),
        jamc.Pay(jamc.where(touched, jamc.Spot().clip(max=100.0), 100.0), QUARTERS[-1:]),
    )


def _phoenix():
    spot = jamc.Spot()
    return jamc.Contract(
        jamc.Pay(2.5, QUARTERS, when=spot >= 70.0, memory=True),
        jamc.Redeem(100.0, QUARTERS[:-1], when=spot >= 100.0),
        jamc.Pay(jamc.where(spot >= 60.0, 100.0, spot), QUARTERS[-1:]),
    )


def _exposure_of(count):
    """Swaps whose dates all differ."""
    rng, swaps = np.random.default_rng(0), []
    for start, rate in zip(rng.integers(1, 365, count) / 365, rng.uniform(0.02, 0.04, count), strict=True):
        resets = start + np.arange(10) / 2
        swaps.append(jamc.Contract(jamc.Pay(jamc.Fixing(jamc.ForwardRate(0.5), resets) - rate, resets + 0.5)))
    model, times = jamc.HullWhite(0.03, 0.05, 0.01), np.arange(24) / 4
    method = jamc.Method(paths=2**13, fit_paths=2**12)
    return _warm(lambda: jamc.exposure(jax.random.key(0), swaps, model, times, method=method))


def _memory_of_exposure(count):
    _exposure_of(count)()
    return peak_memory()


def _second_derivatives(key):
    def functions(trade, pillars):
        def value(x):
            return jamc.price(key, trade, _with_pillars(pillars)(x)).value

        at = jnp.outer(jnp.array([0.05, 0.25]), jnp.ones(pillars))
        product = jax.jit(lambda x: jax.jvp(jax.grad(value), (x,), (x,)))
        return [_warm(f, at) for f in (jax.jit(jax.grad(value)), product, jax.jit(jax.hessian(value)))]

    for name, trade, repeats in (("put", PUT, 50), ("callable note", _note(), 3)):
        gradient, product = warm_times(*functions(trade, 2)[:2], repeats=repeats)
        yield f"the {name}'s Hessian-vector product over its gradient", f"{product / gradient:.1f}", "4"
    few, many = warm_times(functions(PUT, 2)[2], functions(PUT, 20)[2], repeats=3)
    yield "the put's Hessian in 40 parameters over that in 4", f"{many / few:.1f}", "10"


def rows():
    key = jax.random.key(0)
    yield from _second_derivatives(key)
    curves = _with_pillars(100)(np.outer([0.05, 0.25], np.ones(100)))
    smile = jamc.LocalVol(100.0, 0.03, index_surface(), 0.03)
    for name, trade, model in (
        ("the put on 200 pillars", PUT, curves),
        ("the put on 147 quotes and their strikes", PUT, smile),
        ("the callable note on 200 pillars", _note(), curves),
        ("a phoenix on 200 pillars", _phoenix(), curves),
        ("the phoenix on three assets", *in_jamc(CONTRACTS["phoenix"])),
    ):
        price, slopes = warm_times(
            *(_warm(f, key, trade, model) for f in (jamc.price, jamc.sensitivities)), repeats=3
        )
        yield f"`sensitivities` over `price`, {name}", f"{slopes / price:.1f}", "4"
    yield from _netting()


def _netting():
    few, many = warm_times(_exposure_of(10), _exposure_of(100), repeats=1)
    yield f"`exposure` of 100 swaps over that of 10 ({few:.1f} s)", f"{many / few:.1f}", "12"
    few, many = (in_new_process(_memory_of_exposure, count) for count in (10, 100))
    yield "their peak memory", f"{many:.2f} and {few:.2f} GB", "the same"
