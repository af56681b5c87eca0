"""Compiled code, kept from one run of the command to the next."""

import os

import jax
import platformdirs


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
