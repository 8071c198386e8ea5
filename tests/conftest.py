from contextlib import ExitStack

import pytest
from budgets import shrunk

from skpmedian._distances import screen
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


@pytest.fixture
def screened(monkeypatch):
    """Puts every pass over long vectors behind a screen, and lists the widths of those."""
    widths, short_rows = [], screen.short_rows

    def noted(side, axes):
        widths.append(axes.shape[1] + 1)
        return short_rows(side, axes)

    monkeypatch.setattr(screen, "short_rows", noted)
    monkeypatch.setattr(screen, "_MOST_ATTEMPT_SHARE", 1e9)
    monkeypatch.setattr(screen, "_MOST_WORK_SHARE", 1e9)
    return widths
