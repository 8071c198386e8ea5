"""Reading a result: the silhouette beside scikit-learn's, and the summary of large fits."""

import multiprocessing
import resource
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np
from sklearn import metrics

from skpmedian import PMedianClustering, cluster_summary, silhouette_samples

from .instances import blobs, documents, embeddings
from .measure import header, row


def run(options: Namespace) -> None:
    header("case", "processor seconds", "scikit-learn's", "ratio", "greatest difference")
    for case in (
        blobs(20_000, 24, 10),
        embeddings(20_000, 384, 200),
        documents(20_000, 100_000, 50),
    ):
        X, metric = case.X, case.metric
        labels = PMedianClustering(case.p, metric, max_iter=0, random_state=0).fit_predict(X)
        silhouette_samples(X[:2000], labels[:2000], metric=metric)  # Loads compiled code.
        ours, seconds = _processor_time(silhouette_samples, X, labels, metric=metric)
        theirs, yardstick = _processor_time(metrics.silhouette_samples, X, labels, metric=metric)
        figures = f"{seconds:.2g}", f"{yardstick:.2g}", f"{seconds / yardstick:.2f}"
        row(case.title, *figures, f"{np.abs(ours - theirs).max():.0e}")

    header("case", "summary, seconds", "peak GB")
    for p in (10, 10_000):
        case = blobs(90_000, 24, p)
        model = PMedianClustering(case.p, max_iter=0, random_state=0).fit(case.X)
        # A fresh process, which the fork server starts small, has a peak of its own.
        with multiprocessing.get_context("forkserver").Pool(1) as pool:
            seconds, gigabytes = pool.apply(_summarise, (model, case.X))
        row(case.title, f"{seconds:.3g}", f"{gigabytes:.2f}")


def _processor_time(call: Callable[..., Any], *data: Any, **params: Any) -> tuple[Any, float]:
    started = time.process_time()
    return call(*data, **params), time.process_time() - started


def _summarise(model: PMedianClustering, X: np.ndarray) -> tuple[float, float]:
    started = time.perf_counter()
    cluster_summary(model, X)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return time.perf_counter() - started, peak / (2**30 if sys.platform == "darwin" else 2**20)
