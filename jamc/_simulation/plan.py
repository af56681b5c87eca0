"""Sample sizes, suited to the contract."""

import dataclasses

import jax
import jax.numpy as jnp

from .._contracts.contract import Contract
from .._contracts.grids import Grids
from .._contracts.parts import Part
from .._contracts.trade import Trade, any_part, grids_of
from .._method import Method, plan_for
from .._models.market import Model, ModelExtras
from .._protocols import optional
from .chunking import power_of_2
from .paths import simulate
from .sample import Sample, observe
from .timeline import Timeline, timeline_of

MAX_FITTING_BYTES = 8 * 2**30
_DEFAULT_FITTING_BYTES = 2**30
_FEWEST_DEFAULT_FIT_PATHS = 2**10
# With no hedge the boundary is noisy, and what that costs the price is not in its standard error.
_FEWEST_UNHEDGED_FIT_PATHS = 2**18
# A difference of refitted gradients has its noise from the fits, unless they have about this many paths.
_ENOUGH_FOR_DIFFERENCES = 2**14
# For an exposure, a trade with rights is fitted on this many paths times dates.
_EXPOSURE_WORK, _FEWEST_EXPOSURE_FIT_PATHS, _MOST_EXPOSURE_FIT_PATHS = 2**22, 2**15, 2**18
# What a noisy boundary loses adds up over the dates, so an average's smaller fit is for this many at most.
_FEW_DATES = 64
# A contract's work is counted in normals. The rules and hedge of a date, and a bond, cost this many.
_NORMALS_IN_A_DATE, _NORMALS_IN_A_BOND = 8, 2
# Some seconds on a core. Several factors leave the hedge and the Sobol points more noise, so they get more.
_CONTRACT_WORK, _MORE_FOR_SEVERAL_FACTORS = 2**27, 4
_FEWEST_CONTRACT_PATHS, _MOST_CONTRACT_PATHS = 2**15, 2**20
# A date's network starts from the next date's, and in continuous time the two are close.
_TRAINING_STEPS, _TRAINING_STEPS_IF_CONTINUOUS = 256, 64


@jax.tree_util.register_static
@dataclasses.dataclass(frozen=True)
class Shape:
    """What is known of a contract and model before any path is drawn."""

    dates: int
    steps: int
    continuous: bool
    has_calendars: bool
    factors: int
    variables: int
    detail: int
    shocks: int
    amounts: int
    has_european: bool
    jumps: bool
    searches_jumps: bool
    settles: bool
    is_contract: bool
    rights: int
    regimes: int
    work: int
    work_of_a_row: int

    @classmethod
    def of(cls, trade: Trade, model: Model, method: Method, grids: Grids | None = None) -> "Shape":
        return _shape.eval_shape(trade, model, grids or grids_of(trade, method.steps), method.control)

    @classmethod
    def of_sample(cls, trade: Trade, timeline: Timeline, sample: Sample, model: Model | None) -> "Shape":
        dates, factors = len(timeline.date_times) - 1, 0 if model is None else model.factors(timeline.steps)
        of_a_step = factors + optional(model, ModelExtras, "step_cost")
        of_bonds = _NORMALS_IN_A_BOND * sum(
            x.bonds_read for x in trade.parts().values() if isinstance(x, Part)
        )
        return cls(
            dates=dates,
            steps=timeline.steps,
            continuous=timeline.grids.continuous,
            has_calendars=bool(timeline.calendar_sizes),
            factors=factors,
            variables=len(sample.state.variables),
            detail=0 if sample.state.detail is None else sample.state.detail.shape[1],
            shocks=len(sample.shocks),
            amounts=sum(clause.amount.shape[-1] > 1 for clause in sample.clauses),
            has_european=sample.european is not None,
            jumps=bool(sample.triggers),
            searches_jumps=any(trigger.locate for trigger in sample.triggers),
            settles=any_part(trade, "settles"),
            is_contract=isinstance(trade, Contract),
            rights=sum(bool(clause.side) for clause in sample.clauses),
            regimes=len(sample.state.regimes),
            work=timeline.steps * of_a_step + len(timeline.times) * of_bonds + dates * _NORMALS_IN_A_DATE,
            work_of_a_row=of_a_step + of_bonds,
        )

    def with_more(self, dates: int, rows: int) -> "Shape":
        """That of a trade of the same kind with so many more dates, and rows in all."""
        more_work = rows * self.work_of_a_row + dates * _NORMALS_IN_A_DATE
        return dataclasses.replace(
            self, dates=self.dates + dates, steps=self.steps + rows, work=self.work + more_work
        )

    @property
    def bytes_per_path(self) -> int:
        """Memory that the backward pass holds for each path."""
        # Besides these: the level, the European value and the growth of the deflator.
        columns = self.variables + self.regimes + self.detail + self.shocks + self.amounts + 3
        return jnp.result_type(float).itemsize * (self.dates + 1) * columns


@jax.jit(static_argnums=(2, 3))
def _shape(trade: Trade, model: Model, grids: Grids, control: bool) -> Shape:
    timeline = timeline_of(trade, model, grids)
    normals = jnp.zeros((timeline.steps, timeline.factors(model), 2))
    sample = observe(trade, timeline, simulate(model, timeline, normals))
    sample = sample if control else sample.uncontrolled()
    return Shape.of_sample(trade, timeline, sample, model)


def _default_sizes(shape: Shape) -> tuple[int, int]:
    """Fitting and pricing paths that give a few basis points, by how much the controls can remove."""
    if shape.is_contract:
        return _contract_sizes(shape)
    if shape.has_european and shape.factors == 1:
        return (2**13, 2**15) if shape.continuous else (2**11, 2**14)
    if shape.detail:
        return (2**15, 2**17) if shape.continuous else (2**17, 2**20)
    if shape.searches_jumps and shape.dates <= _FEW_DATES:
        return 2**17, 2**17
    if shape.jumps:
        return 2**15, 2**17
    if shape.variables > 3 and shape.factors > 1:
        return 2**16, 2**19
    if shape.variables > 2 or shape.factors > 1:
        return 2**15, 2**17
    if shape.settles and not (shape.continuous or shape.has_calendars) and shape.dates <= _FEW_DATES:
        return 2**13, 2**16
    return 2**14, 2**16


def _contract_sizes(shape: Shape) -> tuple[int, int]:
    """As many pricing paths as a fixed amount of work buys. With many dates the hedge makes up for fewer."""
    few_dates, several = shape.dates <= _FEW_DATES, shape.detail or shape.factors > 1
    fit_paths = (2**15 if shape.rights else 2**14) * (2 if few_dates else 1) * (2 if several else 1)
    affordable = _CONTRACT_WORK * (_MORE_FOR_SEVERAL_FACTORS if several else 1) // shape.work
    return fit_paths, power_of_2(affordable, _FEWEST_CONTRACT_PATHS, _MOST_CONTRACT_PATHS)


def resolve(method: Method, shape: Shape, fewest_fit_paths: int = 0) -> Method:
    """`method` with all that it leaves open filled in."""
    fit_paths, paths = _default_sizes(shape)
    fit_paths = max(fit_paths, fewest_fit_paths, 0 if method.control else _FEWEST_UNHEDGED_FIT_PATHS)
    while fit_paths > _FEWEST_DEFAULT_FIT_PATHS and fit_paths * shape.bytes_per_path > _DEFAULT_FITTING_BYTES:
        fit_paths //= 2
    fit_paths = method.fit_paths or fit_paths
    if (needed := fit_paths * shape.bytes_per_path) > MAX_FITTING_BYTES:
        raise ValueError(
            f"fit_paths={fit_paths:,} on {shape.dates:,} dates would store {needed / 2**30:.0f} GiB, "
            f"and the limit is {MAX_FITTING_BYTES // 2**30} GiB"
        )
    training_steps = _TRAINING_STEPS_IF_CONTINUOUS if shape.continuous else _TRAINING_STEPS
    training_steps = training_steps if shape.detail and shape.rights and not method.bins else 0
    return dataclasses.replace(
        method,
        paths=method.paths or paths,
        fit_paths=fit_paths,
        plan=method.plan or plan_for(method.mesh),
        training_steps=training_steps if method.training_steps is None else method.training_steps,
    )


def for_differences(method: Method, shape: Shape) -> Method:
    """Resolved sizes that take about as long, with work moved from pricing to a small fit."""
    assert method.paths and method.fit_paths
    fit_paths = min(4 * method.fit_paths, method.paths // 2, _ENOUGH_FOR_DIFFERENCES)
    affordable = fit_paths * shape.bytes_per_path <= _DEFAULT_FITTING_BYTES
    if shape.jumps or not shape.rights or fit_paths <= method.fit_paths or not affordable:
        return method
    paths = method.paths // 2 if fit_paths > 2 * method.fit_paths else method.paths
    return dataclasses.replace(method, paths=paths, fit_paths=fit_paths)


def for_exposure(method: Method, shape: Shape) -> Method:
    """An exposure errs in proportion to the boundary, where a price errs by its square."""
    affordable = _EXPOSURE_WORK // shape.dates if shape.rights else 0
    return resolve(
        method, shape, power_of_2(affordable, _FEWEST_EXPOSURE_FIT_PATHS, _MOST_EXPOSURE_FIT_PATHS)
    )
