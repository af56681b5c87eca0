import gc

import jax
import pytest


@pytest.fixture(autouse=True, scope="module")
def _release_compiled_programs():
    """Each program maps memory for its kernels, and Linux allows a process some 65,000 mappings."""
    yield
    jax.clear_caches()
    gc.collect()
