import gc
import os

import jax
import pytest

from jamc._core.compiling import disk

# Most of the suite's time is compiling, and these shorten it. Setting XLA_FLAGS, even to nothing,
# tests the compiler as users have it.
_QUICK_COMPILING = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
_QUICK_COMPILING += " --xla_cpu_parallel_codegen_split_count=1"
if jax.__version__.startswith("0.10."):
    _QUICK_COMPILING += " --xla_cpu_use_fusion_emitters=false --xla_backend_extra_options="
    _QUICK_COMPILING += "xla_cpu_disable_loop_unrolling,xla_cpu_disable_slp_vectorizer"
    _QUICK_COMPILING += ",-force-vector-interleave=1,-enable-epilogue-vectorization=false"
os.environ.setdefault("XLA_FLAGS", _QUICK_COMPILING)
jax.config.update("jax_traceback_in_locations_limit", 0)
gc.set_threshold(100_000, 20, 100)


def pytest_xdist_setupnodes():
    """The workers fill the cores, so more threads in each would only spin as they wait for one."""
    for threads in ("PJRT_NPROC", "OPENBLAS_NUM_THREADS"):
        os.environ.setdefault(threads, "1")


@pytest.hookimpl(tryfirst=True)
def pytest_runtest_setup(item):
    """Not a fixture, so that it comes before those of a module."""
    if item.get_closest_marker("on_a_cpu") and jax.default_backend() != "cpu":
        pytest.skip("an accelerator runs whole programs")
    skips = item.get_closest_marker("unoptimised") and os.environ["XLA_FLAGS"] == _QUICK_COMPILING
    jax.config.update("jax_disable_most_optimizations", bool(skips))


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_programs():
    """Each program maps memory, and Linux allows some 65,000 mappings. jamc drops only its own."""
    yield
    jax.clear_caches()
    gc.collect()


@pytest.fixture(autouse=True, scope="module")
def _share_compiled_code(request):
    """Between workers and runs. A file that watches what compiles must see all of it, so it gets none."""
    cache = getattr(request.config, "cache", None)
    with pytest.MonkeyPatch.context() as patch:
        is_shared = cache is not None and vars(request.module).keys().isdisjoint(
            {"programs", "programs_compiled"}
        )
        patch.setattr(disk, "_chosen", cache.mkdir("compiled") if is_shared else None)
        yield


@pytest.fixture(autouse=True)
def _no_terminal_width(monkeypatch):
    """A worker of pytest-xdist is given one, to which the command would fit its tables."""
    monkeypatch.delenv("COLUMNS", raising=False)
