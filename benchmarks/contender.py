"""One timed fit in a process of its own: given a job's JSON file, it prints the outcome as JSON.

It needs no other file for a peer, because scikit-learn-extra runs it from another environment.
"""

import json
import re
import resource
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

STAND_IN_CALLS: list[str] = []  # Those of our last fit.


def ours(
    X: Any, p: int, metric: str, without: str | None = None, **params: Any
) -> tuple[np.ndarray, float | None]:
    from benchmarks.parts import switched_off
    from skpmedian import PMedianClustering

    with switched_off(without) as calls:
        model = PMedianClustering(p, metric, **{"random_state": 0, **params}).fit(X)
    STAND_IN_CALLS[:] = calls
    return model.medoid_indices_, model.gap_ if model.lower_bound_ else None


def fasterpam(
    X: np.ndarray, p: int, metric: str, metric_params: Any = None
) -> tuple[np.ndarray, None]:
    """With the float32 matrix that it needs."""
    import kmedoids
    from sklearn.metrics import pairwise_distances_chunked

    if metric == "gower":
        parts = np.array_split(np.arange(len(X)), len(X) // 8)
        blocks = (gower(X, part, metric_params["categorical"]) for part in parts)
    else:
        blocks = pairwise_distances_chunked(X - X.mean(axis=0), working_memory=256)
    D, done = np.empty((len(X), len(X)), dtype=np.float32), 0
    for rows in blocks:
        D[done : done + len(rows)] = rows
        done += len(rows)
    return kmedoids.fasterpam(D, p, random_state=0).medoids, None


def gower(X: np.ndarray, rows: Any, categorical: list[int]) -> np.ndarray:
    """From these rows to all, in plain NumPy, since no peer has this distance."""
    total, shared = np.zeros((2, len(rows), len(X)))
    for place, column in enumerate(X.T.copy()):
        terms = np.abs(column[rows, None] - column)
        terms = np.minimum(terms, 1) if place in categorical else terms / np.ptp(column)
        total += np.fmax(terms, 0)
        shared += terms == terms
    return total / shared


def onebatchpam(X: np.ndarray, p: int, metric: str) -> tuple[np.ndarray, None]:
    from onebatch import OneBatchPAM

    model = OneBatchPAM(n_medoids=p, distance=metric, random_state=0)
    return model.fit(X.astype(np.float32)).medoid_indices_, None


def extra(X: np.ndarray, p: int, metric: str, name: str) -> tuple[np.ndarray, None]:
    from sklearn.metrics import pairwise_distances_argmin
    from sklearn_extra import cluster

    model = getattr(cluster, name)(p, metric=metric, random_state=0).fit(X)
    # Its medoid_indices_ need not match its cluster_centers_, which it predicts by.
    if name == "CLARA":
        return pairwise_distances_argmin(model.cluster_centers_, X), None
    return model.medoid_indices_, None


def descends(X: Any, p: int) -> bool:
    from skpmedian._distances.knn_graph import suits_descent

    return not sparse.issparse(X) and suits_descent(*X.shape, p)


def peak_gigabytes() -> float:
    status = Path("/proc/self/status")
    if status.exists():  # Linux's getrusage would count the parent's peak too.
        return int(re.findall(r"VmHWM:\s*(\d+)", status.read_text())[0]) / 2**20
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**30


def run(job: dict[str, Any]) -> dict[str, Any]:
    X = (sparse.load_npz if job["data"].endswith("npz") else np.load)(job["data"])
    fit = {f.__name__: f for f in (ours, fasterpam, onebatchpam, extra)}[job["contender"]]
    metric, params = job["metric"], job["params"]
    # Imports and compiled code are loaded before the clock starts.
    fit(X[:1000], 5, metric, **params)
    if fit is ours and params.keys() <= {"random_state"} and descends(X, job["p"]):
        fit(X[:3000], 50, metric, neighbors="pynndescent")
    started = time.perf_counter()
    medoids, gap = fit(X, job["p"], metric, **params)
    seconds = time.perf_counter() - started
    outcome = {"medoids": list(map(int, medoids)), "gap": gap, "seconds": seconds}
    return {**outcome, "gigabytes": peak_gigabytes(), "stand_in_calls": len(STAND_IN_CALLS)}


if __name__ == "__main__":
    print(json.dumps(run(json.loads(Path(sys.argv[1]).read_text()))))
