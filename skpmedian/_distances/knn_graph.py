"""The k-nearest-neighbour graph, from pynndescent's NN-descent (Dong, Charikar and Li, WWW 2011).

With many small clusters, each row's medoid is among its few nearest neighbours. NN-descent finds
those approximately, without computing all pairs: a neighbour's neighbour is probably a neighbour
too. The first round of the heuristic runs on that graph, which gives it good medians and radii
before any pass over all pairs.

The graph is only a hint. Its distances are measured again, and no bound and no cost rests on it.
"""

import multiprocessing
import os
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numba
import numpy as np

from .._runtime.progress import warn
from .._runtime.run import current_run
from .._runtime.threads import in_background
from .._types import Array, Floats
from .costs import Costs
from .pairs import Pairs, offsets
from .sources.boxes import MOST_DIMENSIONS
from .sources.dense import Vectors
from .sources.gram import Gram
from .sources.precomputed import Graph

_FEWEST_POINTS_FOR_DESCENT = 50_000
# Beyond this many points per median, radii reach past the graph, and visits to clusters do better.
_MOST_POINTS_PER_MEDIAN = 24
# Longer rows take more time to find than they save.
_SIZE_RANGE = (15, 20)


class Neighbors(NamedTuple):
    graph: Graph
    caps: Floats  # How far each row of the graph goes.


@dataclass(frozen=True)
class NeighborSearch:
    """The estimator's ``neighbors`` and ``n_neighbors``."""

    backend: str = "exact"
    size: int | None = None

    def graph(self, costs: Costs, p: int, seed: int) -> Neighbors | None:
        """The graph, or None where queries by radius serve better."""
        n = costs.shape[0]
        size = min(self.size or int(np.clip(n // p, *_SIZE_RANGE)), n)
        if isinstance(costs, Vectors) and self._descends(costs, p):
            try:
                return checked_graph(costs, _descend(costs, size, seed))
            except Unavailable as obstacle:
                if self.backend != "auto":
                    warn(f"Neighbours are searched exactly, because {obstacle}")
        if self.size is None:
            return None
        pairs = costs.nearest(size)
        return Neighbors(Graph(pairs), pairs.caps)

    def _descends(self, costs: Vectors, p: int) -> bool:
        if self.backend != "auto":
            return self.backend == "pynndescent"
        # It could use up all of max_time, compiling, before any medoid has moved.
        unhurried = current_run().seconds_left == np.inf
        return unhurried and suits_descent(costs.shape[0], costs.dimensions, p)


def suits_descent(n: int, dimensions: int, p: int) -> bool:
    small_clusters = _FEWEST_POINTS_FOR_DESCENT <= n <= _MOST_POINTS_PER_MEDIAN * p
    return small_clusters and dimensions > MOST_DIMENSIONS


def checked_graph(costs: Costs, neighbors: Array) -> Neighbors:
    """Trust the indices only as hints: drop the impossible ones and measure the rest."""
    n = len(neighbors)
    columns = np.sort(np.column_stack([np.arange(n), neighbors]), axis=1)
    valid = (columns < n) & (columns >= 0) & (np.diff(columns, axis=1, prepend=-1) != 0)
    measured = np.full(columns.shape, np.inf)
    measured[valid] = costs.paired(np.nonzero(valid)[0], columns[valid])
    order, counts = np.argsort(measured, axis=1, kind="stable"), valid.sum(axis=1)
    columns, measured, valid = (np.take_along_axis(a, order, 1) for a in (columns, measured, valid))
    caps = measured[np.arange(n), counts - 1]
    pairs = Pairs(offsets(counts), columns[valid].astype(np.uint32), measured[valid], caps, n)
    return Neighbors(Graph(pairs), caps)


def _descend(costs: Vectors, size: int, seed: int) -> Array:
    if isinstance(costs, Gram):
        points = costs.centred(costs.left, costs.clients, np.float32)
    else:
        points = costs.left.take(
            costs.clients, costs.left.take(costs.clients[:1])[0], 1, np.float32
        )
    run = current_run()

    def attend() -> None:
        run.checkpoint()
        run.progress.advance(0.0)

    attend()
    return in_background(lambda: nn_descent(points, size, seed, run.threads), attend)


# --- Calling pynndescent, and knowing when that cannot work.


class Unavailable(Exception):
    """pynndescent cannot run in this process; the message says why, and what to do."""


def _on_openmp() -> bool:
    try:
        return bool(numba.threading_layer() == "omp")  # type: ignore[attr-defined]
    except ValueError:  # No parallel code has run yet.
        return False


# Numba's default threading layer aborts when two threads enter it at once.
_lock = threading.Lock()
# Numba kills a child that uses the OpenMP threads of its parent. If this module is first imported
# in a forked worker, threads that already run are taken for the parent's.
_inherited_threads = (
    multiprocessing.parent_process() is not None
    and multiprocessing.get_start_method(allow_none=True) in ("fork", "forkserver")
    and _on_openmp()
)


def _after_fork() -> None:
    global _inherited_threads
    _inherited_threads = _inherited_threads or _on_openmp() or _lock.locked()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


def nn_descent(points: Array, size: int, seed: int, threads: int) -> Array:
    """pynndescent's indices. Euclidean hints serve every metric, and compile only once."""
    if _inherited_threads:
        raise Unavailable(
            "pynndescent cannot run in a process that was forked after Numba's threads started. "
            "Use joblib's default backend, or multiprocessing's 'spawn'."
        )
    with _lock:
        try:
            from pynndescent import NNDescent  # Compiles on import, so only when it is used.
        except RuntimeError as error:
            if "cannot cache" not in str(error):
                raise
            raise Unavailable(
                "pynndescent needs a writable cache folder. Set NUMBA_CACHE_DIR to one."
            ) from error
        index = NNDescent(
            points,
            metric="euclidean",
            n_neighbors=size,
            n_trees=4,
            n_iters=4,
            max_candidates=20,
            progressive_build=False,  # It would compile for another minute to save seconds.
            random_state=seed,
            n_jobs=min(threads, numba.get_num_threads()),
        )
        return np.asarray(index.neighbor_graph[0])
