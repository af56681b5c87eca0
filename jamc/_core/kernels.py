"""Common array operations, each in the form that XLA compiles and runs fastest under the plan in force."""

import functools
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .method import plan_for
from .numerics import Number, matmul, safe_divide
from .plan import is_wide

T = TypeVar("T")

# Up to this many steps a linear map over time is fastest as one product; beyond, its quadratic cost shows.
DENSE_STEPS = 128
# XLA's CPU backend fuses a concatenation of up to this many arrays into scalar code.
_SHORT_STACK = 8
# It does the same to all that feeds a reduction over up to this many rows.
_SHORT_REDUCTION = 32
# Up to this many pairs, comparing them all costs next to nothing.
_FEW_PAIRS = 2**18
# A product copies its right side. From 32 MB that takes fresh pages each time, and triples the cost.
_NUMBERS_IN_A_PRODUCT = 2**22
# An accelerator takes so many turns of a loop over steps as one. More would only take longer to compile.
_STEPS_AS_ONE = 4
# The same for the pivots of an elimination, which XLA fuses with each other.
_PIVOTS_AS_ONE = 128
# A chain of 8,192 products has put a convertible 0.1% off, and one of 2,048 has not.
_PATHS_IN_A_BLOCK = 512


def when(condition: Number, compute: Callable[[], T]) -> T:
    """`compute()`, or zeros of its shape at no cost."""
    traced_once = jax.jit(compute)
    shapes = traced_once.eval_shape()
    return lax.cond(condition, traced_once, lambda: jax.tree.map(jnp.zeros_like, shapes))


def stored(compute: Callable[[], T], always: Number) -> T:
    """`compute()`, which XLA cannot fuse with what reads it. `always` is true, as XLA cannot tell."""
    return compute() if is_wide() else when(always, compute)


def steps_as_one() -> int:
    """`unroll` for a loop whose turns are light."""
    return _STEPS_AS_ONE if is_wide() else 1


def pivots_as_one() -> int:
    """`unroll` for a loop over the rows of a small matrix."""
    return _PIVOTS_AS_ONE if is_wide() else 1


def scan_steps(
    step: Callable[[Any, Any], tuple[Any, T]], start: Any, inputs: Any, steps: int | None = None
) -> T:
    """The results of `lax.scan`, for the steps of a model.

    A derivative takes each step again, which is far cheaper than to store all that the step worked out.
    Under a wide plan only the state is worked out in turn, and the results then for all the steps at once.
    """
    if not is_wide():
        return lax.scan(jax.checkpoint(step, prevent_cse=False), start, inputs, steps)[1]

    @functools.partial(jax.checkpoint, prevent_cse=False)
    def advance(state: Any, of_step: Any) -> tuple[Any, Any]:
        return step(state, of_step)[0], state

    states = lax.scan(advance, start, inputs, steps, unroll=_STEPS_AS_ONE)[1]
    return jax.vmap(step, axis_size=steps)(states, inputs)[1]


@jax.custom_jvp
def _records(rows: Array) -> Array:
    return lax.cummax(rows)


@_records.defjvp
def _slopes_of_records(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """JAX's own rule looks for the row that equals the record, and XLA may round that row anew."""
    higher = functools.partial(
        lax.associative_scan, lambda first, later: jnp.where(later > first, later, first)
    )
    return _records(*primals), jax.jvp(higher, primals, tangents)[1]


_CUMULATIVE: dict[Any, Any] = {jnp.add: lax.cumsum, jnp.multiply: lax.cumprod, jnp.maximum: _records}


def running(combine: Callable[[Array, Array], Array], first: Array, rest: Array) -> Array:
    """`first` and its running combination with each row of `rest`; on CPU far faster than `cumsum`."""
    if is_wide():
        rows = jnp.concatenate([jnp.broadcast_to(first, (1, *rest.shape[1:])), rest])
        return _CUMULATIVE[combine](rows.astype(np.int8) if rows.dtype == bool else rows).astype(rows.dtype)

    def step(total: Array, row: Array) -> tuple[Array, Array]:
        return combine(total, row), total

    # One spare row makes the scan emit every total, with no concatenation after it.
    rows = jnp.pad(rest, [(0, 1)] + [(0, 0)] * (rest.ndim - 1))
    return lax.scan(step, jnp.broadcast_to(first, rest.shape[1:]), rows)[1]


def down_rows(combine: Callable[[Array, Array], Array], start: Number, rows: Array) -> Array:
    """`start` combined with all the rows. For a few, a loop has them stored, and so keeps them vectorised."""
    if len(rows) > _SHORT_REDUCTION or is_wide():
        return lax.reduce(rows, np.array(start, rows.dtype), combine, (0,))
    total = jnp.full(rows.shape[1:], start, rows.dtype)
    return lax.scan(lambda total, row: (combine(total, row), None), total, rows)[0]


def sum_over(array: Array, axis: int) -> Array:
    """`sum`, spelt out for a short axis, such as that of a few assets, so that it stays vectorised."""
    if array.shape[axis] > _SHORT_STACK:
        return array.sum(axis=axis)
    return functools.reduce(jnp.add, jnp.unstack(array, axis=axis))


def running_max(rows: Array) -> Array:
    return running(jnp.maximum, rows[0], rows[1:])


def searchsorted(rising: Array, values: Array, side: str = "left") -> Array:
    """`jnp.searchsorted`, which spares short lists the loop that would take long to compile."""
    if jnp.size(rising) * jnp.size(values) > _FEW_PAIRS:
        return jnp.searchsorted(rising, values, side)
    entries, values = jnp.reshape(rising, (-1, *(1,) * jnp.ndim(values))), jnp.asarray(values)[None]
    return (entries < values if side == "left" else entries <= values).sum(axis=0, dtype=jnp.int32)


def cumulate(increments: Array) -> Array:
    """Sums over the leading axis, from zero: n increments give n + 1 rows."""
    steps = len(increments)
    if steps > DENSE_STEPS:
        return running(jnp.add, jnp.zeros((), increments.dtype), increments)
    sums = matmul(np.tri(steps + 1, steps, -1, increments.dtype), increments.reshape(steps, -1))
    return sums.reshape(steps + 1, *increments.shape[1:])


def cumulate_exactly(increments: Array) -> Array:
    """`cumulate`, with one rounding in all. The leading halves of the digits add up with none."""
    kind = jnp.finfo(increments.dtype)
    leading = lax.reduce_precision(lax.stop_gradient(increments), kind.nexp, kind.nmant // 2)
    return cumulate(leading) + cumulate(increments - leading)


def stack_rows(rows: Sequence[Array] | Array) -> Array:
    """`jnp.stack`, by selects where that keeps it vectorised."""
    if isinstance(rows, Array):
        return rows
    if len(rows) > _SHORT_STACK:
        return jnp.stack(rows)
    shape = (len(rows), *rows[0].shape)
    stacked, *others = (lax.broadcast(row, shape[:1]) for row in rows)
    for row, chosen in zip(others, np.eye(len(rows), dtype=bool)[1:], strict=True):
        stacked = lax.select(lax.broadcast_in_dim(chosen, shape, (0,)), row, stacked)
    return stacked


def totals(*rows: Array) -> tuple[Array, ...]:
    """The sum of each over its last axis, in one kernel where `sum` compiles four for each.

    Not for what is differentiated, nor for a price over many paths: it rounds more than `sum` does.
    """
    rows = tuple(jnp.broadcast_arrays(*(row.astype(float) for row in rows)))
    zeros = (np.zeros((), rows[0].dtype),) * len(rows)
    return lax.reduce(rows, zeros, lambda a, b: tuple(map(lax.add, a, b)), (rows[0].ndim - 1,))


def weighted_sums(rows: Array, weights: Array) -> Array:
    """Of each row. Thousands of like terms all round one way, so a second pass corrects the first."""
    # Equal weights become ones, which add up exactly.
    total = weights.max() * safe_divide(weights, weights.max()).sum()
    means = safe_divide((rows * weights[None]).sum(axis=1), total)
    return means * total + ((rows - means[:, None]) * weights[None]).sum(axis=1)


def extremes(row: Array, among: Array) -> tuple[Array, Array]:
    """The least and the greatest of `row` where `among` holds, in one kernel; inf and -inf if nowhere."""
    ends = (np.array(np.inf, row.dtype), np.array(-np.inf, row.dtype))
    rows = tuple(jnp.where(among, row, end) for end in ends)
    return lax.reduce(rows, ends, lambda a, b: (lax.min(a[0], b[0]), lax.max(a[1], b[1])), (0,))


def histogram(cell: Array, values: Array, cells: int) -> Array:
    """The sum of the `values` in each cell.

    A CPU adds each value to its own. On an accelerator that takes atomic additions, which queue up and round
    in no fixed order, so there each cell sums over all the values.
    """
    if not is_wide():
        return jnp.zeros(cells, values.dtype).at[cell].add(values, mode="promise_in_bounds")
    return jnp.where(jnp.arange(cells)[:, None] == cell[None], values[None], 0).sum(axis=1)


def cross_products(rows: Sequence[Array], weight: Number) -> Array:
    """The matrix of the weighted sums of products of a few rows."""
    indices = range(len(rows))
    pairs = list(itertools.combinations_with_replacement(indices, 2))
    sums = dict(zip(pairs, totals(*(rows[i] * rows[j] * weight for i, j in pairs)), strict=True))
    return jnp.stack([sums[min(i, j), max(i, j)] for i in indices for j in indices]).reshape(len(rows), -1)


def small_product(a: Array, b: Array) -> Array:
    """Of matrices with a short inner axis. On an accelerator it is a sum, which fuses with its neighbours."""
    if is_wide() and a.shape[-1] <= _SHORT_REDUCTION:
        return (a[..., None] * b[..., None, :, :]).sum(axis=-2)
    return matmul(a, b)


def inner_products(left: Array, right: Array) -> Array:
    """Of each row of `left` with each of `right`.

    A GPU may add all the products of two rows in one chain. That is slow, and rounds by more than a
    regression's ridge, which then gives a wrong rule. So it gets short blocks, under either plan.
    """
    if not is_wide() and plan_for(None) == "cpu":
        return matmul(left, right.T)
    spare = -left.shape[1] % _PATHS_IN_A_BLOCK
    by_block = (
        jnp.pad(x, ((0, 0), (0, spare))).reshape(len(x), -1, _PATHS_IN_A_BLOCK) for x in (left, right)
    )
    return jnp.einsum("ibp,jbp->bij", *by_block, precision=lax.Precision.HIGHEST).sum(axis=0)


def gram(rows: Array) -> Array:
    """The matrix of the sums of products of many rows."""
    length = rows.shape[1]
    blocks = math.gcd(length, 1 << ((rows.size - 1) // _NUMBERS_IN_A_PRODUCT).bit_length())
    if blocks == 1 or is_wide():
        return inner_products(rows, rows)

    def add(block: Array, total: Array) -> Array:
        part = lax.dynamic_slice_in_dim(rows, block * (length // blocks), length // blocks, axis=1)
        return total + inner_products(part, part)

    return lax.fori_loop(0, blocks, add, jnp.zeros((len(rows),) * 2, rows.dtype))
