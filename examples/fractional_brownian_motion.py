"""A model of your own that is not Markov: when is it best to stop a fractional Brownian motion?"""

from typing import NamedTuple

import jax
import jax.numpy as jnp

import jamc

# The 95% intervals in Table 4 of Becker, Cheridito and Jentzen, "Deep optimal stopping" (2019).
PUBLISHED = {0.1: (1.048, 1.050), 0.3: (0.368, 0.371), 0.7: (0.205, 0.208), 0.9: (0.335, 0.339)}
# A payoff is floored at zero. The motion never falls this far, and nothing is discounted.
SHIFT = 10.0
OPTION = jamc.Option(jamc.Payoff(lambda x: x + SHIFT), jamc.Bermudan(maturity=1.0, dates=100))


class FractionalBrownianMotion(NamedTuple):
    """The Gaussian process from 0 whose move over a time t has variance t ** (2 hurst)."""

    hurst: float

    def checks(self):
        yield "hurst", self.hurst, (self.hurst > 0) & (self.hurst < 1), "between 0 and 1"

    def factors(self, dates):
        return 1

    def loadings(self, times):
        """How much of each step's normal is in the motion at each time: shape (dates + 1, dates)."""
        lag = jnp.abs(times[:, None] - times[None])
        variance = jnp.where(lag > 0, jnp.where(lag > 0, lag, 1.0) ** (2 * self.hurst), 0.0)
        # The steps' covariance is far better conditioned than the levels'. A step may have zero length.
        covariance = -jnp.diff(jnp.diff(variance, axis=0), axis=1) / 2
        empty = jnp.diag(jnp.where(jnp.diff(times) > 0, 0.0, 1.0))
        steps = jnp.linalg.cholesky(covariance + empty) - empty
        return jnp.pad(jnp.cumsum(steps, axis=0), ((1, 0), (0, 0)))

    def simulate(self, times, normals):
        loadings, dates = self.loadings(times), len(normals)

        def expected(ahead):
            """The mean of the motion `ahead` dates later, given only the normals drawn so far."""
            rows = loadings[jnp.minimum(jnp.arange(dates + 1) + ahead, dates)]
            return jnp.matmul(jnp.tril(rows, -1), normals[:, 0], precision="highest")

        motion = expected(0)
        # The whole past matters, but mostly through where it says the motion is going.
        state = tuple(expected(ahead) - motion for ahead in (1, 8, dates))
        return jamc.Market(motion, jnp.ones((dates + 1, 1)), state)


if __name__ == "__main__":
    print("hurst  value   stderr  published")
    for hurst, (low, high) in PUBLISHED.items():
        result = jamc.price(jax.random.key(0), OPTION, FractionalBrownianMotion(hurst))
        print(f"{hurst:<7}{result.value - SHIFT:.4f}  {result.stderr:.4f}  [{low:.3f}, {high:.3f}]")
