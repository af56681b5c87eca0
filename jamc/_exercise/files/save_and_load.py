"""Keeping a boundary in a file."""

import os

import jax
import jax.numpy as jnp
import numpy as np

from ..._core.atomic import atomic_write
from ..._core.checks import any_traced
from ..boundary import Boundary
from . import format_1
from .consistency import require_consistent
from .container import pack, unpack
from .layout import assemble, take_apart


def save_boundary(path: str | os.PathLike[str], boundary: Boundary) -> None:
    """Write one fitted boundary to `path`. An earlier file there is replaced all at once, or not at all.

    >>> import jamc, jax, tempfile
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jamc.save_boundary(f"{folder}/put.jamc", jamc.fit_boundary(jax.random.key(0), put, model))
    ...     print(jamc.load_boundary(f"{folder}/put.jamc").times.shape)
    (50,)
    """
    if not isinstance(boundary, Boundary):
        raise ValueError(f"boundary must come from fit_boundary or a result's .boundary, got {boundary!r}")
    if any_traced(boundary):
        raise ValueError("a boundary cannot be saved under jit, vmap or grad; return it, and save it outside")
    if boundary._calendar is None:
        raise ValueError("a boundary from price_paths is only for reading: it has no model to be used with")
    if batch := np.shape(boundary.status.code):
        raise ValueError(
            f"boundary is a batch of shape {batch}; save one at a time, "
            "such as jax.tree.map(lambda x: x[0], boundary)"
        )
    if not boundary.status:
        raise ValueError(f"boundary comes from a fit that failed: {boundary.status}")
    parts = take_apart(boundary)
    try:
        require_consistent(*parts)
        content = pack(*parts)
    except ValueError as error:
        raise ValueError(f"cannot save this boundary: {error}") from None
    with atomic_write(path) as file:
        file.write(content)


def load_boundary(path: str | os.PathLike[str]) -> Boundary:
    """Read what `save_boundary` wrote, in this or any earlier release, in JAX's current precision.

    Nothing in the file is executed. One that is damaged, foreign or too new raises `ValueError`.

    >>> import jamc, jax, tempfile
    >>> put, model = jamc.Option(jamc.Put(40.0), jamc.Bermudan(1.0, 50)), jamc.BlackScholes(36.0, 0.06, 0.2)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     jamc.save_boundary(f"{folder}/put.jamc", jamc.fit_boundary(key := jax.random.key(0), put, model))
    ...     print(f"{jamc.value(key, put, model, jamc.load_boundary(f'{folder}/put.jamc')):.2f}")
    4.48
    """
    with open(os.fspath(path), "rb") as file:
        try:
            version, description, arrays = unpack(file)
            if version == 1:
                description, arrays = format_1.migrate(description, arrays)
            require_consistent(description, arrays)
            arrays = {name: _in_working_precision(name, array) for name, array in arrays.items()}
        except ValueError as error:
            raise ValueError(f"cannot load a boundary from {os.fspath(path)}: {error}") from None
    return jax.tree.map(jnp.asarray, assemble(description, arrays))


def _in_working_precision(name: str, array: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        converted = array.astype(jax.dtypes.canonicalize_dtype(float))
    if (np.isinf(converted) & np.isfinite(array)).any():
        raise ValueError(f"its {name} is beyond the range of float32; enable jax_enable_x64")
    return converted
