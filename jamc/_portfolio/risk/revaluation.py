"""One trade under many moves of its market, all on the same few paths.

The normals are drawn once, in chunks as wide as a price's, so that the stages of a price serve here too.
"""

from typing import Any, NamedTuple

import numpy as np
from jax import Array

from ..._core.checks import Status, namespace
from ..._core.compiling.loops import each, each_of_the_first
from ..._core.compiling.stages import is_tracing, on_host, stage
from ..._core.flat import with_numbers
from ..._core.method import REPLICATES, Method
from ..._core.numerics import Number
from ..._pricing.estimator import Estimator
from ..._pricing.passes import Pass, PricingSample
from ..._pricing.pricer import Pricer
from ..._simulation.chunking import Chunk, Draws, power_of_2
from ..._simulation.gathering import joined
from ..._simulation.paths import tables_of
from ..._simulation.scenario import Scenario
from ..groups import Row
from .valuation import Figures, estimator_for

# Shares of the method's paths. The days of a history are many, and the error of each matters little.
_FOR_A_SCENARIO, _FOR_A_DAY = 1 / 4, 1 / 32
_FEWEST_PATHS, _MOST_NORMALS = 2**10, 2**25

_tables_of = stage(tables_of)


class Moves(NamedTuple):
    """The numbers of a trade's model, a row for each move. The first is no move, and `count` are in use."""

    numbers: Number
    count: Number

    @classmethod
    def distinct(cls, numbers: np.ndarray) -> tuple["Moves", np.ndarray]:
        """Those rows that differ, and where each given row is among them."""
        places: dict[bytes, int] = {}
        where = np.array([places.setdefault(row.tobytes(), len(places)) for row in numbers])
        firsts = np.unique(where, return_index=True)[1]
        # A round count lets trades share a program.
        return cls(numbers[np.resize(firsts, 1 << max(len(firsts) - 1, 31).bit_length())], len(firsts)), where


def under_scenarios(key: Array, row: Row, method: Method) -> tuple[Figures, Status]:
    """By move and replicate, its `values`. The moves may be large, so rules are fitted anew for each."""
    estimator, inputs, status = estimator_for(key, row, method)
    paths = _CommonPaths.of(estimator, estimator.pricer.scenario(inputs, estimator.tables), _FOR_A_SCENARIO)

    def values(numbers: Array) -> Array:
        moved, pricer = inputs._replace(model=with_numbers(inputs.model, numbers)), estimator.pricer
        if estimator.shape.has_decisions and estimator.fitting is not None:
            pricer = pricer.refitted(estimator.fitting, moved)
        return paths.values(pricer, pricer.scenario(moved))

    return _by_move(values, row.quote), status


def under_history(key: Array, row: Row, method: Method) -> tuple[Figures, Status]:
    """Likewise, for a day's moves of the spots, under today's rules."""
    estimator, inputs, status = estimator_for(key, row, method)
    today = estimator.pricer.scenario(inputs, estimator.tables)
    paths = _CommonPaths.of(estimator, today, _FOR_A_DAY)

    def values(numbers: Array) -> Array:
        model = with_numbers(inputs.model, numbers)
        tables = _tables_of(model, today.timeline) if today.follows_spot else today.tables
        return paths.values(estimator.pricer, today._replace(model=model, tables=tables))

    return _by_move(values, row.quote), status


def _by_move(values: Any, moves: Moves) -> Figures:
    by_replicate = each_of_the_first(moves.count.astype(np.int32), values, moves.numbers)
    changes = by_replicate - by_replicate[:1]
    return {"changes": changes.mean(axis=1), "spreads": changes.std(axis=1, ddof=1)}


class _CommonPaths(NamedTuple):
    """`chunks` of normals, whose paths are in the order of the replicates."""

    estimator: Estimator
    draws: Draws
    chunks: Number

    @classmethod
    def of(cls, estimator: Estimator, scenario: Scenario, share: float) -> "_CommonPaths":
        draws, shape = estimator.draws(scenario), estimator.shape
        assert estimator.pricer.method.paths
        wanted = min(
            int(share * estimator.pricer.method.paths), _MOST_NORMALS // (shape.steps * shape.factors)
        )
        count = power_of_2(wanted, max(_FEWEST_PATHS, draws.chunking.size), 2**30)
        few = estimator.with_paths(count)._replace(own_paths=None).draws(scenario)
        few = few if is_tracing() else few._replace(chunking=few.chunking.widened(draws.chunking.size))
        read = few.reader()
        normals, _ = joined(lambda replicate, number: (read(replicate, number).normals, None), few.chunking)
        by_chunk = normals.reshape(*normals.shape[:2], -1, draws.chunking.size).transpose(2, 0, 1, 3)
        return cls(estimator, draws, by_chunk if is_tracing() else np.ascontiguousarray(by_chunk))

    def values(self, pricer: Pricer, scenario: Scenario) -> Array:
        """By replicate."""
        setup = PricingSample.of(pricer, self.estimator.shape, scenario, self.draws)
        first: Any = np.int32(0)
        shares: Any = np.full(width := self.chunks.shape[-1], 1 / width, self.chunks.dtype)

        def of_group(grids: Array) -> tuple[Array, Array]:
            one = Pass(setup, scenario, pricer, grids, with_errors=False)

            def of_chunk(normals: Array) -> tuple[Array, Array]:
                outcome, sums = one.follow(Chunk(first, first, normals, shares))
                return outcome.hedged, sums.amount_today

            return each(of_chunk, self.chunks)

        payoffs, amounts_today = on_host(each(of_group, setup.groups))
        limit = np.array(scenario.timeline.grids.limit, payoffs.dtype)
        by_grid = payoffs.swapaxes(1, 2).reshape(len(limit), REPLICATES, -1).mean(axis=-1)
        held = (limit[:, None] * by_grid).sum(axis=0)
        if setup.today is None:
            return held
        return namespace(held).where(setup.today.exercised, amounts_today[0, 0, 0], held)
