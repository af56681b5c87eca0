"""Compiled code, kept from one run of the command to the next."""

import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import jax
import platformdirs

_UNREADABLE = r"Error reading persistent compilation cache entry for '(\w+)'"


def use_compile_cache() -> str | None:
    """Point JAX at the user's cache, unless it has one already. Gives a note if that cannot be done."""
    if jax.config.values["jax_logging_level"] in (None, "NOTSET"):
        # On each cache hit XLA takes its own tuning hints for missing CPU features, and logs pages of errors.
        jax.config.update("jax_logging_level", "CRITICAL")
    if jax.config.values["jax_compilation_cache_dir"]:
        return None
    folder = platformdirs.user_cache_path("jamc", appauthor=False)
    try:
        # What is in the cache gets executed, so nobody else may write there.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        status = folder.stat()
    except OSError as error:
        return f"compiled code is not kept: {folder}: {error.strerror}"
    if os.name == "posix" and (status.st_uid != os.getuid() or status.st_mode & 0o022):
        return f"compiled code is not kept: others can write to {folder}"
    if not os.access(folder, os.W_OK):
        return f"compiled code is not kept: {folder} is read-only"
    jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.2)
    return None


@contextmanager
def healing_torn_entries() -> Iterator[None]:
    """JAX warns of an entry that it cannot read and compiles anew, but saves only if the entry is gone."""
    with warnings.catch_warnings():
        show = warnings.showwarning

        def remove_or_show(message: Any, *place: Any, **stream: Any) -> None:
            if not (match := re.match(_UNREADABLE, str(message))):
                return show(message, *place, **stream)
            # The warning names the function, and not which of its programs.
            for entry in Path(jax.config.values["jax_compilation_cache_dir"]).glob(f"{match[1]}-*-cache"):
                with suppress(OSError):
                    entry.unlink()
            return None

        warnings.filterwarnings("always", _UNREADABLE)
        warnings.showwarning = remove_or_show
        yield
