"""The exercise region at one date."""

from jax import Array
from matplotlib.axes import Axes

from .._exercise.boundary import Boundary
from .._lowering.resolved import Trade
from .._models.cross_asset.model import AnyModel
from ._scene import Scene
from ._style import EXERCISE, HOLD, NEUTRAL, PARTIES, axes_or_new


def region(
    key: Array,
    option: Trade,
    model: AnyModel,
    boundary: Boundary,
    *,
    time: float,
    count: int = 8192,
    ax: Axes | None = None,
) -> Axes:
    """Draw `count` paths at the exercise date nearest `time`, coloured by what the rules do there.

    The plane is that of the spot and the payoff's other observable, such as an average or a count. With
    several assets it is that of the first two; with neither, that of the spot and the model's own state.

    >>> import jamc
    >>> def draw_region(key, asian, model):
    ...     boundary = jamc.fit_boundary(key, asian, model)
    ...     jamc.plot.region(key, asian, model, boundary, time=0.5).figure.savefig("region.png")
    """
    scene = Scene(key, option, model, boundary)
    scene.refuse_choices("region")
    if scene.one_dimensional:
        raise ValueError(
            f"region needs two states, and here the {scene.level_name} is the only one; use paths"
        )
    date, right = scene.right_nearest(time)
    points, ax = scene.slice(date, right, count), axes_or_new(ax)
    (x, y), pays, held = points.plane, points.amount > 0, points.chooser == 0
    if scene.is_contract:
        groups = [("goes on", held, HOLD)]
        groups += [(f"{party} ends it", points.chooser == side, c) for side, (party, c) in PARTIES.items()]
    else:
        groups = [
            ("pays nothing", ~pays, NEUTRAL),
            ("hold", pays & held, HOLD),
            ("exercise", ~held, EXERCISE),
        ]
    for label, chosen, colour in groups:
        if chosen.any():
            ax.scatter(x[chosen], y[chosen], s=5, lw=0, alpha=0.6, color=colour, label=label, rasterized=True)
    ax.set(xlabel=scene.plane_names[0], ylabel=scene.plane_names[1], title=f"t = {scene.times[date]:.3g}")
    ax.legend(loc="upper left", fontsize="small", markerscale=3)
    return ax
