"""One call's threads, clock and progress, reachable from any depth through ``current_run``."""

import math
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from contextvars import ContextVar, copy_context
from functools import wraps
from typing import Any, TypeVar

import numpy as np
from numba.core.event import install_listener

from .._types import Indices
from .dask import Cluster, ambient_cluster
from .progress import CompileNotice, InnerProgress, Progress, display
from .threads import active_runs, limit_helper_thread, thread_count

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")

_CALL_NANOSECONDS = 300_000  # Python's part in a counted call, and in the steps around it.
_LONG_STEP = 3  # Times the time spent so far, which is about what a first ascent and core take.


class OutOfTime(Exception):
    """Unwinds the search when ``max_time`` is spent, or when the calling thread has given up."""


class Run:
    """Carries out short tasks, and stops between them for Ctrl-C or the deadline."""

    def __init__(self, threads: int = 1, max_time: float | None = None) -> None:
        self.threads = threads
        self.progress = Progress()
        self.cluster: Cluster | None = None
        self._started = time.perf_counter()
        self.max_time = math.inf if max_time is None else max_time
        # A task that lifts it must not do so for those on other threads.
        self._deadline = ContextVar("deadline", default=math.inf)
        self.work, self._counting = 0, threading.Lock()
        self._abandoned = False
        self._helpers = ThreadPoolExecutor(max(1, threads - 1), "skpmedian", limit_helper_thread)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._started

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline.get() - self.seconds)

    @property
    def is_nearly_over(self) -> bool:
        """Whether a step of the search that takes longer than a swap round may come too late."""
        return self.seconds_left < _LONG_STEP * self.seconds

    @contextmanager
    def time_limit(self, *, enforced: bool = True) -> Iterator[None]:
        """Enforce ``max_time``. Work outside such a block is needed for any answer at all."""
        outer = self._deadline.set(self.max_time if enforced else math.inf)
        try:
            yield
        finally:
            self._deadline.reset(outer)

    @contextmanager
    def share_of_time(self, share: float) -> Iterator[None]:
        """Bring ``max_time`` forward, so that a first stage takes this share of what is left."""
        whole, spent = self.max_time, self.seconds
        self.max_time = min(whole, spent + share * (whole - spent))
        try:
            yield
        finally:
            self.max_time = whole

    @contextmanager
    def inner_solve(self) -> Iterator[None]:
        """For a small instance: it is not worth sending, and its phases are not the fit's."""
        outer = self.cluster, self.progress
        self.cluster, self.progress = None, InnerProgress(self.progress)
        try:
            yield
        finally:
            self.cluster, self.progress = outer

    def count(self, nanoseconds: float, calls: int = 1) -> None:
        """Add to ``work`` what a call takes on a typical core, judged by its size alone."""
        with self._counting:
            self.work += int(nanoseconds) + calls * _CALL_NANOSECONDS

    @property
    def is_out_of_time(self) -> bool:
        return self._abandoned or self.seconds > self._deadline.get()

    @property
    def is_overdue(self) -> bool:
        """Whether ``max_time`` has passed, even where it is not enforced."""
        return self.seconds > self.max_time

    def checkpoint(self) -> None:
        if self.is_out_of_time:
            raise OutOfTime

    def map(
        self,
        task: Callable[[Item], Outcome],
        items: Sequence[Item],
        share: tuple[float, float] = (0.0, 1.0),
    ) -> list[Outcome]:
        """The outcomes of ``task``, in the items' order; ``share`` is their stretch of the bar.

        A ``map`` inside a task stays on that task's thread.
        """
        if len(items) == 1 or _in_task.get():
            self.checkpoint()
            return [task(item) for item in items]
        outcomes: list[Any] = [None] * len(items)
        waiting = iter(range(len(items)))

        def work(progress: Progress) -> None:
            _in_task.set(True)
            try:
                for position in waiting:
                    self.checkpoint()
                    outcomes[position] = task(items[position])
                    progress.advance(share[0] + (share[1] - share[0]) * (position + 1) / len(items))
            finally:
                deque(waiting, maxlen=0)  # After a failure, leave nothing for the other threads.

        # Fits that run at the same time divide the threads among them.
        threads = min(len(items), self.threads // max(1, active_runs.count))
        helpers = [
            self._helpers.submit(copy_context().run, work, Progress()) for _ in range(threads - 1)
        ]
        try:
            copy_context().run(work, self.progress)
            for helper in helpers:
                helper.result()
        except BaseException:
            self._abandoned = True
            for helper in helpers:
                helper.exception()
            self._abandoned = False
            raise
        return outcomes

    def map_remotely(
        self,
        task: Callable[[Any, Any, Item], tuple[Outcome, int]],
        resident: tuple[Any, ...],
        shared: Any,
        items: Sequence[Item],
    ) -> Iterator[Outcome]:
        """The outcomes of a ``remote_task`` on the cluster. Its work counts as if done here."""
        assert self.cluster is not None
        outcomes = self.cluster.map(task, resident, shared, items, self.checkpoint)
        for done, (outcome, work) in enumerate(outcomes, 1):
            with self._counting:
                self.work += work
            self.progress.advance(done / len(items))
            yield outcome

    def close(self) -> None:
        self._helpers.shutdown(wait=False)
        self.progress.close()
        if self.cluster is not None:
            self.cluster.close()


_current: ContextVar[Run | None] = ContextVar("run", default=None)
_in_task = ContextVar("in_task", default=False)


def current_run() -> Run:
    """The run that this thread works for; outside any, a serial one without a deadline."""
    return _current.get() or Run()


@contextmanager
def start_run(n_jobs: int | None, max_time: float | None = None) -> Iterator[Run]:
    with ExitStack() as stack:
        run = stack.enter_context(closing(Run(thread_count(n_jobs), max_time)))
        stack.enter_context(active_runs.joined())
        stack.callback(_current.reset, _current.set(run))
        yield run


@contextmanager
def start_fit(n_jobs: int | None, max_time: float | None = None, verbose: int = 0) -> Iterator[Run]:
    """A run that may take long, so that it reports, and uses a cluster."""
    with start_run(n_jobs, max_time) as run:
        run.cluster, run.progress = ambient_cluster(), display() if verbose else run.progress
        with install_listener("numba:compile", CompileNotice(run.progress.notice)):
            yield run
        run.progress.succeed()


def remote_task(task: Callable[..., Outcome]) -> Callable[..., tuple[Outcome, int]]:
    """For a Dask worker: a run on one thread, whose counted work goes back with the outcome."""

    @wraps(task)
    def counted(*arguments: Any) -> tuple[Outcome, int]:
        with start_run(1) as run:
            return task(*arguments), run.work

    return counted


def evenly_spaced(length: int, count: int) -> Indices:
    """Up to ``count`` positions at even steps."""
    return np.linspace(0, length - 1, min(length, count)).astype(np.intp)


def slices(length: int, step: int) -> list[slice]:
    """Consecutive slices of at most ``step`` that cover ``length``."""
    step = max(1, step)
    return [slice(start, min(start + step, length)) for start in range(0, length, step)]
