"""Calling pynndescent, and knowing when that cannot work."""

import multiprocessing
import os
import threading

import numba
import numpy as np

from .._types import Array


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
