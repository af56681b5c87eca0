"""Closed forms and binomial trees under Black-Scholes, to check Monte Carlo prices against.

They run in NumPy float64 and share no code with the engine, so they cannot share its mistakes.
"""

from ._arithmetic_asian import arithmetic_asian_approximation
from ._binomial_tree import TreeResult, binomial_tree
from ._closed_forms import black_scholes, geometric_asian
from ._geometric_asian_tree import geometric_asian_tree

__all__ = [
    "TreeResult",
    "arithmetic_asian_approximation",
    "binomial_tree",
    "black_scholes",
    "geometric_asian",
    "geometric_asian_tree",
]
