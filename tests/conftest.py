import jax
import pytest

jax.config.update("jax_numpy_rank_promotion", "raise")


@pytest.fixture
def x64():
    """Float64 for tests that call the core directly. The NumPy layer must manage without."""
    with jax.enable_x64(True):
        yield
