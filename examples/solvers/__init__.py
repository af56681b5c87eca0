"""Converged deterministic prices for jamc's examples, benchmarks and tests, in NumPy and SciPy alone.

Conventions are jamc's. `times` lists a Bermudan's dates, all after today; `start` bars exercise on the
earlier ones. Raising `resolution` above 1 refines a solver's grids, which shows how converged it is.
"""

from .american import american
from .asian import bermudan_asian
from .bermudan import bermudan, bermudan_boundary, bermudan_vanilla
from .heston import heston_american, heston_bermudan
from .hull_white import bermudan_swaption
from .lookback import bermudan_lookback_put
from .terms import Jumps, Piecewise, equally_spaced

__all__ = [
    "Jumps",
    "Piecewise",
    "american",
    "bermudan",
    "bermudan_asian",
    "bermudan_boundary",
    "bermudan_lookback_put",
    "bermudan_swaption",
    "bermudan_vanilla",
    "equally_spaced",
    "heston_american",
    "heston_bermudan",
]
