"""The boundary over time, with sample paths."""

from typing import NamedTuple

import numpy as np
from jax import Array
from matplotlib.axes import Axes
from numpy.typing import NDArray

from .._core.checks import require_count
from .._exercise.boundary import Boundary
from .._lowering.resolved import Trade
from .._models.cross_asset.model import AnyModel
from ._scene import CHUNK, Scene
from ._style import EXERCISE, HOLD, NEUTRAL, PARTIES, axes_or_new

# In points: about the width of the axes, and that of a bar where there are few.
_POINTS_ACROSS, _WIDEST_BAR = 450, 8.0


def paths(
    key: Array, option: Trade, model: AnyModel, boundary: Boundary, *, count: int = 30, ax: Axes | None = None
) -> Axes:
    """Draw the boundary over time, and `count` paths of what the payoff observes up to where each stops.

    The boundary is drawn, and the exercise region shaded, where that observable is the only state.
    Otherwise no one curve is the boundary: the stops are marked, and `region` shows the rule at a date.
    For a `Contract`, each date is shaded at the levels where the holder's and the issuer's rules end it.

    >>> import jamc
    >>> def draw_paths(key, option, model):
    ...     boundary = jamc.fit_boundary(key, option, model)
    ...     jamc.plot.paths(key, option, model, boundary, count=50).figure.savefig("paths.png")
    """
    require_count("count", count, 0, CHUNK)
    scene, ax = Scene(key, option, model, boundary), axes_or_new(ax)
    course, endings = scene.course, _of_contract(scene) if scene.is_contract else _of_option(scene)
    for path, last in enumerate(course.end[:count]):
        colour = next(ending.colour for ending in endings if ending.paths[path])
        ax.plot(scene.times[: last + 1], course.level[: last + 1, path], color=colour, lw=0.7, alpha=0.55)
    for label, ends_so, colour, marker in endings:
        if (chosen := np.flatnonzero(ends_so[:count])).size:
            times, levels = scene.times[course.end[chosen]], course.level[course.end[chosen], chosen]
            ax.scatter(times, levels, s=22, color=colour, marker=marker, label=label, zorder=3)
    if scene.is_contract:
        _draw_regions(ax, scene, keep_limits=count > 0)
    elif scene.one_dimensional:
        _draw_boundary(ax, scene)
    ax.set(xlabel="time, years", ylabel=scene.level_name)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(loc="upper left", fontsize="small")
    return ax


class _Ending(NamedTuple):
    label: str
    paths: NDArray[np.bool_]
    colour: str
    marker: str = "o"


def _of_option(scene: Scene) -> list[_Ending]:
    paid, knocked_out = scene.course.paid, scene.course.ended_itself
    early = paid & (scene.course.end < len(scene.times) - 1)
    return [
        _Ending("exercised early", early, EXERCISE),
        _Ending("paid at maturity", paid & ~early, HOLD),
        _Ending("expired", ~paid & ~knocked_out, NEUTRAL, "."),
        _Ending("knocked out", ~paid & knocked_out, "black", "x"),
    ]


def _of_contract(scene: Scene) -> list[_Ending]:
    course = scene.course
    chooser = course.chooser[course.end, np.arange(CHUNK)]
    return [
        *(_Ending(f"{party} ends it", chooser == side, colour) for side, (party, colour) in PARTIES.items()),
        _Ending("redeemed", (chooser == 0) & course.ended_itself, "black", "x"),
        _Ending("matured", (chooser == 0) & ~course.ended_itself, HOLD),
    ]


def _draw_regions(ax: Axes, scene: Scene, keep_limits: bool) -> None:
    """A bar on each date over every run of paths, by level, on which one party would end the contract."""
    order, limits = np.argsort(scene.course.level, axis=1), ax.get_ylim()
    level, chooser = (np.take_along_axis(x, order, 1) for x in (scene.course.level, scene.course.chooser))
    width = np.clip(_POINTS_ACROSS / max(chooser.any(axis=1).sum(), 1), 1.0, _WIDEST_BAR)
    for side, (party, colour) in PARTIES.items():
        change = np.diff(np.pad(chooser == side, ((0, 0), (1, 1))).astype(int), axis=1)
        (dates, first), (_, beyond) = np.nonzero(change > 0), np.nonzero(change < 0)
        if dates.size:
            bars = (scene.times[dates], level[dates, first], level[dates, beyond - 1])
            ax.vlines(*bars, color=colour, alpha=0.25, lw=width, label=f"{party}'s region", zorder=1)
    if keep_limits:
        ax.set_ylim(limits)


def _draw_boundary(ax: Axes, scene: Scene) -> None:
    course, lower, upper = scene.course, scene.lower, scene.upper
    low, middle, high = np.transpose(list(map(_widest_hold, course.level, course.chooser > 0)))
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
