"""What the engine is asked of one trade on one market: its value with its cash flows, or its slopes."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from ..._core.checks import NOT_FINITE, Status
from ..._core.compiling.entry import detached
from ..._core.compiling.stages import on_host, stage
from ..._core.flat import numbers_of
from ..._core.method import REPLICATES, Method
from ..._greeks.by_name import values_and_errors
from ..._greeks.greeks import greeks_and_slopes
from ..._lowering.timeline.timeline import Timeline
from ..._pricing.estimator import Estimator, means_of
from ..._pricing.follow import Flows
from ..._pricing.inputs import checked_quietly
from ..._pricing.passes import Pass
from ..._pricing.results import Estimate, ReplicateMeans, sharing_controls
from ..._simulation.scenario import Inputs
from ..rows import Row

# Arrays by name, which a journal can hold.
Figures = dict[str, Any]


def estimator_for(key: Array, row: Row, method: Method) -> tuple[Estimator, Inputs, Status]:
    problem = checked_quietly(key, row.trade, row.model, None, method)
    estimator, status = Estimator.of(problem)
    return estimator, Inputs.today(*detached((problem.trade, problem.model))), status


def valued(key: Array, row: Row, method: Method) -> tuple[Figures, Status]:
    """`flows` and `endings` are as `Flows` has them, on `times`."""
    estimator, inputs, status = estimator_for(key, row, method)
    setup = estimator.setup_for_values(inputs)
    sums, flows = setup.summed(Pass.sums_and_flows, setup.scenario, setup.pricer, with_errors=False)
    exercised_today = None if setup.today is None else setup.today.exercised
    return _with_errors(means_of(setup, sums), flows, setup.scenario.timeline, exercised_today, status)


@stage
def _with_errors(
    tally: ReplicateMeans, by_group: Flows, timeline: Timeline, exercised_today: Array | None, status: Status
) -> tuple[Figures, Status]:
    status = status.unless(jnp.isfinite(tally.value).all(), NOT_FINITE)
    flows, endings = by_group.values[0], by_group.endings[0].mean(axis=0)
    if exercised_today is not None:
        at_once = jnp.zeros_like(endings).at[0, 0].set(1.0)
        flows = jnp.where(exercised_today, tally.value[:, None, None] * at_once, flows)
        endings = jnp.where(exercised_today, at_once, endings)
    controlled = sharing_controls(tally.value, flows.reshape(REPLICATES, -1)).reshape(flows.shape)
    value, by_date = (
        Estimate._of(tally.value, status, tally.step_error.mean()),
        Estimate._of(controlled, status),
    )
    figures = {
        "value": value.value,
        "stderr": value.stderr,
        "replicates": tally.value,
        "times": timeline.date_times,
        "flows": by_date.value,
        "flow_errors": by_date.stderr,
        "endings": endings,
    }
    return figures, status


def differentiated(key: Array, row: Row, method: Method) -> tuple[Figures, Status]:
    """Each figure is a pair of values and errors. `slopes` are in the numbers of the model."""
    greeks, slopes = on_host(
        greeks_and_slopes(checked_quietly(key, row.trade, row.model, None, method), True)
    )
    figures = {
        name: values_and_errors(getattr(greeks, name)) for name in ("value", "delta", "gamma", "theta")
    }
    return figures | {"slopes": tuple(map(numbers_of, values_and_errors(slopes)))}, greeks.status
