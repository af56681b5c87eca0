"""The argmax of O_t^N along a coordinate: exercise where the coordinate exceeds a threshold.

Up to a constant, O_t^N(threshold) is the sum of the gain, exercise less hold, over the paths above
the threshold. On a grid that is a histogram followed by a running sum.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._core.kernels import extremes, histogram, totals
from .._core.method import REPLICATES, Method
from .._core.numerics import Number, matmul, safe_divide
from .._core.plan import is_wide

# The paper's search starts on a coarse grid and halves it; the smoothed one needs no refinement.
_COARSE_CELLS, _REFINEMENTS = 16, 4
_SMOOTHED_CELLS = 64
# On a grid that runs from -1 to 1: how far the smoothing kernel reaches, and where the cells grow wide.
_REACH, _OUTER = 0.5, 0.8
# The grid's ends stand for infinity. This close to one is a thousand typical gains.
_NEARLY_THE_END = 0.999
# The local quadratic's slope and bend are damped by this share of the points, and by so many more, which
# keeps a few points from being extrapolated.
_DAMPING, _SLOPE_PRIOR, _BEND_PRIOR = 1e-3, 1e-2, 1.0


class SamplePoints(NamedTuple):
    """The sampled points at one date, in `bins` groups that each get a threshold of their own."""

    coordinate: Array
    gain: Array
    eligible: Array
    bin: Array | int = 0
    bins: int = 1

    def histogram(self, position: Array, values: Array, cells: int) -> Array:
        """Sums of `values` by bin and by cell of `position`, which runs from 0 to 1."""
        cell = self.bin * cells + jnp.clip((position * cells).astype(jnp.int32), 0, cells - 1)
        counted = jnp.where(self.eligible, values, 0)
        return histogram(cell, counted, self.bins * cells).reshape(-1, cells)

    def counts_and_gains(self, position: Array, cells: int) -> tuple[Array, Array]:
        ones = jnp.ones_like(self.gain)
        if is_wide():
            return self.histogram(position, ones, cells), self.histogram(position, self.gain, cells)
        # They travel as one complex number, which halves the cost of the scatter.
        sums = self.histogram(position, lax.complex(ones, self.gain), cells)
        return sums.real, sums.imag

    def extent(self) -> tuple[Array, Array]:
        lowest, highest = extremes(self.coordinate, self.eligible)
        return jnp.where(lowest <= highest, lowest, 0.0), jnp.where(lowest <= highest, highest, 0.0)

    @property
    def exercised(self) -> Array:
        """The points above a threshold at zero."""
        return self.eligible & (self.coordinate > 0)

    def centred(self, thresholds: Array) -> "SamplePoints":
        return self._replace(coordinate=self.coordinate - thresholds[self.bin])


def _objective(gains: Array) -> Array:
    """O_t^N at every edge of the cells."""
    return jnp.append(lax.cumsum(gains, reverse=True), 0.0)


def _last_argmax(values: Array) -> Array:
    """Ties go to holding."""
    return len(values) - 1 - jnp.argmax(values[::-1])


def exact(sampled: SamplePoints) -> Array:
    """The paper's 3a: the best of the sampled points."""
    ranked = jnp.where(sampled.eligible, sampled.coordinate, -jnp.inf)
    unsorted = (
        ranked,
        jnp.where(sampled.eligible, sampled.gain, 0.0),
        jnp.broadcast_to(sampled.bin, ranked.shape),
    )
    ordered, gains, bins = lax.sort(unsorted, num_keys=1)
    edges = jnp.concatenate([jnp.full(1, -jnp.inf), ordered])
    # Paths at one point are exercised together.
    distinct = jnp.append(edges[:-1] < edges[1:], True)

    def search(one: Array) -> Array:
        best = _last_argmax(jnp.where(distinct, _objective(jnp.where(bins == one, gains, 0.0)), -jnp.inf))
        above = edges[jnp.minimum(best + 1, len(ordered))]
        below = jnp.where((bins == one) & (ordered < above), ordered, -jnp.inf).max()
        return jnp.where(best == len(ordered), jnp.inf, (below + above) / 2)

    return lax.map(search, jnp.arange(sampled.bins))


def refined_grid(sampled: SamplePoints) -> Array:
    """The paper's 3b: halve the spacing around the best grid point until a second local maximum appears."""
    cells = _COARSE_CELLS << _REFINEMENTS
    lowest, highest = sampled.extent()

    def search(gains: Array) -> Array:
        objective, stride = _objective(gains), cells // _COARSE_CELLS
        best, refining = stride * _last_argmax(objective[::stride]), jnp.array(True)
        for _ in range(_REFINEMENTS):
            stride //= 2
            sites = jnp.clip(best + stride * jnp.arange(-2, 3), 0, cells)
            slopes = jnp.diff(objective[sites])
            refining &= ~jnp.any(jnp.triu((slopes < 0)[:, None] & (slopes > 0)[None]))
            best = jnp.where(refining, sites[_last_argmax(objective[sites])], best)
        inside = lowest + (highest - lowest) * best.astype(float) / cells
        return jnp.where(best == cells, jnp.inf, jnp.where(best == 0, -jnp.inf, inside))

    return jax.vmap(search)(
        sampled.histogram(safe_divide(sampled.coordinate - lowest, highest - lowest), sampled.gain, cells)
    )


def _squashed(coordinate: Array, scale: Array) -> Array:
    """Maps the whole line onto (-1, 1), so that even cells are finest within `scale` of zero."""
    return safe_divide(coordinate, jnp.abs(coordinate) + scale)


def _kernel(distance: Number, reach: float) -> Number:
    return (1 - (distance / reach) ** 2).clip(min=0.0) ** 2


def smoothed_grid(sampled: SamplePoints, scale: Array) -> Array:
    """The best threshold near zero, after a local quadratic through the cells has removed their noise."""
    cells = _SMOOTHED_CELLS
    middles = (2 * np.arange(cells) + 1) / cells - 1
    positions, edges = (x / (1 - abs(x)) for x in (middles, (middles - 1 / cells).clip(min=-_NEARLY_THE_END)))
    # For each cell, the kernel times each power of the distance, the latter in units of the kernel's width.
    kernel, distance = _kernel(middles[:, None] - middles, _REACH), positions - positions[:, None]
    distance /= np.sqrt((kernel * distance**2).sum(axis=1, keepdims=True) / kernel.sum(axis=1, keepdims=True))
    sites, powers = jnp.asarray(positions), jnp.asarray([kernel * distance**n for n in range(5)])
    lower_edges, outer = jnp.asarray(edges), jnp.asarray(abs(middles) > _OUTER)
    index, from_edge = jnp.arange(cells), jnp.asarray(1 - np.tri(cells + 1, cells, -1))

    def search(counts: Array, gains: Array) -> Array:
        (m0, m1, m2, m3, m4), (g0, g1, g2) = matmul(powers, counts), matmul(powers[:3], gains)
        # Cramer's rule for the quadratic's constant, from the moments m of the counts and g of the gains.
        m2_damped, m4 = m2 + _DAMPING * m0 + _SLOPE_PRIOR, m4 + _DAMPING * m0 + _BEND_PRIOR
        c0, c1, c2 = m2_damped * m4 - m3**2, m2 * m3 - m1 * m4, m1 * m3 - m2 * m2_damped
        smooth = safe_divide(c0 * g0 + c1 * g1 + c2 * g2, c0 * m0 + c1 * m1 + c2 * m2)
        # The edges of empty cells tie, and rounding must not choose among them.
        best = _last_argmax(
            jnp.where(jnp.append(counts > 0, True), matmul(from_edge, counts * smooth), -jnp.inf)
        )
        # Between the occupied cells on either side, the maximum is where the smoothed gain crosses zero.
        _, occupied = extremes(index.astype(counts.dtype), (index < best) & (counts > 0))
        below, above = jnp.maximum(occupied, 0).astype(best.dtype), jnp.minimum(best, cells - 1)
        crossing = jnp.clip(safe_divide(smooth[below], smooth[below] - smooth[above], 0.5), 0.0, 1.0)
        inside = sites[below] + crossing * (sites[above] - sites[below])
        # An outer cell is so wide that its points may all lie on one side of its site, so it is never split.
        inside = jnp.where(outer[below], jnp.maximum(inside, lower_edges[below + 1]), inside)
        inside = jnp.where(outer[above], jnp.minimum(inside, lower_edges[above]), inside)
        everywhere = jnp.minimum(0.0, sites[jnp.maximum(best - 1, 0)])
        threshold = scale * jnp.where(occupied >= 0, inside, everywhere)
        return jnp.where(best == cells, jnp.inf, jnp.where(best == 0, -jnp.inf, threshold))

    return jax.vmap(search)(*sampled.counts_and_gains((1 + _squashed(sampled.coordinate, scale)) / 2, cells))


def replicate_shifts(sampled: SamplePoints, scale: Array) -> Array:
    """How far from a threshold at zero each replicate of the paths, taken alone, would have put it."""
    closeness = _kernel(_squashed(sampled.coordinate, scale), _REACH / 2)
    near = sampled.eligible & (closeness > 0)
    weight, offset = jnp.where(near, closeness, 0.0), jnp.where(near, sampled.coordinate, 0.0)
    sums = (
        weight,
        weight * sampled.gain,
        weight * offset,
        weight * offset * sampled.gain,
        weight * offset**2,
    )
    by_replicate = totals(*(x.reshape(REPLICATES, -1) for x in sums))
    (_, gains, offsets, *_), (total, gain, drift, product, square) = by_replicate, totals(*by_replicate)
    slope = safe_divide(product, square)
    misses = gain - REPLICATES * gains - slope * (drift - REPLICATES * offsets)
    return jnp.clip(safe_divide(misses, slope * total), -scale, scale)


def along_fitted_coordinate(sampled: SamplePoints, scale: Array, method: Method) -> Array:
    """The method's search, where a regression has put the boundary near zero."""
    if method.search == "regression":
        return jnp.zeros(sampled.bins)
    if method.search == "smoothed":
        return smoothed_grid(sampled, scale)
    return exact(sampled) if method.search == "exact" else refined_grid(sampled)
