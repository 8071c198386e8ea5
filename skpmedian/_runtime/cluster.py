"""Running tasks on the Dask cluster that ``joblib.parallel_config`` names.

``joblib.Parallel`` sends its arguments again on every call, so tasks go to the backend's client
directly: that lets the data stay on the workers from one pricing pass to the next.
"""

import sys
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from itertools import islice
from typing import Any

from joblib.parallel import get_active_backend

# Long enough for a nanny to restart a worker that died.
_PATIENCE_SECONDS = 10.0
_POLL_SECONDS = 0.2
_TASKS_AHEAD_PER_THREAD = 4


class Cluster:
    """Maps tasks over workers that keep the large arguments for the length of a fit."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._resident: tuple[Any, ...] = ()
        self._resident_future: Any = None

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
                        "The Dask workers keep losing their data. Give them more memory, or fit "
                        "outside joblib.parallel_config(backend='dask')."
                    ) from error
                stuck_at = done
                self.close()

    def close(self) -> None:
        """Let the workers drop the data."""
        if self._resident_future is not None:
            self._resident_future.release()
        self._resident, self._resident_future = (), None

    def _stream(
        self,
        task: Callable[..., Any],
        resident: tuple[Any, ...],
        shared: Any,
        items: Sequence[Any],
        checkpoint: Callable[[], None],
    ) -> Iterator[Any]:
        ahead = _TASKS_AHEAD_PER_THREAD * self._await_threads(checkpoint)
        if list(map(id, resident)) != list(map(id, self._resident)):
            self._resident, self._resident_future = resident, self._broadcast(resident)
        arguments = (self._resident_future, self._broadcast(shared))
        futures = (self._client.submit(task, *arguments, item, pure=False) for item in items)
        running = deque(islice(futures, ahead))
        try:
            while running:
                checkpoint()
                try:
                    outcome = running[0].result(timeout=_POLL_SECONDS)
                except TimeoutError:
                    self._await_threads(checkpoint)
                    continue
                running.popleft().release()
                running.extend(islice(futures, 1))
                yield outcome
        finally:
            # A traceback can keep futures alive, and their data with them.
            for future in (*running, arguments[1]):
                future.release()

    def _broadcast(self, value: Any) -> Any:
        return self._client.scatter([value], broadcast=True, hash=False)[0]

    def _await_threads(self, checkpoint: Callable[[], None]) -> int:
        give_up = time.monotonic() + _PATIENCE_SECONDS
        while not (threads := sum(self._client.nthreads().values())):
            checkpoint()
            if time.monotonic() > give_up:
                raise RuntimeError(
                    f"The Dask cluster has had no worker for {_PATIENCE_SECONDS:g} seconds. Start "
                    "workers, or fit outside joblib.parallel_config(backend='dask')."
                )
            time.sleep(_POLL_SECONDS)
        return int(threads)


def ambient_cluster() -> Cluster | None:
    """The cluster of the active joblib backend, if it has one and this is not one of its tasks."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        return None
    client = getattr(get_active_backend()[0], "client", None)
    if not isinstance(client, distributed.Client):
        return None
    try:
        distributed.get_worker()
    except ValueError:
        return Cluster(client)
    # A grid search already fills the workers with fits; waiting for more tasks could deadlock.
    return None
