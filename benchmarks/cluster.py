"""Single-threaded Dask workers on loopback, against the local fit with as many threads."""

import time
from argparse import Namespace

import joblib
import numpy as np
import psutil
from distributed import Client, LocalCluster, get_task_stream

from skpmedian import PMedianClustering

from .instances import Case, embeddings
from .measure import header, row


def run(options: Namespace) -> None:
    case = embeddings(40_000, 784, 10)
    print(f"\n{case.title}: X takes {case.X.nbytes / 1e6:.0f} MB")
    times = "local seconds", "Dask seconds", "overhead"
    header("workers", *times, "passes", "pairs a second, each", "MB on loopback", "same result")
    PMedianClustering().fit(case.X[:1000])
    for count in (1, 2):
        local, local_seconds = _fit(case, count)
        settings = {
            "host": "127.0.0.1",
            "dashboard_address": "127.0.0.1:0",
            "threads_per_worker": 1,
        }
        with (
            LocalCluster(n_workers=count, **settings) as cluster,
            Client(cluster) as client,
            joblib.parallel_config(backend="dask"),
        ):
            PMedianClustering().fit(case.X[:3000])
            before = _loopback_bytes()
            with get_task_stream(client) as stream:
                remote, seconds = _fit(case, count)
            sent = _loopback_bytes() - before
        spans = [span for task in stream.data for span in task["startstops"]]
        busy = sum(span["stop"] - span["start"] for span in spans)
        passes = len(np.unique(remote.history_["bound"]))
        row(
            count,
            f"{local_seconds:.3g}",
            f"{seconds:.3g}",
            f"{seconds / local_seconds - 1:+.0%}",
            passes,
            f"{passes * len(case.X) ** 2 / busy:.2g}",
            f"{sent / 1e6:.0f}",
            (local.inertia_, local.lower_bound_) == (remote.inertia_, remote.lower_bound_),
        )


def _fit(case: Case, threads: int) -> tuple[PMedianClustering, float]:
    started = time.perf_counter()
    model = PMedianClustering(case.p, random_state=0, n_jobs=threads).fit(case.X)
    return model, time.perf_counter() - started


def _loopback_bytes() -> int:
    interfaces = psutil.net_io_counters(pernic=True)
    return sum(count.bytes_sent for name, count in interfaces.items() if name.startswith("lo"))
