"""Prices under Black-Scholes that need no simulation: closed forms, trees, and a solver on a grid.

They share no arithmetic with the engine, so they cannot share its mistakes. Only the solver is in JAX.

>>> import jamc
>>> put = dict(spot=36.0, strike=40.0, rate=0.06, vol=0.2, maturity=1.0)
>>> european = jamc.reference.black_scholes(**put)
>>> american = jamc.reference.binomial_tree(**put, steps=500).value
>>> print(f"{european:.2f} {american:.2f}")
3.84 4.49
"""

from ._arithmetic_asian import arithmetic_asian_approximation
from ._binomial_tree import TreeResult, binomial_tree
from ._closed_forms import black_scholes, geometric_asian
from ._finite_differences import GridResult, finite_differences
from ._geometric_asian_tree import geometric_asian_tree

__all__ = [
    "GridResult",
    "TreeResult",
    "arithmetic_asian_approximation",
    "binomial_tree",
    "black_scholes",
    "finite_differences",
    "geometric_asian",
    "geometric_asian_tree",
]
