"""The paper's O_t^N at one date."""

import numpy as np
from jax import Array
from matplotlib.axes import Axes
from numpy.typing import ArrayLike, NDArray

from .._exercise.boundary import Boundary
from .._lowering.resolved import Trade
from .._models.cross_asset.model import AnyModel
from ._scene import Scene
from ._style import EXERCISE, axes_or_new

_POINTS = 200
# O_t^N falls steeply among the held paths, and showing more of them would flatten its peak.
_HELD_PER_EXERCISED = 0.5


def objective(
    key: Array,
    option: Trade,
    model: AnyModel,
    boundary: Boundary,
    *,
    time: float,
    count: int = 32768,
    thresholds: ArrayLike | None = None,
    ax: Axes | None = None,
    clause: int | None = None,
) -> Axes:
    """Draw O_t^N: the mean payoff of `count` fresh paths as one date's boundary moves and later ones stay.

    The date is the exercise date before maturity nearest `time`, and payoffs are in its money. They have
    the controls that `boundary` was fitted with, so under `Method.paper()` they are the paper's own.

    Args:
        thresholds: Where to try the boundary; by default, around the fitted one. They are levels where
            the boundary is one critical price, and otherwise the gain over the fitted rule's value of
            holding that exercise must bring, so that the fitted boundary is at zero.
        clause: Which right of a `Contract` to move; by default the last one on the date. The issuer's
            boundary is at the minimum.

    >>> import jamc
    >>> def draw_objective(key, option, model):
    ...     boundary = jamc.fit_boundary(key, option, model)
    ...     jamc.plot.objective(key, option, model, boundary, time=0.5).figure.savefig("objective.png")
    """
    scene = Scene(key, option, model, boundary)
    scene.refuse_choices("objective")
    date, right = scene.right_nearest(time, clause, before_maturity=True)
    points, side = scene.slice(date, right, count), scene.sides[right]
    # Paths are exercised where sign * coordinate exceeds sign * threshold.
    if scene.one_dimensional and not scene.is_contract and np.isfinite(scene.edge[date]):
        coordinate, fitted, xlabel = points.level, scene.edge[date], f"trial boundary, {scene.level_name}"
        sign = -1 if np.isfinite(scene.upper[date]) else 1
    else:
        coordinate, fitted, sign, xlabel = points.margin, 0.0, 1, "trial boundary, gain required to exercise"
    if thresholds is None:
        movable = coordinate[((points.amount > 0) | scene.is_contract) & np.isfinite(coordinate)]
        if not movable.size:
            raise ValueError(f"none of {count} paths is near exercise at time {scene.times[date]:g}")
        trials = sign * _around(sign * fitted, sign * movable)
    else:
        trials = np.asarray(thresholds, float)
        if trials.ndim != 1 or not trials.size or not np.isfinite(trials).all():
            raise ValueError(f"thresholds must be a list of finite numbers, got {thresholds!r}")
    trials = np.sort(trials)

    order = np.argsort(-sign * coordinate)
    gains = np.append(0.0, np.cumsum((points.amount - points.hold)[order], dtype=float))
    exercised = np.searchsorted(-sign * coordinate[order], -sign * trials)
    values = points.hold.mean(dtype=float) + gains[exercised] / len(order)

    ax = axes_or_new(ax)
    (curve,) = ax.plot(trials, values, label=f"{count:,} paths")
    best, extreme = np.argmax(side * values), "maximum" if side > 0 else "minimum"
    ax.plot(trials[best], values[best], "o", color=curve.get_color(), label=f"their {extreme}")
    ax.axvline(fitted, color=EXERCISE, ls="--", lw=1, label="fitted boundary")
    ax.set(xlabel=xlabel, ylabel="mean payoff, $O_t^N$", title=f"t = {scene.times[date]:.3g}")
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.legend(fontsize="small")
    return ax


def _around(fitted: float, coordinate: NDArray[np.floating]) -> NDArray[np.floating]:
    """Trials from among the held paths, through `fitted`, to the far side of the exercised ones."""
    exercised = np.mean(coordinate > fitted)
    first = max(1 - exercised - max(_HELD_PER_EXERCISED * exercised, 0.05), 0.0)
    low, high = np.quantile(coordinate, [first, 1 - 0.05 * exercised])
    return np.linspace(min(low, fitted), max(high, fitted), _POINTS)
