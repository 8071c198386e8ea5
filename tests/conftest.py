import pytest

from skpmedian._runtime import kernel_cache


@pytest.fixture(autouse=True)
def every_kernel_is_cached():
    """Users only lose time where the cache gives up, so nothing else would show it."""
    yield
    failures, kernel_cache.FAILURES[:] = list(kernel_cache.FAILURES), []
    assert not failures
