from contextlib import ExitStack

import pytest
from budgets import shrunk

from skpmedian._runtime import jit


@pytest.fixture(autouse=True)
def every_kernel_is_cached():
    """Users only lose time where the cache gives up, so nothing else would show it."""
    yield
    failures, jit.FAILURES[:] = list(jit.FAILURES), []
    assert not failures


@pytest.fixture
def shrink():
    """Sets fields of the solver's budgets for the rest of the test."""
    with ExitStack() as stack:
        yield lambda **fields: stack.enter_context(shrunk(**fields))
