import pathlib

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
