"""Independent prices that only the tests need, in NumPy and SciPy alone.

They build on `examples/solvers` and keep its conventions.
"""

from .american import american_greeks
from .greeks import Greeks, bermudan_asian_greeks, bumped_greeks
from .heston_formula import heston_european
from .lookback import american_lookback_put

__all__ = [
    "Greeks",
    "american_greeks",
    "american_lookback_put",
    "bermudan_asian_greeks",
    "bumped_greeks",
    "heston_european",
]
