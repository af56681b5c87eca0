"""A model of your own: volatility that depends on the spot."""

from typing import NamedTuple

import jax
import jax.numpy as jnp

import jamc


class LocalVolatility(NamedTuple):
    """dS / S = rate dt + sigma(S) dW, with sigma(S) = vol (1 - skew tanh(2 ln(S / pivot)))."""

    spot: float
    rate: float
    vol: float
    skew: float
    pivot: float

    def checks(self):
        yield "spot", self.spot, self.spot > 0, "positive"
        yield "pivot", self.pivot, self.pivot > 0, "positive"
        yield "skew", self.skew, abs(self.skew) < 1, "between -1 and 1"

    def sigma(self, log_spot):
        return self.vol * (1 - self.skew * jnp.tanh(2 * (log_spot - jnp.log(self.pivot))))

    def factors(self, dates):
        return 1

    def simulate(self, times, normals):
        def step(x, inputs):
            # Platen's scheme has weak order two; Euler's would need sub-steps between the dates.
            dt, z = inputs
            root = jnp.sqrt(jnp.maximum(dt, 1e-20))  # A step of zero length must have a finite slope.
            sigma = self.sigma(x)
            drifted = x + (self.rate - sigma**2 / 2) * dt
            up, down, ahead = (self.sigma(drifted + sigma * root * move) for move in (1, -1, z))
            noise = (up + down + 2 * sigma) * z + (up - down) * (z**2 - 1)
            x = drifted + (sigma**2 - ahead**2) * dt / 4 + noise * root / 4
            return x, x

        today = jnp.full(normals.shape[-1], jnp.log(self.spot))
        _, later = jax.lax.scan(step, today, (jnp.diff(times), normals[:, 0]))
        log_spot = jnp.concatenate([today[None], later])
        discount = jnp.exp(-self.rate * (times - times[0]))
        return jamc.Market(jnp.exp(log_spot), discount[:, None], log_spot=log_spot)


if __name__ == "__main__":
    key = jax.random.key(0)
    option = jamc.Option(jamc.Put(100.0), jamc.Bermudan(maturity=0.5, dates=25))
    model = LocalVolatility(spot=100.0, rate=0.06, vol=0.3, skew=0.5, pivot=100.0)
    print(jamc.greeks(key, option, model))
    slopes = jax.jit(jax.grad(lambda model: jamc.price(key, option, model).value))(model)
    print(f"slope in the skew: {slopes.skew:.3f}")
