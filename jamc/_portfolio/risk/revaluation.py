"""One trade under many moves of its market, all on the same few paths."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jax import Array

from ..._core.checks import Status, namespace
from ..._core.compiling.loops import each, each_of_the_first, stack
from ..._core.compiling.stages import is_tracing, stage
from ..._core.flat import with_numbers
from ..._core.method import REPLICATES, Method
from ..._core.numerics import Number, over_first_axis
from ..._exercise.rule import Policy
from ..._pricing.estimator import Estimator
from ..._pricing.follow import ForwardSettings
from ..._pricing.forward import StoppedPaths
from ..._pricing.passes import Pass, PricingSample
from ..._pricing.pricer import Pricer
from ..._simulation.chunking import Draws, power_of_2, usual_chunk
from ..._simulation.gathering import joined
from ..._simulation.paths import tables_of
from ..._simulation.scenario import Scenario
from ..rows import Row
from .valuation import Figures, estimator_for

# Shares of the method's paths. The days of a history are many, and the error of each matters little.
_FOR_A_SCENARIO, _FOR_A_DAY = 1 / 4, 1 / 32
# Each share is a whole number of chunks of this many paths, and its normals are all kept.
_CHUNK, _MOST_NORMALS = 2**10, 2**25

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
    """The mean change under each move, and its spread. The moves may be large, so rules are fitted anew."""
    estimator, inputs, status = estimator_for(key, row, method)
    today = estimator.pricer.scenario(inputs, estimator.tables)
    paths, fitting = _CommonPaths.of(estimator, today, _FOR_A_SCENARIO), estimator.fitting
    if not estimator.shape.has_decisions or fitting is None:
        return _by_move(paths.under_the_same_rules(today, today.tables is not None), row.quote), status

    def refitted(numbers: Array) -> Array:
        moved = inputs._replace(model=with_numbers(inputs.model, numbers))
        pricer = estimator.pricer.refitted(fitting, moved)
        return paths.valuer(pricer, pricer.scenario(moved))(numbers)

    return _by_move(refitted, row.quote), status


def under_history(key: Array, row: Row, method: Method) -> tuple[Figures, Status]:
    """Likewise for a day's moves of the spots, under today's rules."""
    estimator, inputs, status = estimator_for(key, row, method)
    today = estimator.pricer.scenario(inputs, estimator.tables)
    paths = _CommonPaths.of(estimator, today, _FOR_A_DAY)
    return _by_move(paths.under_the_same_rules(today, today.follows_spot), row.quote), status


def _by_move(values: Callable[[Array], Array], moves: Moves) -> Figures:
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
        draws, shape, paths = estimator.draws(scenario), estimator.shape, estimator.pricer.method.paths or 0
        count = power_of_2(
            min(int(share * paths), _MOST_NORMALS // (shape.steps * shape.factors)), _CHUNK, 2**30
        )
        few = estimator.with_paths(count)._replace(own_paths=None).draws(scenario)
        few = few if is_tracing() else few._replace(chunking=few.chunking.widened(draws.chunking.size))
        read = few.reader()
        normals, _ = joined(lambda replicate, number: (read(replicate, number).normals, None), few.chunking)
        width = count if few.chunking.together else min(usual_chunk(shape.steps * shape.factors), _CHUNK)
        by_chunk = normals.reshape(*normals.shape[:2], -1, width).transpose(2, 0, 1, 3)
        return cls(estimator, draws, by_chunk if is_tracing() else np.ascontiguousarray(by_chunk))

    def under_the_same_rules(self, today: Scenario, moves_tables: bool) -> Callable[[Array], Array]:
        """From the numbers of a model to the value on each replicate."""

        def with_new_tables(numbers: Array) -> Array:
            tables = _tables_of(with_numbers(today.model, numbers), today.timeline)
            return self.valuer(self.estimator.pricer, today._replace(tables=tables))(numbers)

        return with_new_tables if moves_tables else self.valuer(self.estimator.pricer, today)

    def valuer(self, pricer: Pricer, scenario: Scenario) -> Callable[[Array], Array]:
        """The same, for models that have the scenario's tables."""
        setup = PricingSample.of(pricer, self.estimator.shape, scenario, self.draws)
        limit = np.array(scenario.timeline.grids.limit, self.chunks.dtype)
        passes = (Pass(setup, scenario, pricer, grids, with_errors=False) for grids in setup.groups)
        by_group = [_payoffs.given(scenario, one.following, one.grid) for one in passes]

        def values(numbers: Array) -> Array:
            found = [each(functools.partial(payoffs, numbers), self.chunks) for payoffs in by_group]
            payoffs, amounts_today = stack(found)
            by_grid = payoffs.swapaxes(1, 2).reshape(len(limit), REPLICATES, -1).mean(axis=-1)
            held = (limit[:, None] * by_grid).sum(axis=0)
            if setup.today is None:
                return held
            return namespace(held).where(setup.today.exercised, amounts_today[0, 0], held)

        return values


@stage
def _payoffs(
    scenario: Scenario, following: ForwardSettings, grid: Array, numbers: Array, normals: Array
) -> tuple[Array, Array]:
    """By grid and path, and what exercise today would pay. A hedge would do little for their differences."""
    sample = scenario._replace(model=with_numbers(scenario.model, numbers)).sample(normals, grid)

    def on_grid(policies: Policy, due: Array | None) -> Array:
        on_its_dates = sample if due is None else sample._replace(due=due)
        return StoppedPaths.of(on_its_dates, policies).payoffs(following.control)

    return over_first_axis(on_grid, following.policies, following.dues), sample.amount_today
