"""The value of a contract under a frozen boundary, and its derivatives, for each replicate."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from .._boundary.fit import fit
from .._method import REPLICATES
from .._numerics import frozen
from .._sampling import lattice
from .._sampling.stream import Streams
from .._simulation.chunking import Chunking, open_streams
from .chunk import Chunk, Purpose
from .controls import known_european, with_best_controls
from .guide import Guide
from .inputs import Inputs, spot_index, spot_of, with_spot
from .pricer import Pricer
from .pricing_equation import Equation
from .results import Tally
from .roots import UNIFORMS
from .spot_bump import Bump
from .step_bias import step_bias
from .sums import sum_by_replicate

# With several assets each column of gamma has its share of the paths, but no fewer than this.
_FEWEST_GAMMA_PATHS = 2**14
# Enough to size a bump or an allowance to within a tenth.
_PILOT_PATHS = 256
_NORMALS, _UNIFORMS, _PILOT = range(3)


class Risk(NamedTuple):
    """Values and derivatives, for each replicate.

    Attributes:
        gamma: A difference of deltas. It is zero where the pricing equation gives a better one.
        grain: What one path adds to it, if the bump changes that path's delta by 1.
    """

    tally: Tally
    gradient: Inputs
    gamma: Array | None
    grain: Array | None = None


class Estimator(NamedTuple):
    """One pricing sample. Every result has the replicates on its first axis.

    Derivatives for `Purpose.ERRORS` have a second axis, and their spread over the replicates includes the
    boundary's own error.

    Attributes:
        fitting: The key that the boundary was fitted with, or `None` if the user gave it.
    """

    key: Array
    pricer: Pricer
    fitting: Array | None = None

    def values(self, inputs: Inputs) -> Tally:
        inputs = self.pricer.tabulated(inputs)
        return self._finished(
            inputs, self._summed(inputs, lambda chunk: chunk.value(inputs, Purpose.VALUE)[1])
        )

    def slopes(self, inputs: Inputs, purpose: Purpose = Purpose.SLOPES) -> tuple[Tally, Inputs]:
        """The values and their gradients."""
        tally, gradient = self._slopes_at(inputs, purpose)
        return self._finished(inputs, tally), gradient

    def curvature(self, inputs: Inputs, wanted: list[int]) -> list[Array]:
        """The derivative, in each spot along a new last axis, of the gradient in each `wanted` leaf."""
        inputs = self.pricer.tabulated(inputs)
        return self._bumped(inputs, wanted, self._bump(inputs), Purpose.SLOPES)

    def risk(self, inputs: Inputs) -> Risk:
        """The values, and with errors their gradients and their curvature in the spot, if there is one."""
        if (index := spot_index(inputs)) is None:
            return Risk(*self.slopes(inputs, Purpose.ERRORS), None)
        centre = self.pricer.tabulated(inputs)
        bump, equation = self._bump(centre), Equation.of(self.pricer, inputs)

        def visit(chunk: Chunk) -> Risk:
            if equation is not None or chunk.itineraries is not None:
                return _risk_in_turn(inputs, bump, equation is None or ~equation.usable, chunk)
            # Side by side they share all of the paths that does not depend on the spot.
            (gamma,) = _curvature(inputs, [index], bump, jnp.ones(()), Purpose.ERRORS, chunk)
            tally, gradient = _slopes(inputs, Purpose.ERRORS, chunk)
            return Risk(tally, gradient, gamma)

        if spot_of(inputs).ndim:
            (gamma,) = self._bumped(centre, [index], bump, Purpose.ERRORS)
            risk = Risk(*self._slopes_at(inputs, Purpose.ERRORS), gamma)
        elif centre.tables is not None:
            spots = bump.around(spot_of(inputs))
            risk = _risk_from(self._slopes_by_spot(centre, spots, Purpose.ERRORS), spots, bump)
        else:
            risk = self._summed(inputs, visit)
        return risk._replace(tally=self._finished(inputs, risk.tally), grain=self._grain(inputs, bump))

    def _refitted(self, inputs: Inputs) -> Pricer:
        """With the boundary that the same fitting paths give at `inputs`, unless it is the user's."""
        boundary, method = self.pricer
        if self.fitting is None or not self.pricer.shape(inputs).rights:
            return self.pricer
        return Pricer(
            fit(self.fitting, inputs.trade, inputs.model, boundary.status, method, boundary._tilt), method
        )

    def _slopes_at(
        self, inputs: Inputs, purpose: Purpose, centre: Inputs | None = None, thinning: int = 1
    ) -> tuple[Tally, Inputs]:
        """If a `centre` is given, the paths are prepared there, and the boundary follows `inputs`."""
        pricer = self.pricer if centre is None else self._refitted(inputs)
        tabulated, pull_back = jax.vjp(self.pricer.tabulated, inputs._replace(tables=None))

        def through_tables(found: tuple[Tally, Inputs]) -> tuple[Tally, Inputs]:
            tally, gradient = found
            if gradient.tables is not None:
                (gradient,) = (jax.vmap(pull_back) if purpose is Purpose.ERRORS else pull_back)(gradient)
            return tally, gradient

        def visit(chunk: Chunk) -> tuple[Tally, Inputs]:
            return _slopes(tabulated, purpose, chunk._replace(pricer=pricer))

        return self._summed(centre or tabulated, visit, thinning, through_tables)

    def _slopes_by_spot(self, centre: Inputs, spots: Array, purpose: Purpose) -> tuple[Tally, Inputs]:
        """A model's tables may move with the spot, and so may its boundary. Each spot has its own pass."""
        thinning = spot_of(centre).size
        return lax.map(
            lambda spot: self._slopes_at(with_spot(centre, spot), purpose, centre, thinning), spots
        )

    def _bumped(self, inputs: Inputs, wanted: list[int], bump: Bump, purpose: Purpose) -> list[Array]:
        def by_asset(direction: Array) -> list[Array]:
            if inputs.tables is None:
                function = functools.partial(_curvature, inputs, wanted, bump, direction, purpose)
                return self._summed(inputs, function, thinning=bump.size.size)
            sides = bump.around(spot_of(inputs), direction)[1:]
            gradients = jax.tree.leaves(self._slopes_by_spot(inputs, sides, purpose)[1])
            return [bump.curvature(gradients[i], sides, direction) for i in wanted]

        directions = jnp.eye(bump.size.size).reshape(-1, *bump.size.shape)
        return [jnp.moveaxis(rows, 0, -1) for rows in lax.map(by_asset, directions)]

    def _finished(self, inputs: Inputs, tally: Tally) -> Tally:
        """With the controls that need all the replicates, and the bias of the model's steps."""
        known = known_european(inputs, self.pricer.timeline(inputs))
        jumps = self.pricer.shape(inputs).jumps
        if self.pricer.method.control and (known or jumps):
            tally = with_best_controls(tally, known)
        bias = step_bias(self.pricer, inputs, lambda: self._pilot(inputs))
        if bias is None:
            return tally
        so_far = tally.step_error.mean()
        return tally._replace(
            step_error=tally.step_error + jnp.copysign(jnp.hypot(so_far, bias), so_far) - so_far
        )

    def _bump(self, inputs: Inputs) -> Bump:
        return Bump.of(self.pricer, frozen(inputs), self._pilot(inputs))

    def _pilot(self, inputs: Inputs) -> Array:
        return self._streams(inputs, 1)[0].normals(0, 0)[..., :_PILOT_PATHS]

    def _grain(self, inputs: Inputs, bump: Bump) -> Array:
        _, chunking = self._streams(inputs, bump.size.size)
        return jnp.where(bump.certain, 0.0, 1 / (2 * bump.size * REPLICATES * chunking.paths))

    def _streams(self, inputs: Inputs, thinning: int) -> tuple[Streams, Chunking]:
        inputs, method = frozen(inputs), self.pricer.method
        paths = method.paths and max(method.paths // thinning, min(method.paths, _FEWEST_GAMMA_PATHS))
        return open_streams(
            jax.random.fold_in(self.key, _NORMALS),
            inputs.model,
            self.pricer.timeline(inputs),
            paths,
            method.sampler,
        )

    def _summed(
        self,
        inputs: Inputs,
        function: Callable[[Chunk], Any],
        thinning: int = 1,
        finish: Callable[[Any], Any] = lambda total: total,
    ) -> Any:
        """Sum `function` over the chunks of the sample, or of one part in `thinning`."""
        streams, chunking = self._streams(inputs, thinning)
        shifts = lattice.shifts(jax.random.fold_in(self.key, _UNIFORMS), REPLICATES, UNIFORMS)

        guide = None
        if self.pricer.shape(inputs).jumps:
            pilot = streams.reseeded(jax.random.fold_in(self.key, _PILOT)).normals(0, 0)
            guide = Guide.of(self.pricer, frozen(inputs), pilot)

        with_european = known_european(inputs, self.pricer.timeline(inputs)) is not None

        def visit(replicate: Array, number: Array) -> Any:
            normals, shares = streams.normals(replicate, number), chunking.shares(number)
            chunk = Chunk(self.pricer, replicate, normals, shares, guide, with_european)
            return function(
                chunk.prepared(inputs, lattice.uniforms(shifts[replicate], chunking.indices(number)))
            )

        return sum_by_replicate(visit, chunking.chunks, self.pricer.method.mesh, finish)


def _slopes(inputs: Inputs, purpose: Purpose, chunk: Chunk) -> tuple[Tally, Inputs]:
    gradient, tally = jax.jacrev(chunk.value, has_aux=True)(inputs, purpose)
    return tally, gradient


def _curvature(
    inputs: Inputs, wanted: list[int], bump: Bump, direction: Array, purpose: Purpose, chunk: Chunk
) -> list[Array]:
    """A central difference of gradients on common paths, which stop afresh on each side.

    Differentiating a pathwise gradient again would hold the stopping dates and miss most of gamma.
    """
    sides = bump.around(spot_of(inputs), direction)[1:]

    def gradient(spot: Array) -> list[Array]:
        leaves, structure = jax.tree.flatten(with_spot(inputs, spot))

        def value(chosen: list[Array]) -> Array:
            merged = dict(enumerate(leaves)) | dict(zip(wanted, chosen, strict=True))
            return chunk.value(jax.tree.unflatten(structure, merged.values()), purpose)[0]

        # Forward mode visits only the date where a path ends; reverse mode is for many inputs.
        jacobian = jax.jacfwd if sum(leaves[i].size for i in wanted) == 1 else jax.jacrev
        return jacobian(value)([leaves[i] for i in wanted])

    return [bump.curvature(slopes, sides, direction) for slopes in jax.vmap(gradient)(sides)]


def _risk_in_turn(inputs: Inputs, bump: Bump, with_gamma: Array | bool, chunk: Chunk) -> Risk:
    """One program for the spot and, if need be, for either side of it. It compiles in half the time."""
    spots = bump.around(spot_of(inputs))
    at_spot = jax.jit(lambda spot: _slopes(with_spot(inputs, spot), Purpose.ERRORS, chunk))

    def visit(turn: Array, found: Any) -> Any:
        return jax.tree.map(lambda by_turn, new: by_turn.at[turn].set(new), found, at_spot(spots[turn]))

    empty = jax.tree.map(lambda x: jnp.zeros((len(spots), *x.shape), x.dtype), at_spot.eval_shape(spots[0]))
    found = lax.fori_loop(0, jnp.where(with_gamma, len(spots), 1), visit, empty)
    return _risk_from(found, spots, bump)


def _risk_from(by_spot: tuple[Tally, Inputs], spots: Array, bump: Bump) -> Risk:
    tally, gradient = jax.tree.map(lambda x: x[0], by_spot)
    return Risk(tally, gradient, bump.curvature(spot_of(by_spot[1])[1:], spots[1:]))
