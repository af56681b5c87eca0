"""What every command does around its work."""

import sys
from importlib.metadata import version

import jax

from jamc._core.compiling import disk
from jamc._files.errors import escaped


def say(message: str) -> None:
    print(f"jamc: {escaped(message)}", file=sys.stderr)


def versions() -> tuple[object, ...]:
    """What a journal's figures depend on, besides the files and the flags."""
    return version("jamc"), jax.__version__, jax.dtypes.canonicalize_dtype(float)


def keep_compiled_code() -> None:
    """In the user's cache, unless JAX has been given one."""
    if jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        folder = disk.keep_compiled_code()
    except OSError as error:
        say(f"compiled code is not kept: {error}")
        return
    if jax.default_backend() != "cpu":
        jax.config.update("jax_compilation_cache_dir", str(folder))
