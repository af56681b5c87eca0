"""A frozen boundary, and samples as its rules expect to see them."""

from typing import NamedTuple

import jax
from jax import Array

from .._boundary.basis import Family
from .._boundary.boundary import Boundary, grids_under
from .._boundary.rule import Policy
from .._method import Method
from .._simulation.paths import simulate
from .._simulation.sample import Sample, observe
from .._simulation.timeline import Timeline, timeline_of
from .inputs import Inputs


class Pricer(NamedTuple):
    boundary: Boundary
    method: Method

    def timeline(self, inputs: Inputs) -> Timeline:
        return timeline_of(inputs.option, inputs.model, grids_under(self.boundary, inputs.option), inputs.now)

    def policies(self, grid: Array | int) -> Policy:
        return jax.tree.map(lambda by_grid: by_grid[grid], self.boundary._policies)

    def sample(self, inputs: Inputs, timeline: Timeline, normals: Array, grid: Array | int = 0) -> Sample:
        tilt = self.boundary._tilt if self.method.importance_sampling else None
        sample = observe(inputs.option, timeline, simulate(inputs.model, timeline, normals, tilt), grid)
        if self.boundary._policies.basis.family == Family.PREMIUM:
            return sample
        return sample._replace(state=sample.state._replace(european=None))
