"""One function run over many trades: grouped by structure, in batches of a few fixed shapes."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.sharding import Mesh

from .._checks import Status, as_floats, namespace
from .._compiled import compiled
from .._contracts.trade import Trade
from .._method import Method
from .._models.market import Model
from .._sampling.keys import checked_key
from .._simulation.plan import Shape, resolve
from .._valuation.inputs import checked, suited
from .._valuation.sums import sharded_map

# Each width is a program to compile, so they are far apart.
_WIDTHS = (1, 8, 64)
_FITTING_BYTES_ON_A_DEVICE = 2**29


class Row(NamedTuple):
    trade: Trade
    model: Model
    quote: Any = None


class Refusal(NamedTuple):
    """Stands for the result of a row that could not be run."""

    reason: str

    @property
    def status(self) -> Status:
        return Status(np.int32(1), ("ok", self.reason))


Task = Callable[[Array, Row, Method], Any]
Finished = dict[int, Any]


def run(task: Task, key: Any, rows: Sequence[Row], method: Method | None, mesh: Mesh | None) -> list[Any]:
    """The result of `task`, or a `Refusal`, for each row in order."""
    batches = run_in_batches(task, key, rows, method, mesh)
    results = {index: result for batch in batches for index, result in batch.items()}
    return [results[index] for index in range(len(rows))]


def run_in_batches(
    task: Task,
    key: Any,
    rows: Sequence[Row],
    method: Method | None,
    mesh: Mesh | None,
    compiling: Callable[[], None] = lambda: None,
) -> Iterator[Finished]:
    """The same results by row index, a batch at a time. `compiling` is called before each new structure."""
    key, method = checked_key(key), _checked_method(method, mesh)
    groups: defaultdict[Any, dict[int, Row]] = defaultdict(dict)
    refused: Finished = {}
    for index, row in enumerate(rows):
        try:
            problem = checked(key, row.trade, row.model, None, suited(method, row.trade))
            row = Row(problem.trade, problem.model, as_floats("quote", row.quote))
            leaves, structure = jax.tree.flatten(row)
            groups[structure, tuple(leaf.shape for leaf in leaves), problem.method][index] = row
        except Exception as error:  # A user's own payoff or model may raise anything.
            refused[index] = _refusal(error)
    if refused:
        yield refused
    for (*_, own_method), group in groups.items():
        compiling()
        yield from _run_group(task, key, group, own_method, mesh)


def listed(name: str, items: Any) -> list[Any]:
    is_scalar = not isinstance(items, Iterable) or getattr(items, "ndim", None) == 0
    if is_scalar or isinstance(items, str | dict | set):
        raise ValueError(f"{name} must be a list, got {items!r}")
    return list(items)


def one_for_each(name: str, items: Any, count: int) -> list[Any]:
    items = listed(name, items)
    if len(items) != count:
        raise ValueError(f"{name} must have one entry for each of {count} options, got {len(items)}")
    return items


def models_for(models: Any, count: int) -> list[Model]:
    return [models] * count if isinstance(models, Model) else one_for_each("models", models, count)


def _checked_method(method: Any, mesh: Any) -> Method:
    method = Method() if method is None else method
    if not isinstance(method, Method):
        raise ValueError(f"method must be a Method, got {method!r}")
    if not isinstance(mesh, Mesh | None):
        raise ValueError(f"mesh must be a jax.sharding.Mesh, got {mesh!r}")
    if mesh is not None and method.mesh is not None:
        raise ValueError("mesh spreads the trades and method.mesh each trade's paths; give only one")
    return method


def _refusal(error: Exception) -> Refusal:
    return Refusal(str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}")


def _run_group(
    task: Task, key: Array, group: dict[int, Row], method: Method, mesh: Mesh | None
) -> Iterator[Finished]:
    indices, rows = list(group), list(group.values())
    devices = 1 if mesh is None else mesh.size
    try:
        platform = jax.default_backend() if mesh is None else mesh.devices.flat[0].platform
        size = devices * _width(rows[0], -(-len(rows) // devices), method, platform)
        # Tracing finds what is wrong with the structure, and the calls below reuse the trace.
        _run_batch.eval_shape(task, key, _stacked(rows[:1], size), method, mesh)
    except Exception as error:
        yield dict.fromkeys(indices, _refusal(error))
        return
    # One batch runs while the one before is handed over; any more in flight would only hold memory.
    previous = None
    for start in range(0, len(rows), size):
        results = _run_batch(task, key, _stacked(rows[start : start + size], size), method, mesh)
        if previous is not None:
            yield _unstacked(*previous)
        previous = indices[start : start + size], results
    if previous is not None:
        yield _unstacked(*previous)


def _width(row: Row, count: int, method: Method, platform: str) -> int:
    """How many of its `count` trades a device takes side by side."""
    if platform == "cpu":
        return 1  # One trade's paths already fill the vector units, and more only spill out of the cache.
    shape = Shape.of(row.trade, row.model, method)
    bytes_per_trade = (resolve(method, shape).fit_paths or 0) * shape.bytes_per_path
    affordable = [width for width in _WIDTHS if width * bytes_per_trade <= _FITTING_BYTES_ON_A_DEVICE]
    return next((width for width in affordable if width >= count), max(affordable, default=1))


def _stacked(rows: list[Row], size: int) -> Row:
    padded = rows + rows[-1:] * (size - len(rows))
    return jax.tree.map(lambda *leaves: namespace(*leaves).stack(leaves), *padded)


def _unstacked(indices: list[int], results: Any) -> Finished:
    leaves, structure = jax.tree.flatten(results)
    leaves = [namespace(leaf).asarray(leaf) for leaf in leaves]
    return {
        index: jax.tree.unflatten(structure, [leaf[lane] for leaf in leaves])
        for lane, index in enumerate(indices)
    }


@compiled(static_argnums=(0, 4))
def _run_batch(task: Task, key: Array, batch: Row, method: Method, mesh: Mesh | None) -> Any:
    devices = 1 if mesh is None else mesh.size
    width = len(jax.tree.leaves(batch)[0]) // devices

    def on_device(device: Array) -> Any:
        if width == 1:
            result = task(key, jax.tree.map(lambda x: x[device], batch), method)
            return jax.tree.map(lambda x: jnp.asarray(x)[None], result)
        share = jax.tree.map(lambda x: x.reshape(devices, width, *x.shape[1:])[device], batch)
        return jax.vmap(lambda row: task(key, row, method))(share)

    results = sharded_map(on_device, devices, mesh)
    return jax.tree.map(lambda x: x.reshape(devices * width, *x.shape[2:]), results)
