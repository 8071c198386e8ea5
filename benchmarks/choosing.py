"""The number of clusters, beside DynMSC and beside KMeans with a loop over silhouettes."""

import warnings
from argparse import Namespace
from collections.abc import Iterator

import numpy as np
from sklearn.cluster import KMeans
from sklearn.datasets import load_digits, load_wine, make_blobs
from sklearn.metrics import adjusted_rand_score, pairwise_distances, silhouette_score
from sklearn.preprocessing import scale

from skpmedian import PMedianClustering

from .files import find
from .instances import SCALE
from .measure import header, isolated, row

MOST_CLUSTERS = 100
LARGEST_MATRIX = 12_000


def auto(X: np.ndarray, metric: str) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return PMedianClustering(range(2, _most(X) + 1), metric, random_state=0).fit_predict(X)


def dynmsc(X: np.ndarray, metric: str) -> np.ndarray:
    import kmedoids

    D = pairwise_distances(X.astype(np.float32), metric=metric)
    return D[:, kmedoids.dynmsc(D, _most(X), random_state=0).medoids].argmin(axis=1)


def kmeans(X: np.ndarray, metric: str) -> np.ndarray:
    """Every number up to 20 and then every fifth, each scored on up to 5,000 rows."""
    counts = [k for k in range(2, _most(X) + 1) if k <= 20 or k % 5 == 0]
    options = {"metric": metric, "sample_size": 5000, "random_state": 0}
    fits = (KMeans(k, random_state=0).fit_predict(X) for k in counts)
    return max(fits, key=lambda labels: silhouette_score(X, labels, **options))


def _most(X: np.ndarray) -> int:
    return min(MOST_CLUSTERS, len(X) // 6)


def _cases(options: Namespace) -> Iterator[tuple[str, np.ndarray, np.ndarray, str]]:
    wine, digits = load_wine(), load_digits()
    yield "wine", scale(wine.data), wine.target, "euclidean"
    yield "digits", digits.data, digits.target, "euclidean"
    if path := find(options.data, "banking.npz"):
        texts = np.load(path)
        yield "BANKING77", texts["X"].astype(np.float32), texts["y"], "cosine"
    for n in (5000, 100_000):
        yield "blobs", *make_blobs(n, 8, centers=40, cluster_std=2, random_state=0), "euclidean"


def run(options: Namespace) -> None:
    header("case", "classes", '`"auto"`', "DynMSC", "KMeans loop")
    for name, X, y, metric in _cases(options):
        X, y, cells = X[: SCALE.rows(len(X))], y[: SCALE.rows(len(X))], []
        for contender in (auto, dynmsc, kmeans):
            if contender is dynmsc and len(X) > LARGEST_MATRIX:
                cells.append("")
                continue
            labels, seconds, gigabytes = isolated(contender, X, metric)
            found = f"{len(np.unique(labels))}: {adjusted_rand_score(y, labels):.2f}"
            cells.append(f"{found}, {seconds:.3g} s, {gigabytes:.1f} GB")
        row(f"{name} {len(X):,} x {X.shape[1]}", len(np.unique(y)), *cells)
