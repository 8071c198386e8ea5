"""How many threads a fit may use, and keeping BLAS from adding its own."""

import os
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache

import joblib
from threadpoolctl import ThreadpoolController


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _cores() -> int:
    return int(joblib.cpu_count(only_physical_cores=True))


def thread_count(n_jobs: int | None) -> int:
    """Resolve ``n_jobs``. None follows OpenMP's limit, which joblib lowers inside its workers."""
    if n_jobs is not None:
        return n_jobs if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + n_jobs)
    limits = [library["num_threads"] for library in _libraries().select(user_api="openmp").info()]
    if not limits or not os.environ.get("OMP_NUM_THREADS"):
        limits.append(_cores())
    return int(max(1, min(limits)))


class _ActiveRuns:
    """Holds BLAS to one thread while any run is active.

    The limit is global to the process, so the first run in sets it and the last one out lifts it.
    """

    def __init__(self) -> None:
        self.count = 0
        self._lock = threading.Lock()
        self._limit = ExitStack()

    @contextmanager
    def joined(self) -> Iterator[None]:
        with self._lock:
            if self.count == 0:
                self._limit.enter_context(_libraries().select(user_api="blas").limit(limits=1))
            self.count += 1
        try:
            yield
        finally:
            with self._lock:
                self.count -= 1
                if self.count == 0:
                    self._limit.close()


active_runs = _ActiveRuns()
