"""A fitted, frozen exercise boundary."""

import jax.numpy as jnp
from jax import Array

from .._contracts.row_counts import RowCounts
from .._core.checks import Status
from .._core.pytree import pytree, static
from .._lowering.timeline.grids import DATES
from .rule import Policy


@pytree
class Boundary:
    """Where to exercise at each date. No gradient flows into it.

    Levels are in the units of what the payoff observes. They are the whole boundary when the spot is
    the only state, and otherwise the extent of the region that the fitting paths exercised in. For a
    `Contract` they are those of its last right, in the first observable of the market that it names.

    Attributes:
        times: The contract's dates in years. Under `American`, today and those of the finest grid.
        lower: The lowest level exercised on each date; -inf if unbounded, NaN if none is.
        upper: The highest, likewise.
        in_sample: The price on the paths that the boundary was fitted to, the paper's estimate 6.
        status: Whether the fit can be used.

    The remaining fields are private.

    >>> import jamc, jax
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> boundary = jamc.fit_boundary(jax.random.key(0), put, model)
    >>> print(f"{boundary.times[34]:.1f} {boundary.upper[34]:.0f}", boundary.lower[34])
    0.7 35 -inf
    """

    times: Array
    lower: Array
    upper: Array
    in_sample: Array
    status: Status
    _policies: Policy
    _tilt: Array | None = None
    _calendar: Array | None = None
    _structure: str = static("given paths")
    _grids: str | None = static(DATES.name)
    _steps: int | None = static(None)
    _shared_rows: RowCounts | None = static(None)

    @property
    def level(self) -> Array:
        """The critical price on each date where the region has exactly one edge, and NaN elsewhere."""
        has_lower, has_upper = jnp.isfinite(self.lower), jnp.isfinite(self.upper)
        return jnp.where(has_lower == has_upper, jnp.nan, jnp.where(has_upper, self.upper, self.lower))

    def __repr__(self) -> str:
        return f"Boundary({self._structure})"
