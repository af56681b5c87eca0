"""Sample sizes, suited to the contract."""

import dataclasses

from .._core.method import Method
from .chunking import power_of_2
from .shape import Shape

MAX_FITTING_BYTES = 8 * 2**30
_DEFAULT_FITTING_BYTES = 2**30
_FEWEST_DEFAULT_FIT_PATHS = 2**10
# With no hedge the boundary is noisy, and what that costs the price is not in its standard error.
_FEWEST_UNHEDGED_FIT_PATHS = 2**18
# A difference of refitted gradients has its noise from the fits, unless they have about this many paths.
_ENOUGH_FOR_DIFFERENCES = 2**14
# For an exposure, a trade with rights is fitted on this many paths times dates.
_EXPOSURE_WORK, _FEWEST_EXPOSURE_FIT_PATHS, _MOST_EXPOSURE_FIT_PATHS = 2**22, 2**15, 2**18
# What a noisy boundary loses adds up over the dates, and so does the cost of a path.
_FEW_DATES, _VERY_FEW_DATES = 64, 16
# Enough for a few basis points on one smooth factor.
_FIT_PATHS, _PATHS = 2**14, 2**16
# Some seconds on a core. Several factors leave the hedge and the Sobol points more noise, so they get more.
_WORK, _MORE_FOR_SEVERAL_FACTORS = 2**27, 4
_FEWEST_BOUGHT, _MOST_BOUGHT = 2**15, 2**20
# For choices, in readings of a state on a path. Its regression costs as much as a few of those.
_TABLE_WORK, _REGRESSION = 2**29, 4
_FEWEST_TABLE_PATHS, _MOST_TABLE_PATHS, _FEWEST_PATHS_WITH_CHOICES = 2**11, 2**15, 2**13
# Under this effort a rule's fit shrinks too. No size goes below so many paths.
_LEAST_FULL_FIT, _FEWEST_WITH_LITTLE_EFFORT = 1 / 4, 2**12
_BRIEF_WORK = 3 * 2**24
_TRAINING_STEPS = 256


def _default_sizes(shape: Shape) -> tuple[int, int]:
    """Fitting and pricing paths. Each trait of a contract doubles or halves them, by the noise it brings."""
    several_factors = shape.factors > 1 or shape.detail > 0
    has_many_terms = shape.detail > 0 or shape.searches_jumps or shape.has_drawdown or not shape.is_plain
    is_rough = has_many_terms or several_factors or shape.jumps or shape.variables > 2
    is_controlled = shape.has_european and not is_rough
    few_dates = shape.dates <= _FEW_DATES and not shape.continuous
    doublings = [
        # The European value takes away most of the noise,
        (is_controlled, -3, -2),
        # but less where the grids are extrapolated, or the hedge is seldom rebalanced.
        (is_controlled and (shape.continuous or 1 < shape.dates <= _VERY_FEW_DATES), 2, 1),
        # An average that settles has a boundary that is easy to fit.
        (shape.settles and few_dates and not (is_rough or shape.has_calendars), -1, 0),
        # A hedge in one smooth factor leaves more of anything else.
        (is_rough, 1, 1),
        # A spline or a network needs more paths for its coefficients, and gets them where they are cheap.
        (has_many_terms and few_dates, 1, 0),
        (has_many_terms and several_factors, 1, 0),
        # Sobol points and the hedge both gain least in many dimensions.
        (several_factors and shape.variables > 3 and not has_many_terms, 1, 2),
        (shape.detail > 0 and not shape.continuous, 0, 3),
    ]
    fit_paths = int(_FIT_PATHS * 2 ** sum(fit for holds, fit, _ in doublings if holds))
    paths = int(_PATHS * 2 ** sum(price for holds, _, price in doublings if holds))
    if not shape.is_plain:
        # Term sheets differ too much in cost for one size, so each gets the paths that a fixed work buys.
        affordable = _WORK * (_MORE_FOR_SEVERAL_FACTORS if several_factors else 1) // shape.work
        paths = power_of_2(affordable, _FEWEST_BOUGHT, _MOST_BOUGHT)
    # With no rights only the hedge is fitted, and one that is a little off costs only variance.
    return fit_paths if shape.rights else _FIT_PATHS, paths


def _sizes_for_choices(shape: Shape) -> tuple[int, int]:
    """A fitting path carries every state, and a pricing path only its own."""
    work = _TABLE_WORK * (_MORE_FOR_SEVERAL_FACTORS if shape.variables > 1 else 1)
    of_a_fitting_path = shape.dates * shape.states * (shape.readings + _REGRESSION)
    fit_paths = power_of_2(work // of_a_fitting_path, _FEWEST_TABLE_PATHS, _MOST_TABLE_PATHS)
    return fit_paths, power_of_2(_WORK // shape.work, _FEWEST_PATHS_WITH_CHOICES, _MOST_BOUGHT)


def _training_steps(shape: Shape) -> int:
    if not (shape.detail and shape.rights):
        return 0
    # Where the regression has a variable for each asset, the network has less to learn.
    return _TRAINING_STEPS // 2 if shape.detail <= shape.variables else _TRAINING_STEPS


def _with_effort(effort: float, shape: Shape, fit_paths: int, paths: int) -> tuple[int, int]:
    of_the_fit = min(effort / _LEAST_FULL_FIT, 1.0) if shape.has_decisions and effort < 1 else effort

    def scaled(size: int, factor: float) -> int:
        return power_of_2(int(size * factor), min(size, _FEWEST_WITH_LITTLE_EFFORT), 2**30)

    return scaled(fit_paths, of_the_fit), scaled(paths, effort)


def resolve(method: Method, shape: Shape, fewest_fit_paths: int = 0) -> Method:
    """`method` with every size that it leaves open filled in."""
    fit_paths, paths = _sizes_for_choices(shape) if shape.states else _default_sizes(shape)
    fit_paths, paths = _with_effort(method.effort, shape, fit_paths, paths)
    fit_paths = max(fit_paths, fewest_fit_paths, 0 if method.control else _FEWEST_UNHEDGED_FIT_PATHS)
    while fit_paths > _FEWEST_DEFAULT_FIT_PATHS and fit_paths * shape.bytes_per_path > _DEFAULT_FITTING_BYTES:
        fit_paths //= 2
    fit_paths = method.fit_paths or fit_paths
    if (needed := fit_paths * shape.bytes_per_path) > MAX_FITTING_BYTES:
        raise ValueError(
            f"fit_paths={fit_paths:,} on {shape.dates:,} dates would store {needed / 2**30:.0f} GiB, "
            f"and the limit is {MAX_FITTING_BYTES // 2**30} GiB"
        )
    training_steps = 0 if method.bins else _training_steps(shape)
    return dataclasses.replace(
        method,
        paths=method.paths or paths,
        fit_paths=fit_paths,
        effort=1.0,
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


def is_brief(method: Method, shape: Shape) -> bool:
    """Whether a price takes about a tenth of a second or less."""
    sizes = resolve(method, shape)
    assert sizes.paths and sizes.fit_paths
    return (sizes.paths + sizes.fit_paths) * shape.work <= _BRIEF_WORK
