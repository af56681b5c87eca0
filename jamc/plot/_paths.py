"""The boundary over time, with sample paths."""

import numpy as np
from jax import Array
from matplotlib.axes import Axes
from numpy.typing import NDArray

from .._boundary.boundary import Boundary
from .._checks import require_count
from .._contracts.trade import Trade
from .._models.market import Model
from ._scene import CHUNK, Scene
from ._style import EXERCISE, HOLD, NEUTRAL, axes_or_new


def paths(
    key: Array, option: Trade, model: Model, boundary: Boundary, *, count: int = 30, ax: Axes | None = None
) -> Axes:
    """Draw the boundary over time, and `count` paths of what the payoff observes up to where each stops.

    The boundary is drawn, and the exercise region shaded, where that observable is the only state.
    Otherwise no one curve is the boundary: the stops are marked, and `region` shows the rule at a date.
    """
    require_count("count", count, 0, CHUNK)
    scene = Scene(key, option, model, boundary)
    course, ax = scene.course(), axes_or_new(ax)
    end, paid, knocked_out = course.end[:count], course.paid[:count], course.knocked_out[:count]
    early = paid & (end < len(scene.times) - 1)
    for path, last in enumerate(end):
        colour = EXERCISE if early[path] else HOLD if paid[path] else NEUTRAL
        ax.plot(scene.times[: last + 1], course.level[: last + 1, path], color=colour, lw=0.7, alpha=0.55)
    times, levels = scene.times[end], course.level[end, np.arange(count)]
    for label, chosen, colour, marker in (
        ("exercised early", early, EXERCISE, "o"),
        ("paid at maturity", paid & ~early, HOLD, "o"),
        ("expired", ~paid & ~knocked_out, NEUTRAL, "."),
        ("knocked out", knocked_out, "black", "x"),
    ):
        if chosen.any():
            ax.scatter(
                times[chosen], levels[chosen], s=22, color=colour, marker=marker, label=label, zorder=3
            )
    if scene.one_dimensional:
        _draw_boundary(ax, scene)
    ax.set(xlabel="time, years", ylabel=scene.level_name)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", fontsize="small")
    return ax


def _draw_boundary(ax: Axes, scene: Scene) -> None:
    course, lower, upper = scene.course(), scene.lower, scene.upper
    low, middle, high = np.transpose(list(map(_widest_hold, course.level, course.exercises)))
    # The extent of a region in two pieces, like a straddle's, spans the held paths between them.
    split = (lower < middle) & (middle < upper)
    low, high, lower, upper = np.where([split, split, ~split, ~split], [low, high, lower, upper], np.nan)
    edges = [np.where(np.isfinite(edge), edge, np.nan) for edge in (low, high, lower, upper)]
    for number, edge in enumerate(edge for edge in edges if np.isfinite(edge).any()):
        # Markers keep the edge visible on a date that has no neighbour to be joined to.
        ax.plot(scene.times, edge, marker=".", ms=2, color="black", label=None if number else "boundary")
    limits = ax.get_ylim()
    for bottom, top in ((lower, upper), (-np.inf, low), (high, np.inf)):
        if np.any(bottom < top):
            ax.fill_between(
                scene.times, np.clip(bottom, *limits), np.clip(top, *limits), color=EXERCISE, alpha=0.12, lw=0
            )
    ax.set_ylim(limits)


def _widest_hold(level: NDArray[np.floating], exercises: NDArray[np.bool_]) -> tuple[float, float, float]:
    """The lower edge, middle and upper edge of the longest run of held paths; NaN where the sample ends."""
    order = np.argsort(level)
    ranked = np.concatenate([[np.nan], level[order], [np.nan]])
    breaks = np.flatnonzero(np.concatenate([[True], exercises[order], [True]]))
    longest = np.argmax(np.diff(breaks))
    below, above = breaks[longest : longest + 2]
    middle = ranked[(below + above) // 2] if above - below > 1 else np.nan
    return ranked[below : below + 2].mean(), middle, ranked[above - 1 : above + 1].mean()
