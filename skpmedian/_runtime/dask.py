"""Running tasks on the Dask cluster that ``joblib.parallel_config`` names.

``joblib.Parallel`` sends its arguments again on every call, so tasks go to the backend's client
directly: that lets the data stay on the workers from one pricing pass to the next.

Dask recovers its tasks from a dead worker, but not a transfer to or from one, which fails or waits
for a long time. So each transfer runs on a thread of its own, and starts again if a worker leaves.
"""

import math
import sys
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any

from joblib.parallel import get_active_backend

from .threads import in_background

_POLL_SECONDS = 0.2
# An adaptive cluster grows only while each thread has more than five seconds of tasks waiting.
_TASKS_AHEAD_PER_THREAD = 32
_TRANSFER_TRIES = 10  # A poll apart, so that the scheduler can notice a dead worker.
_GATE = "skpmedian-no-worker-has-this"
_REMEDY = "or fit outside joblib.parallel_config(backend='dask')."


class _WorkerLeft(Exception):
    """Ends the wait for a transfer that may involve that worker."""


class Cluster:
    """Maps tasks over workers that keep the large arguments for the length of a fit."""

    def __init__(self, backend: Any) -> None:
        self._client = backend.client
        self._patience = backend.wait_for_workers_timeout or 0
        self._options = {**backend.submit_kwargs, "pure": False}
        self._probe: Any = None
        self._resident: tuple[Any, ...] = ()
        self._resident_future: Any = None
        self._keepers: list[Any] = []
        named = self._options.get("workers")
        self._named = [] if named is None else [named] if isinstance(named, str | int) else [*named]
        self._found: list[str] = []
        self._recipients: list[str] = []
        self._workers: set[str] = set()
        self._threads = 0
        self._counted_at = -math.inf

    def map(
        self,
        task: Callable[..., Any],
        resident: tuple[Any, ...],
        shared: Any,
        items: Sequence[Any],
        checkpoint: Callable[[], None],
    ) -> Iterator[Any]:
        """Yield ``task(resident, shared, item)`` for each item, in order."""
        from distributed.client import FutureCancelledError

        if self._client.asynchronous:
            raise RuntimeError(
                "A fit cannot wait for an asynchronous Dask client inside its event loop. Use a "
                f"Client without asynchronous=True, fit in another thread, {_REMEDY}"
            )
        done, stuck_at = 0, None
        while done < len(items):
            try:
                for outcome in self._stream(task, resident, shared, items[done:], checkpoint):
                    done += 1
                    yield outcome
            except FutureCancelledError as error:
                # Every worker that held the data died. Send it again, as long as that helps.
                if stuck_at == done:
                    raise RuntimeError(
                        f"The Dask workers keep losing their data. Give them more memory, {_REMEDY}"
                    ) from error
                stuck_at = done
                self.close()

    def close(self) -> None:
        """Let the workers drop the data."""
        for future in (*self._keepers, self._resident_future, self._probe):
            if future is not None:
                future.release()
        self._resident, self._resident_future, self._probe = (), None, None
        self._keepers = []

    def _stream(
        self,
        task: Callable[..., Any],
        resident: tuple[Any, ...],
        shared: Any,
        items: Sequence[Any],
        checkpoint: Callable[[], None],
    ) -> Iterator[Any]:
        self._await_workers(checkpoint)
        if list(map(id, resident)) != list(map(id, self._resident)):
            self._keepers = []
            self._resident, self._resident_future = resident, self._send(resident, checkpoint)
            self._replicate(checkpoint)
        arguments = (self._resident_future, self._send(shared, checkpoint))
        futures = (self._client.submit(task, *arguments, item, **self._options) for item in items)
        running: deque[Any] = deque()

        def attend() -> None:
            self._watch(checkpoint)
            self._keep_replicas()
            ahead = _TASKS_AHEAD_PER_THREAD * self._threads
            running.extend(islice(futures, max(0, ahead - len(running))))

        try:
            attend()
            while running:
                outcome = self._transfer(running[0].result, attend)
                running.popleft().release()
                attend()
                yield outcome
        finally:
            # A traceback can keep futures alive, and their data with them.
            for future in (*running, arguments[1]):
                future.release()

    def _keep_replicas(self) -> None:
        """Between passes, Dask's memory manager would drop all copies of the data but one.

        It spares one for each task that waits for them, so some wait, for a gate that never opens.
        """
        if not self._keepers:
            self._keepers.append(self._client.submit(_never, pure=False, resources={_GATE: 1}))
        while len(self._keepers) <= len(self._workers):
            arguments = self._keepers[0], self._resident_future
            self._keepers.append(self._client.submit(_never, *arguments, pure=False))

    def _send(self, value: Any, checkpoint: Callable[[], None]) -> Any:
        """To one worker, which the scheduler picks among those that are not paused.

        Dask's broadcast would keep all later ones waiting for a dead worker.
        """

        def scatter() -> Any:
            return self._client.scatter([value], self._recipients, hash=False)[0]

        for _ in range(_TRANSFER_TRIES):
            try:
                return self._transfer(scatter, partial(self._watch, checkpoint))
            except (OSError, KeyError) as error:  # The scheduler raises these for a dead worker.
                failure = error
                time.sleep(_POLL_SECONDS)
                self._watch(checkpoint)
        raise RuntimeError(
            f"The Dask workers cannot be sent their data. Check their logs, {_REMEDY}"
        ) from failure

    def _replicate(self, checkpoint: Callable[[], None]) -> None:
        """Have each worker fetch the data, or Dask would give all tasks to the one that has it."""
        self._keep_replicas()
        loose = {**self._options, "allow_other_workers": True}
        fetches = {
            worker: self._client.submit(
                _fetch, self._resident_future, **loose | {"workers": worker}
            )
            for worker in self._recipients
        }
        try:
            while any(not fetches[worker].done() for worker in self._workers & fetches.keys()):
                time.sleep(_POLL_SECONDS / 20)
                self._watch(checkpoint)
        finally:
            for future in fetches.values():
                future.release()

    def _transfer(self, call: Callable[[], Any], attend: Callable[[], None]) -> Any:
        """It has no timeout, which would start a slow transfer over and over."""

        def attend_while(workers: set[str]) -> None:
            attend()
            if not workers <= self._workers:
                raise _WorkerLeft

        while True:
            with suppress(_WorkerLeft):
                return in_background(call, partial(attend_while, self._workers))

    def _watch(self, checkpoint: Callable[[], None]) -> None:
        checkpoint()
        if time.monotonic() > self._counted_at + _POLL_SECONDS:
            self._await_workers(checkpoint)

    def _await_workers(self, checkpoint: Callable[[], None]) -> None:
        give_up = time.monotonic() + self._patience
        while True:
            threads = self._client.nthreads()
            self._threads, self._recipients = sum(threads.values()), self._admitted(threads)
            self._workers = set(threads)
            if self._recipients:
                break
            checkpoint()
            if time.monotonic() > give_up:
                raise RuntimeError(
                    f"The Dask cluster has had no worker for this fit for {self._patience:g} "
                    f"seconds. Start workers, raise wait_for_workers_timeout, {_REMEDY}"
                )
            # An adaptive cluster starts workers only for a task.
            if self._probe is None or self._probe.done():
                self._probe = self._client.submit(_worker_address, **self._options)
            with suppress(TimeoutError):
                self._found.append(self._probe.result(timeout=_POLL_SECONDS))
        self._counted_at = time.monotonic()

    def _admitted(self, workers: Iterable[str]) -> list[str]:
        """Where ``workers=`` gives names or hosts, the probe finds one, and the rest ask it."""
        if not self._named or self._options.get("allow_other_workers"):
            return list(workers)
        return [address for address in workers if address in (*self._named, *self._found)]


def _never(*_: Any) -> None:
    """A task that only waits."""


def _fetch(_: Any) -> None:
    """A task that only brings its argument to a worker."""


def _worker_address() -> str:
    from distributed import get_worker

    return str(get_worker().address)


def ambient_cluster() -> Cluster | None:
    """The cluster of the active joblib backend, if it has one and this is not one of its tasks."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    backend = get_active_backend()[0]
    if not isinstance(getattr(backend, "client", None), distributed.Client):
        return None
    try:
        distributed.get_worker()
    except ValueError:
        return Cluster(backend)
    # A grid search already fills the workers with fits; waiting for more tasks could deadlock.
    return None
