"""The spread of a contract's variable over time."""

import numpy as np
from jax import Array
from matplotlib.axes import Axes

from .._contracts.expressions.variable import Variable
from .._core.checks import require_count
from .._exercise.boundary import Boundary
from .._lowering.resolved import Trade
from .._models.cross_asset.model import AnyModel
from ._scene import CHUNK, Scene
from ._style import HOLD, NEUTRAL, as_text, axes_or_new

# The percentage of the paths in each band.
_BANDS = (90, 50)


def fan(
    key: Array,
    option: Trade,
    model: AnyModel,
    boundary: Boundary,
    *,
    variable: Variable | str | None = None,
    count: int = 10,
    ax: Axes | None = None,
) -> Axes:
    """Draw a variable at the end of each date: its mean, two bands, and `count` of its paths.

    They are of the paths that reach the date. `variable` is by default the first that the contract mentions.

    >>> import jamc
    >>> def draw_inventory(key, storage, model):
    ...     boundary = jamc.fit_boundary(key, storage, model)
    ...     jamc.plot.fan(key, storage, model, boundary, variable="held").figure.savefig("held.png")
    """
    require_count("count", count, 0, CHUNK)
    scene = Scene(key, option, model, boundary)
    name, ax, ends = scene.variable(variable), axes_or_new(ax), scene.course.end
    times = scene.times[: ends.max() + 1]
    is_reached = np.arange(len(times))[:, None] <= ends
    values = np.where(is_reached, scene.course.variables[name][: len(times)], np.nan)
    for share in _BANDS:
        low, high = np.nanpercentile(values, [50 - share / 2, 50 + share / 2], axis=1)
        ax.fill_between(
            times,
            low,
            high,
            step="post",
            color=HOLD,
            alpha=(110 - share) / 150,
            lw=0,
            label=f"{share}% of paths",
        )
    ax.plot(times, values[:, :count], color=NEUTRAL, lw=0.6, drawstyle="steps-post")
    ax.plot(times, np.nanmean(values, axis=1), color="black", label="mean")
    ax.set(xlabel="time, years", ylabel=as_text(name))
    ax.legend(loc="upper left", fontsize="small")
    return ax
