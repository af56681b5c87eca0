"""The slope of a price in every parameter, each with its standard error."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from .._core.checks import NOT_FINITE, Status, as_floats, is_traced
from .._core.compiling.entry import detached
from .._core.compiling.stages import stage
from .._core.method import Method
from .._core.numerics import frozen, not_differentiable
from .._core.pytree import pytree
from .._exercise.boundary import Boundary
from .._lowering.resolved import ResolvedTrade, Trade
from .._lowering.timeline.timeline import Timeline
from .._market.curve import Curve
from .._market.surface import Surface
from .._models.cross_asset.correlations import Correlations
from .._models.cross_asset.model import AnyModel, CrossAsset
from .._models.market import Model
from .._pricing.estimator import PILOT_PATHS, Estimator, means_of
from .._pricing.inputs import Problem, checked, entry_point
from .._pricing.results import Estimate
from .._pricing.step_bias import with_leaks
from .._simulation.scenario import Inputs, has_spot
from .by_name import slopes_by_name
from .errors import Errors, with_slopes_checked
from .slopes import slopes
from .spot_bump import gap_to_a_jump

# Fields that say where a value applies. They have slopes, but nobody hedges them, so they are not printed.
_PLACES = (".times", ".strikes", ".start")
_MOST_SHOWN = 12


@pytree
class Sensitivities:
    """A price and its slopes, per unit of each parameter.

    Attributes:
        model, contract: As they were given, with an `Estimate` of the slope in place of each number or array.
        theta: The slope in calendar time.

    >>> import jamc, jax
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> slopes = jamc.sensitivities(jax.random.key(0), put, model)
    >>> print(f"{slopes.model.vol.value:.0f}", slopes.rows()[0]["parameter"])
    11 model.spot
    """

    value: Estimate
    model: Any
    contract: Any
    theta: Estimate
    status: Status
    _given: Any

    def rows(self) -> list[dict[str, Any]]:
        """A record for each number, as `pandas.DataFrame` takes them.

        The keys are `parameter`, its `value`, `slope` and `stderr`, and the `time` and `strike` of a pillar
        or a quote, which are NaN for anything else.
        """
        return [row for rows in self._rows_by_field().values() for row in rows]

    def _rows_by_field(self) -> dict[str, list[dict[str, Any]]]:
        if is_traced(self.value.value) or np.ndim(self.value.value):
            raise ValueError("only one concrete result has rows; index a batch with jax.tree.map first")
        found = jax.tree.leaves((self.model, self.contract), is_leaf=lambda x: isinstance(x, Estimate))
        fields = (*_fields("model", self._given[0]), *_fields("contract", self._given[1]))
        by_field = {
            name: _rows(name, slope, *rest) for (name, *rest), slope in zip(fields, found, strict=True)
        }
        if isinstance(pairs := getattr(self._given[0], "correlation", None), Correlations):
            for row, pair in zip(by_field["model.correlation.values"], pairs.pairs, strict=True):
                row["parameter"] = f"model.correlation{list(pair)}"
        return by_field

    def __repr__(self) -> str:
        if not hasattr(value := self.value.value, "ndim") or value.ndim or is_traced(value):
            return f"Sensitivities({self.value}, {self.status})"
        lines = [("value", str(self.value)), ("theta", str(self.theta))]
        for name, rows in self._rows_by_field().items():
            # Most of a market is not read.
            is_read = not isinstance(self.model, CrossAsset) or any(x["slope"] or x["stderr"] for x in rows)
            lines += _lines(rows) if is_read and not name.endswith(_PLACES) else []
        lines.append(("status", str(self.status)))
        width = 2 + max(len(label) for label, _ in lines)
        return "\n".join(["Sensitivities", *(f"  {label:<{width}}{text}".rstrip() for label, text in lines)])


def sensitivities(
    key: Array,
    contract: Trade,
    model: AnyModel,
    *,
    method: Method | None = None,
    boundary: Boundary | None = None,
) -> Sensitivities:
    """The price's slope in every number of the model and the contract.

    It is what `jax.grad` gives, with standard errors that include the boundary's own. Its derivatives
    are NaN.

    >>> import jamc, jax
    >>> option = jamc.Option(jamc.Put(strike=40.0), jamc.Bermudan(maturity=1.0, dates=50))
    >>> risk = jamc.sensitivities(jax.random.key(0), option, jamc.BlackScholes(36.0, 0.06, 0.2))
    >>> print(f"{risk.model.spot.value:.1f} {risk.contract.payoff.strike.value:.1f}")
    -0.7 0.7
    """
    problem = checked(key, contract, model, boundary, method)
    value, of_model, of_trade, theta, status = _sensitivities(problem)
    if isinstance(model, CrossAsset):
        of_model = slopes_by_name(of_model, contract, model)
    # The engine's form of a trade has the same numbers, in the same order.
    of_contract = jax.tree.unflatten(jax.tree.structure(contract), of_trade)
    return Sensitivities(value, of_model, of_contract, theta, status, as_floats("", (model, contract)))


@entry_point
def _sensitivities(problem: Problem) -> tuple[Estimate, Any, list[Estimate], Estimate, Status]:
    (estimator, status), given = Estimator.of(problem), (problem.trade, problem.model)
    setup = estimator.setup(inputs := Inputs.today(*detached(given)))
    (sums, gradient, _), gap = slopes(setup, inputs, with_errors=True), None
    if has_spot(inputs.model) and estimator.shape.jumps:
        gap = gap_to_a_jump(setup.scenario, estimator.pricer.policies(0), setup.draws.pilot(PILOT_PATHS))
    errors = Errors(means_of(setup, sums), status, estimator.shape)
    return _with_errors(errors, gradient, gap, setup.scenario.timeline, given)


@stage
def _with_errors(
    errors: Errors,
    gradient: Inputs,
    gap: Array | None,
    timeline: Timeline,
    given: tuple[ResolvedTrade, Model],
) -> tuple[Estimate, Any, list[Estimate], Estimate, Status]:
    errors = errors._replace(status=errors.status.unless(jnp.isfinite(errors.tally.value).all(), NOT_FINITE))
    of_model, *others = jax.tree.map(
        errors.slope, (gradient.model, jax.tree.leaves(gradient.trade.written), gradient.now)
    )
    of_model = with_leaks(of_model, frozen(given[1]), timeline)
    status = with_slopes_checked(errors.status, (of_model, others), gap)
    return not_differentiable((errors.value, of_model, *others, status), given)


def _fields(root: str, tree: Any) -> Iterator[tuple[str, Any, Any, Any]]:
    """The name of each leaf, its values, and the times and the strikes that they apply to."""
    for path, node in jax.tree.leaves_with_path(tree, is_leaf=lambda x: isinstance(x, Curve | Surface)):
        for inner, leaf in jax.tree.leaves_with_path(node):
            field, times, strikes = jax.tree_util.keystr(inner), np.array(np.nan), np.nan
            if field in (".values", ".vols"):
                times = np.reshape(node.times, (-1, *(1,) * (leaf.ndim - 1)))
                strikes = getattr(node, "strikes", np.nan)
            yield root + jax.tree_util.keystr(path) + field, leaf, times, strikes


def _rows(name: str, slope: Estimate, values: Any, times: Any, strikes: Any) -> list[dict[str, Any]]:
    arrays = np.broadcast_arrays(values, slope.value, slope.stderr, times, strikes)
    columns = dict(zip(("value", "slope", "stderr", "time", "strike"), arrays, strict=True))
    return [
        # By way of text, 0.2 in float32 stays 0.2.
        {"parameter": f"{name}{list(index) or ''}"}
        | {key: float(str(x[index])) for key, x in columns.items()}
        for index in np.ndindex(np.shape(values))
    ]


def _lines(rows: list[dict[str, Any]]) -> list[tuple[str, str]]:
    """Those of one field whose slopes are the largest, in their own order."""
    largest = sorted(np.argsort([-abs(row["slope"]) for row in rows], kind="stable")[:_MOST_SHOWN])
    lines = []
    for row in (rows[index] for index in largest):
        place = "".join(f", {key} {row[key]:.4g}" for key in ("time", "strike") if np.isfinite(row[key]))
        lines.append((row["parameter"] + place, f"{row['slope']:.6g} +- {row['stderr']:.2g}"))
    return lines + [(f"and {len(rows) - len(lines)} smaller", "")] * (len(rows) > len(lines))
