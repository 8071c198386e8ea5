"""Limits on size, beside k-means-constrained and beside our own fit without them."""

import time
from argparse import Namespace

import numpy as np
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits

from skpmedian import PMedianClustering, p_median

from .instances import Case, blobs, embeddings, plane
from .measure import header, measure, row, timed_fit

_MOST_ROWS_FOR_PEER = 20_000


def run(options: Namespace) -> None:
    _large_clusters()
    _small_groups()


def _small_groups() -> None:
    """As in anonymising skewed records. Each fit has a process of its own, for its memory."""
    header("case", "least size", "gap", "seconds", "time over no limits", "GB")
    for n, least in [(6000, 3), (90_000, 5)]:
        case = Case("lognormal", np.random.default_rng(4).lognormal(0, 0.6, (n, 3)), n // least)
        found = measure(case, size_min=least)
        ratio = f"{found.seconds / measure(case).seconds:.1f}"
        figures = f"{found.gap:.2%}", f"{found.seconds:.3g}", ratio, f"{found.gigabytes:.2f}"
        row(case.title, least, *figures)


def _large_clusters() -> None:
    peer = ("k-means-constrained: cost over ours", "time over ours")
    header("case", "sizes", "gap", "seconds", "time over no limits", *peer)
    digits = load_digits().data
    PMedianClustering(5, imbalance=0).fit(digits[:300]).fit(plane("random", 3000, 5).X)
    for case, least, most in [
        (Case("digits", digits, 10), 179, 180),
        (plane("random", 2000, 150), 0, 15),
        (plane("random", 15_000, 50), 300, 300),
        (embeddings(15_000, 64, 20), 600, 900),
        (plane("random", 89_600, 64), 1400, 1400),
        (blobs(90_000, 32, 80), 1000, 90_000),
    ]:
        (least, most), started = case.sizes(least, most), time.perf_counter()
        model = PMedianClustering(case.p, random_state=0, size_min=least, size_max=most).fit(case.X)
        seconds, cells = time.perf_counter() - started, ["", ""]
        if len(case.X) <= _MOST_ROWS_FOR_PEER:
            cost, theirs = _constrained_k_means(case, least, most)
            cells = [f"{cost / model.inertia_ - 1:+.2%}", f"{theirs / seconds:.2f}"]
        ratio = f"{seconds / timed_fit(case.X, case.p)[1]:.1f}"
        row(
            case.title,
            f"{least:,} to {most:,}",
            f"{model.gap_:.2%}",
            f"{seconds:.3g}",
            ratio,
            *cells,
        )


def _constrained_k_means(case: Case, least: int, most: int) -> tuple[float, float]:
    """One start. Untimed, its clusters then get their best medoids, and are assigned again."""
    from k_means_constrained import KMeansConstrained

    X, started = case.X.astype(np.float64), time.perf_counter()
    labels = KMeansConstrained(case.p, least, most, n_init=1, random_state=0).fit(X).labels_
    seconds = time.perf_counter() - started
    clusters = [X[labels == label] for label in np.unique(labels)]
    medoids = np.array([rows[cdist(rows, rows).sum(axis=0).argmin()] for rows in clusters])
    return p_median(cdist(X, medoids), len(medoids), min_load=least, capacity=most).cost, seconds
