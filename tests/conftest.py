import atexit
import importlib.metadata
import os
import pathlib
import shutil
import tempfile

# Most of the time goes on compiling. Workers and child processes inherit these settings.
if "PYTEST_XDIST_WORKER" not in os.environ:
    os.environ["JAX_COMPILATION_CACHE_DIR"] = tempfile.mkdtemp(prefix="jaxrd-tests-")
    os.environ["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0.2"
    atexit.register(shutil.rmtree, os.environ["JAX_COMPILATION_CACHE_DIR"], ignore_errors=True)
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # the workers already fill the cores
    flags = "--xla_backend_optimization_level=1 --xla_cpu_parallel_codegen_split_count=4"
    if importlib.metadata.version("jaxlib").startswith("0.10."):  # later releases lack this one
        flags += " --xla_cpu_use_fusion_emitters=false"
    os.environ["XLA_FLAGS"] = f"{flags} {os.environ.get('XLA_FLAGS', '')}"

import jax
import pytest

jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture
def x64():
    """Float64 for tests that call the core directly. The NumPy layer must manage without."""
    with jax.enable_x64(True):
        yield


@pytest.fixture(autouse=True, scope="module")
def _room_for_more_programs():
    """Each compiled program takes memory maps, of which Linux allows a process about 65,000."""
    maps = pathlib.Path("/proc/self/maps")
    if maps.exists() and len(maps.read_bytes().splitlines()) > 30_000:
        jax.clear_caches()


@pytest.fixture(params=["numpy", "jax"])
def backend(request):
    return request.param
