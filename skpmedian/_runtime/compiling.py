"""Telling a waiting user that Numba is compiling."""

from collections.abc import Callable
from time import perf_counter

from numba.core.event import Event, Listener

_MESSAGE = (
    "skpmedian is compiling, which takes some ten seconds, or a minute for pynndescent. "
    "The result is cached for later runs."
)
# A kernel or two pass unnoticed.
_PATIENCE_SECONDS = 2.0


class CompileNotice(Listener):
    """Speaks once, when compiling has taken a while. Loading from the cache sends no event."""

    def __init__(self, tell: Callable[[str], None]) -> None:
        self._tell, self._told = tell, False
        self._depth, self._spent, self._last = 0, 0.0, 0.0

    def on_start(self, event: Event) -> None:
        self._count_time()
        self._depth += 1

    def on_end(self, event: Event) -> None:
        self._count_time()
        self._depth = max(self._depth - 1, 0)  # It may have started before this run did.

    def _count_time(self) -> None:
        now = perf_counter()
        self._spent, self._last = self._spent + (now - self._last if self._depth else 0.0), now
        if self._spent > _PATIENCE_SECONDS and not self._told:
            self._told = True
            self._tell(_MESSAGE)
