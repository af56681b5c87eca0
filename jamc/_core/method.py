"""Numerical settings."""

import dataclasses
import numbers
from typing import Any, Literal

import jax

from .checks import require_count
from .pytree import all_static

# Standard errors come from the spread of this many independent samples.
REPLICATES = 16


@all_static
@dataclasses.dataclass(frozen=True, kw_only=True)
class Method:
    """How to simulate and where to look for the boundary. The defaults are the accurate, fast path.

    Attributes:
        paths: Size of the pricing sample, rounded up to a multiple of 16. `None` suits it to the contract.
        fit_paths: Size of the sample that the boundary is fitted on, likewise.
        effort: A factor on those of the two sizes that are left open, rounded down to a power of 2. A
            rule's fit shrinks only under a quarter, since what a poor rule loses is in no standard error.
        steps: Exercise dates on the finest of the grids that stand for `American`; a multiple of 16.
        sampler: "sobol" for scrambled Sobol points through a Brownian bridge, or "random".
        control: Subtract the European value at the stopping time, where it is known, and a fitted hedge.
        importance_sampling: Drift the paths towards where the contract pays.
        search: Where O_t^N is maximised: on a "smoothed" grid, on a refined "grid" (the paper's 3b),
            or "exact"ly over the sampled points (3a). "regression" makes no search and leaves the
            boundary where the regression puts it, as Longstaff and Schwartz do.
        early_dates: "flashlight" spreads half the fitting paths at the first date (7b); "cutoff" bars
            exercise before the date where the boundary leaves the sample (7a).
        bins: Search along the payoff within this many bins of the spot, as the paper does.
            `None` searches along a fitted coordinate.
        training_steps: Optimiser steps for the network that refines the fitted coordinate, on each date
            that trains it. `None` trains one only where several assets call for it; 0 never does.
        mesh: Devices to spread the pricing paths over.
        plan: How the work is laid out: for a "cpu" in small chunks, or for an "accelerator" in wide ones.
            Sobol paths are the same under both. `None` suits it to the mesh, or to JAX's default device.
            An export for another kind of device must name it, and warns if it does not.

    >>> import jamc
    >>> quick, plain = jamc.Method(effort=0.25), jamc.Method.paper()
    >>> plain.paths, plain.sampler, plain.control
    (100000, 'random', False)
    """

    paths: int | None = None
    fit_paths: int | None = None
    effort: float = 1.0
    steps: int | None = None
    sampler: Literal["sobol", "random"] = "sobol"
    control: bool = True
    importance_sampling: bool = True
    search: Literal["smoothed", "grid", "exact", "regression"] = "smoothed"
    early_dates: Literal["flashlight", "cutoff"] = "flashlight"
    bins: int | None = None
    training_steps: int | None = None
    mesh: jax.sharding.Mesh | None = None
    plan: Literal["cpu", "accelerator"] | None = None

    def __post_init__(self) -> None:
        for field, limits in _LIMITS.items():
            if (size := getattr(self, field)) is not None:
                require_count(field, size, *limits)
        if isinstance(self.effort, bool) or not (
            isinstance(self.effort, numbers.Real) and 0 < self.effort <= 1024
        ):
            raise ValueError(f"effort must be a number over 0 and up to 1,024, got {self.effort!r}")
        for field, choices in _CHOICES.items():
            if (choice := getattr(self, field)) not in choices:
                raise ValueError(f"{field} must be one of {choices}, got {choice!r}")
        if self.steps and self.steps % 16:
            raise ValueError(f"steps must be a multiple of 16, got {self.steps}")
        if self.bins and self.search == "regression":
            raise ValueError("bins take the place of the regression, so they need a search")
        if self.bins and self.training_steps:
            raise ValueError("training_steps refines the fitted coordinate, which bins replaces")
        if not isinstance(self.mesh, jax.sharding.Mesh | None):
            raise ValueError(f"mesh must be a jax.sharding.Mesh, got {self.mesh!r}")

    @property
    def _is_wide(self) -> bool:
        """Whether its plan is an accelerator's, by choice or by the device."""
        return (self.plan or plan_for(self.mesh)) == "accelerator"

    @classmethod
    def paper(cls, **changes: Any) -> "Method":
        """Sorge's plain algorithm on 100,000 paths. Pass `bins=20` for his path-dependent options."""
        plain: dict[str, Any] = {
            "paths": 100_000,
            "fit_paths": 100_000,
            "sampler": "random",
            "control": False,
            "importance_sampling": False,
            "search": "grid",
            "bins": 1,
        }
        return cls(**plain | changes)


_LIMITS = {
    "paths": (REPLICATES, 2**30),
    "fit_paths": (2 * REPLICATES, 2**24),
    "steps": (32, 4096),
    "bins": (1, 256),
    "training_steps": (0, 100_000),
}
_CHOICES = {
    "sampler": ("sobol", "random"),
    "control": (True, False),
    "importance_sampling": (True, False),
    "search": ("smoothed", "grid", "exact", "regression"),
    "early_dates": ("flashlight", "cutoff"),
    "plan": ("cpu", "accelerator", None),
}


def plan_for(mesh: jax.sharding.Mesh | None) -> Literal["cpu", "accelerator"]:
    device = jax.config.values["jax_default_device"] if mesh is None else mesh.devices.flat[0]
    return plan_of_platform(getattr(device, "platform", device) or jax.default_backend())


def plan_of_platform(platform: str) -> Literal["cpu", "accelerator"]:
    return "cpu" if platform == "cpu" else "accelerator"


def checked_method(method: Any) -> Method:
    if not isinstance(method, Method | None):
        raise ValueError(f"method must be a Method, got {method!r}")
    return method or Method()
