"""One small data set for every source of distances, with its matrix from independent code."""

import numpy as np
import pandas as pd
from oracles import blobs
from scipy import sparse
from scipy.spatial.distance import cdist
from sklearn.metrics import pairwise_distances
from sklearn.metrics.pairwise import haversine_distances

from skpmedian import CustomMetric

KINDS = [
    "plane",
    "products",
    "near duplicates",
    "cosine",
    "manhattan",
    "chebyshev",
    "mahalanobis",
    "sparse",
    "bits",
    "places",
    "gower",
    "function",
    "one way",
    "blockwise",
    "matrix",
    "full graph",
]


def source(kind, n=150):
    """The data, its metric and its matrix."""
    rng, X = np.random.default_rng(1), blobs(n, 5)
    if kind in ("products", "near duplicates", "cosine"):
        X = blobs(n, 300).astype(np.float32)
        if kind == "near duplicates":
            X = X[rng.integers(9, size=n)] + np.float32(1e-4) * blobs(n, 300, seed=2).astype("f4")
        metric = "cosine" if kind == "cosine" else "euclidean"
        return X, metric, cdist(X, X, metric)
    if kind == "sparse":
        X = blobs(n, 40) * (rng.random((n, 40)) < 0.3)
        return sparse.csr_array(X), "euclidean", cdist(X, X)
    if kind == "bits":
        return (X := blobs(n, 70) > 0), "jaccard", cdist(X, X, "jaccard")
    if kind == "places":
        X = [48, 11] + blobs(n) / 10
        return X, "great_circle", 6371.0088 * haversine_distances(np.radians(X))
    if kind == "gower":
        frame = pd.DataFrame({"x": X[:, 0], "y": X[:, 1], "kind": np.where(X[:, 2] > 0, "a", "b")})
        scaled = np.column_stack([X[:, :2] / np.ptp(X[:, :2], axis=0), X[:, 2] > 0])
        return frame, "gower", cdist(scaled, scaled, "cityblock") / 3
    if kind in ("function", "one way"):
        D = cdist(X, X) * (1 + (kind == "one way") * rng.random((n, n)))
        metric = CustomMetric(lambda a, b: D[int(a), int(b)], symmetric=kind == "function")
        return [str(row) for row in range(n)], metric, D
    if kind == "blockwise":
        return X, CustomMetric(cdist, blockwise=True, symmetric=True), cdist(X, X)
    if kind in ("matrix", "full graph"):
        D = cdist(X, X)
        return D if kind == "matrix" else sparse.csr_array(D), "precomputed", D
    if kind == "mahalanobis":
        return X, kind, cdist(X, X, kind, VI=np.linalg.inv(np.cov(X.T)))
    X, metric = (X[:, :2], "euclidean") if kind == "plane" else (X, kind)
    return X, metric, cdist(X, X) if kind == "plane" else pairwise_distances(X, metric=metric)
