"""Compiled code, kept from one process to the next."""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import platform
import sys
import types
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import jaxlib
import numpy as np

from ..atomic import atomic_write

T = TypeVar("T")

MOST_BYTES = 2**30
_SUFFIX = ".compiled"
_DIGEST_BYTES = 32
# The classes of these packages cannot change without changing `_environment`.
_VERSIONED = ("builtins", "copyreg", "jamc", "jax", "jaxlib", "numpy")

_chosen: Path | None = None


def keep_compiled_code(folder: str | os.PathLike[str] | None = None) -> Path:
    """Keep compiled code on disk from now on, so that later processes start at once. Gives the folder.

    The default is the user's cache, which the `jamc` command uses too. Setting `JAX_COMPILATION_CACHE_DIR`
    has the same effect, in a subfolder of that one. What is kept there gets executed, so a folder that
    others can write to is refused. Beyond 1 GiB, the entries that have gone unused longest are removed.

    >>> import jamc
    >>> def main():
    ...     folder = jamc.keep_compiled_code()  # before the first price
    ...     print(f"compiled code is kept in {folder}")
    """
    global _chosen
    if folder is None:
        import platformdirs

        folder = platformdirs.user_cache_path("jamc", appauthor=False)
    _chosen = _private(Path(folder).absolute())
    return _chosen


def folder() -> Path | None:
    of_jax = jax.config.jax_compilation_cache_dir  # type: ignore[attr-defined]
    return _chosen or (_within(of_jax) if of_jax else None)


@functools.cache
def _within(cache_of_jax: str) -> Path | None:
    if "://" in cache_of_jax:
        return None
    try:
        return _private(Path(cache_of_jax, "jamc").absolute())
    except OSError as error:
        warnings.warn(f"compiled code is not kept: {error}", stacklevel=1)
        return None


def _private(path: Path) -> Path:
    path.mkdir(mode=0o700, parents=True, exist_ok=True)
    status = path.stat()
    if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        raise PermissionError(f"others can write to {path}")
    if not os.access(path, os.W_OK):
        raise PermissionError(f"{path} is read-only")
    return path


def save(name: str, entry: Callable[[], Any]) -> None:
    """A cache is no reason to fail: an entry that cannot be made or written is left out."""
    with contextlib.suppress(OSError, ValueError, RuntimeError, NotImplementedError, pickle.PicklingError):
        content, path = pickle.dumps(entry()), _path(name)
        with atomic_write(path, durable=False) as file:
            file.write(hashlib.sha256(content).digest() + content)
        _trim(path.parent)


def load(name: str, revive: Callable[[Any], T]) -> T | None:
    """`None` if the entry is missing or damaged. It is then made again, and saved in its place."""
    if folder() is None:
        return None
    try:
        stored = _path(name).read_bytes()
        if hashlib.sha256(content := stored[_DIGEST_BYTES:]).digest() != stored[:_DIGEST_BYTES]:
            return None
        _path(name).touch()
        return revive(pickle.loads(content))
    except (OSError, RuntimeError):
        return None


def name_for(label: str, description: Any) -> str | None:
    """The label and a digest of the description. None with a user's own code, which may change unseen."""
    written = io.BytesIO()
    try:
        _VersionedPickler(written).dump(description)
    except (pickle.PicklingError, TypeError, AttributeError):
        return None
    return f"{label.strip('_<>')}-{hashlib.sha256(written.getvalue()).hexdigest()}"


class _VersionedPickler(pickle.Pickler):
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        self.fast = True  # With a memo, the bytes would depend on which equal objects are the same one.

    def reducer_override(self, value: Any) -> Any:
        code = value if isinstance(value, type | types.FunctionType) else type(value)
        if code.__module__.partition(".")[0] not in _VERSIONED:
            raise pickle.PicklingError(code)
        return NotImplemented


def _path(name: str) -> Path:
    directory = folder()
    assert directory is not None
    digest = hashlib.sha256(_environment() + name.encode()).hexdigest()
    return directory / f"{name.partition('-')[0]}-{digest}{_SUFFIX}"


@functools.cache
def _environment() -> bytes:
    """A digest of jamc's code, the versions that it runs on, the compiler's flags and the processor."""
    versions = (jax.__version__, jaxlib.__version__, np.__version__, sys.version)
    digest = hashlib.sha256(repr((versions, os.environ.get("XLA_FLAGS"), _processor())).encode())
    for source in _sources():
        digest.update(source.read_bytes())
    return digest.digest()


def _sources() -> list[Path]:
    return sorted(Path(__file__).parents[2].rglob("*.py"))


def _processor() -> list[str]:
    try:
        first = Path("/proc/cpuinfo").read_text().partition("\n\n")[0]
    except OSError:
        return [platform.node(), platform.machine(), platform.processor()]
    return [
        line for line in first.splitlines() if line.startswith(("model", "flags", "Features", "CPU part"))
    ]


def _trim(directory: Path) -> None:
    """Only jamc's own entries count, and only they are removed."""
    entries = [(entry.stat(), entry) for entry in os.scandir(directory) if entry.name.endswith(_SUFFIX)]
    excess = sum(status.st_size for status, _ in entries) - MOST_BYTES
    for status, entry in sorted(entries, key=lambda pair: pair[0].st_mtime):
        if excess <= 0:
            return
        os.unlink(entry)
        excess -= status.st_size
