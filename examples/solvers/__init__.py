"""Converged deterministic prices for jamc's tests and benchmarks, in NumPy and SciPy alone.

Conventions are jamc's. `times` lists a Bermudan's dates, all after today; `start` bars exercise on the
earlier ones. Raising `resolution` above 1 refines a solver's grids, which shows how converged it is.
"""

from .american import american, american_greeks
from .asian import bermudan_asian, bermudan_asian_greeks
from .bermudan import bermudan, bermudan_boundary, bermudan_vanilla
from .greeks import Greeks, bumped_greeks
from .heston import heston_american, heston_bermudan
from .heston_formula import heston_european
from .hull_white import bermudan_swaption
from .lookback import american_lookback_put, bermudan_lookback_put
from .terms import Jumps, Piecewise, equally_spaced

__all__ = [
    "Greeks",
    "Jumps",
    "Piecewise",
    "american",
    "american_greeks",
    "american_lookback_put",
    "bermudan",
    "bermudan_asian",
    "bermudan_asian_greeks",
    "bermudan_boundary",
    "bermudan_lookback_put",
    "bermudan_swaption",
    "bermudan_vanilla",
    "bumped_greeks",
    "equally_spaced",
    "heston_american",
    "heston_bermudan",
    "heston_european",
]
