import jax
import pytest


@pytest.fixture(scope="module")
def quick_compilation():
    """Skip most of XLA's optimisations, for tests that compile far longer than they run."""
    before = jax.config.read("jax_disable_most_optimizations")
    jax.config.update("jax_disable_most_optimizations", True)
    yield
    jax.config.update("jax_disable_most_optimizations", before)
    jax.clear_caches()  # later tests must not inherit the slow programs
