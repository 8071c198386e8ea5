"""How many threads a fit may use, holding BLAS to one, and calls that cannot be stopped."""

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import joblib
from threadpoolctl import ThreadpoolController

Outcome = TypeVar("Outcome")

_POLL_SECONDS = 0.1


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _blas() -> ThreadpoolController:
    return _libraries().select(user_api="blas")


@cache
def _cores() -> int:
    return int(joblib.cpu_count(only_physical_cores=True))


def thread_count(n_jobs: int | None) -> int:
    """Resolve ``n_jobs``. None follows OpenMP's limit, which joblib lowers inside its workers."""
    if n_jobs is not None:
        return int(n_jobs) if n_jobs > 0 else max(1, joblib.cpu_count() + 1 + int(n_jobs))
    limits = [library["num_threads"] for library in _libraries().select(user_api="openmp").info()]
    if not limits or not os.environ.get("OMP_NUM_THREADS"):
        limits.append(_cores())
    return int(max(1, min(limits)))


def limit_helper_thread() -> None:
    """Hold BLAS to one thread for the life of this one, where each thread has its own limit."""
    _blas().select(internal_api="mkl", threading_layer="openmp").limit(limits=1)


class _Keeper(threading.Thread):
    """Holds the process's BLAS limit: threadpoolctl lets only the thread that set it lift it."""

    def __init__(self) -> None:
        super().__init__(name="skpmedian-blas-limit", daemon=True)
        self.holding, self.dismissed = threading.Event(), threading.Event()

    def run(self) -> None:
        try:
            with _blas().limit(limits=1):
                self.holding.set()
                self.dismissed.wait()
        finally:
            self.holding.set()


class _ActiveRuns:
    """Holds BLAS to one thread while any run is active.

    The limit of OpenBLAS is global to the process, so it lasts from the first run in to the last
    one out. That of MKL, or of OpenBLAS on OpenMP, is local to a thread, so each run sets it too.
    """

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.count = 0
        self._lock = threading.Lock()
        self._keeper = _Keeper()

    @contextmanager
    def joined(self) -> Iterator[None]:
        try:
            with self._lock:
                self.count += 1
                if self.count == 1:
                    self._keeper = _Keeper()
                    self._keeper.start()
                self._keeper.holding.wait()
            with _blas().limit(limits=1):
                yield
        finally:
            with self._lock:
                self.count -= 1
                if self.count == 0:
                    self._keeper.dismissed.set()
                    self._keeper.join()


active_runs = _ActiveRuns()
if hasattr(os, "register_at_fork"):  # The runs of other threads do not live on in a child.
    os.register_at_fork(after_in_child=active_runs.reset)


def in_background(
    call: Callable[[], Outcome], meanwhile: Callable[[], object], *, delays_exit: bool = False
) -> Outcome:
    """The outcome of ``call``, from a thread that is left behind if ``meanwhile`` raises."""
    outcome: Future[Outcome] = Future()

    def work() -> None:
        try:
            outcome.set_result(call())
        except BaseException as error:
            outcome.set_exception(error)

    threading.Thread(target=work, name="skpmedian-background", daemon=not delays_exit).start()
    while not wait([outcome], _POLL_SECONDS).done:
        meanwhile()
    return outcome.result()
