"""Numbers of a market as weighted sums of its rows.

The parts of a market are first made with a `Linear` in place of each array that the rows feed. The market
and its slope in the rows both come from that one tree, so they cannot disagree.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from scipy import sparse

# The weight of each row, by its place among the day's rows.
Weights = dict[int, float]


@dataclasses.dataclass(frozen=True, eq=False)
class Linear:
    """An array, each of whose `entries` is added to that of `constant`."""

    entries: Sequence[Weights]
    constant: np.ndarray

    @classmethod
    def of_rows(cls, rows: Any) -> "Linear":
        """From the place of one row, or an array of places."""
        return cls([{row: 1.0} for row in np.ravel(rows).tolist()], np.zeros(np.shape(rows)))

    def at(self, values: Sequence[float]) -> float | np.ndarray:
        sums = [sum(weight * values[row] for row, weight in entry.items()) for entry in self.entries]
        array = self.constant + np.reshape(sums, self.constant.shape)
        return array if array.ndim else float(array)


def evaluated(tree: Any, values: Sequence[float]) -> Any:
    return jax.tree.map(lambda leaf: leaf.at(values) if isinstance(leaf, Linear) else leaf, tree)


def weights_of(tree: Any, row_count: int) -> sparse.csr_array:
    """The slope of each of `numbers_of` in each row."""
    entries: list[Weights] = []
    for leaf in jax.tree.leaves(tree):
        entries += leaf.entries if isinstance(leaf, Linear) else [{}] * np.size(leaf)
    weights = np.array([weight for entry in entries for weight in entry.values()], float)
    rows = np.array([row for entry in entries for row in entry], int)
    starts = np.cumsum([0, *map(len, entries)])
    return sparse.csr_array((weights, rows, starts), shape=(len(entries), row_count))
