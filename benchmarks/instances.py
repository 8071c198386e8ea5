"""Cases, and generated data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics import pairwise_distances_argmin_min

from .contender import gower


@dataclass(frozen=True)
class Case:
    name: str
    X: np.ndarray
    p: int
    metric: str = "euclidean"
    metric_params: dict[str, Any] | None = None

    @property
    def title(self) -> str:
        n, d = self.X.shape
        size = f"{n:,}" if self.metric == "precomputed" else f"{n:,} x {d:,}"
        return f"{self.name} {size}, p = {self.p:,}"

    def cost(self, medoids: list[int]) -> float:
        """Recomputed here, so that every contender is judged alike."""
        if self.metric == "gower":
            return float(
                gower(self.X, medoids, self.metric_params["categorical"]).min(axis=0).sum()
            )
        X = self.X.astype(np.float64, copy=False)
        return float(pairwise_distances_argmin_min(X, X[medoids], metric=self.metric)[1].sum())


def plane(layout: str, n: int, p: int) -> Case:
    """64 Gaussian clusters on a grid or at random, the kind of instance in Avella et al. (2012)."""
    rng = np.random.default_rng(0)
    grid = 4.0 * np.indices((8, 8)).reshape(2, -1).T
    centres = grid if layout == "grid" else rng.uniform(0, 32, (64, 2))
    return Case(f"plane, {layout}", centres[np.arange(n) % 64] + rng.normal(size=(n, 2)), p)


def blobs(n: int, dimensions: int, p: int) -> Case:
    """100 Gaussian clusters."""
    rng = np.random.default_rng(1)
    X = rng.normal(size=(n, dimensions))
    X += rng.normal(scale=2, size=(100, dimensions))[rng.integers(100, size=n)]
    return Case("blobs", X, p)


def skewed(law: str, n: int, p: int) -> Case:
    """Three independent features with heavy tails, as incomes or sales have."""
    rng = np.random.default_rng(4)
    X = rng.lognormal(0, 3, (n, 3)) if law == "lognormal" else rng.standard_cauchy((n, 3))
    return Case(law, X, p)


def embeddings(n: int, dimensions: int, p: int) -> Case:
    """Overlapping clusters near a subspace of 24 dimensions, in float32."""
    rng = np.random.default_rng(2)
    latent = rng.normal(size=(30, 24))[rng.integers(30, size=n)] + rng.normal(size=(n, 24))
    X = rng.standard_normal((n, dimensions), dtype=np.float32)
    X += latent.astype(np.float32) @ rng.standard_normal((24, dimensions), dtype=np.float32)
    return Case("embeddings", X, p)


def documents(n: int, words: int, p: int) -> Case:
    """TF-IDF of 100 words a document: half common to all, half from one of 50 topics."""
    from sklearn.feature_extraction.text import TfidfTransformer

    rng = np.random.default_rng(3)
    terms = (words ** rng.random((n, 100))).astype(int)
    terms[:, 50:] += rng.integers(50, size=(n, 1)) * (words // 50)
    places = np.arange(n).repeat(100), terms.ravel() % words
    counts = sparse.csr_matrix((np.ones(100 * n), places), shape=(n, words))
    return Case("TF-IDF", TfidfTransformer().fit_transform(counts), p, "cosine")
