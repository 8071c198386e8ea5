"""Near-duplicates among many embeddings, beside faiss's exact range search."""

import time
from argparse import Namespace

import numpy as np

from skpmedian import PMedianClustering

from .instances import SCALE
from .measure import header, isolated, row

DISTANCE, DIMENSIONS, FAISS_QUERIES = 0.1, 384, 8192


def embedded_texts(n: int, crowd: float) -> np.ndarray:
    """The variance of axis k falls as 1 / (k + 10). Most texts come two or more times, blurred."""
    rng, X = np.random.default_rng(0), np.empty((n, DIMENSIONS), dtype=np.float32)
    axes = np.linalg.qr(rng.normal(size=(DIMENSIONS, DIMENSIONS)))[0]
    axes = (axes / np.sqrt(np.arange(DIMENSIONS) + 10)[:, None]).astype(np.float32)
    texts = rng.standard_normal((n // 2, DIMENSIONS), np.float32)
    for rows in np.array_split(np.arange(n), n // 10_000 + 1):
        originals = np.where(rng.random(len(rows)) < crowd, 0, rng.integers(n // 2, size=len(rows)))
        blur = rng.uniform(0, 0.3, (len(rows), 1)) * rng.normal(size=(len(rows), DIMENSIONS))
        block = (texts[originals] + blur) @ axes
        X[rows] = block / np.linalg.norm(block, axis=1, keepdims=True)
    return X


def ours(X: np.ndarray) -> tuple[int, int]:
    model = PMedianClustering(None, "cosine", max_distance=DISTANCE, random_state=0).fit(X)
    return model.n_clusters_, model.n_clusters_bound_


def faiss_seconds(X: np.ndarray) -> float:
    """Scaled from a part of the queries. It finds the pairs, and chooses no rows."""
    import faiss

    index, queries = faiss.IndexFlatIP(DIMENSIONS), X[:FAISS_QUERIES]
    index.add(X)
    started = time.perf_counter()
    index.range_search(queries, 1 - DISTANCE)
    return (time.perf_counter() - started) * len(X) / len(queries)


def run(options: Namespace) -> None:
    header("rows", "kept", "bound", "seconds", "peak GB", "faiss, seconds", "its GB")
    for n, crowd in [(100_000, 0.0), (100_000, 0.2), (1_000_000, 0.0)]:
        X = embedded_texts(SCALE.rows(n), crowd)
        (count, bound), seconds, gigabytes = isolated(ours, X)
        theirs, _, their_gigabytes = isolated(faiss_seconds, X)
        name = f"{len(X):,}" + f", {crowd:.0%} in one crowd" * bool(crowd)
        figures = f"{seconds:.0f}", f"{gigabytes:.1f}", f"{theirs:,.0f}", f"{their_gigabytes:.1f}"
        row(name, f"{count:,}", f"{bound:,}", *figures)
