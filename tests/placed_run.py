"""The process behind test_placement.py: the same figures in each setting, on two simulated devices."""

import dataclasses
import json

import jax
import numpy as np
from jax import P
from jax.sharding import AxisType, NamedSharding

import jamc

SPOTS, VOL = np.array([36.0, 38.0]), np.float64(0.2)
OPTION = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 3))
# The plainest method, since the time goes on compiling.
METHOD = jamc.Method.paper(paths=512, fit_paths=512)


def price(spot, vol, method=METHOD):
    return jamc.price(jax.random.key(0), OPTION, jamc.BlackScholes(spot, 0.06, vol), method=method).value


def greeks(spot, vol):
    risk = jamc.greeks(jax.random.key(0), OPTION, jamc.BlackScholes(spot, 0.06, vol), method=METHOD)
    return {name: getattr(risk, name).value for name in ("value", "delta", "gamma", "vega")}


def figures(over_spots, spots):
    """Greeks, and a price with its gradient from outside the map, where the vol is shared by all spots."""

    def total(spots, vol):
        prices = over_spots(price)(spots, vol)
        return prices.sum(), prices

    (by_spot, by_vol), prices = jax.grad(total, (0, 1), has_aux=True)(spots, VOL)
    return {"price": prices, "by spot": by_spot, "by vol": by_vol} | over_spots(greeks)(spots, VOL)


def vmapped(function):
    return jax.vmap(function, (0, None))


def derivatives(spot, vol):
    return {"by own vol": jax.grad(price, 1)(spot, vol), "hessian": jax.hessian(price)(spot, vol)}


def own_derivatives(spot, vol):
    # JAX sums the gradient of a replicated value over the devices, unless it is cast.
    return derivatives(spot, jax.lax.pcast(vol, "x", to="varying"))


def settings():
    explicit, auto = (jax.make_mesh((2,), ("x",), (kind,)) for kind in (AxisType.Explicit, AxisType.Auto))

    def sharded(mesh):
        return jax.device_put(SPOTS, NamedSharding(mesh, P("x")))

    def shard_mapped(function):
        return jax.jit(jax.shard_map(vmapped(function), mesh=auto, in_specs=(P("x"), P()), out_specs=P("x")))

    at_once = jax.jit(figures, static_argnums=0)
    yield "one device", at_once(vmapped, SPOTS) | jax.jit(vmapped(derivatives))(SPOTS, VOL)
    yield "vmap over sharded spots", at_once(vmapped, sharded(explicit))
    yield "shard_map", at_once(shard_mapped, sharded(auto))
    yield "derivatives inside shard_map", shard_mapped(own_derivatives)(sharded(auto), VOL)
    with jax.set_mesh(auto):
        yield "auto mesh", at_once(vmapped, sharded(auto))
    with jax.set_mesh(explicit):
        yield "explicit mesh", figures(vmapped, sharded(explicit))
        spread = dataclasses.replace(METHOD, mesh=explicit)
        prices, slopes = zip(*(jax.value_and_grad(price)(spot, VOL, spread) for spot in SPOTS), strict=True)
        yield "Method(mesh) under a mesh", {"price": prices, "by spot": slopes}


if __name__ == "__main__":
    jax.config.update("jax_platforms", "cpu")
    jax.config.update("jax_num_cpu_devices", 2)
    jax.config.update("jax_disable_most_optimizations", True)
    jax.config.update("jax_enable_x64", True)  # In float32, rounding tips paths across the boundary.
    print(json.dumps(dict(settings()), default=lambda x: np.asarray(x).tolist()))
