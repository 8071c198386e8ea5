"""Cases, and generated data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.metrics import pairwise_distances_argmin_min

from .contender import gower


class Scale:
    """Under ``--tiny`` every suite runs in seconds. That shows that it works, and nothing more."""

    is_tiny = False

    def rows(self, count: int) -> int:
        return min(count, 60) if self.is_tiny else count

    def seconds(self, allowed: float) -> float:
        return allowed / 200 if self.is_tiny else allowed

    def repeats(self, count: int) -> int:
        return 1 if self.is_tiny else count


SCALE = Scale()


@dataclass
class Case:
    name: str
    X: np.ndarray
    p: int
    metric: str = "euclidean"
    metric_params: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        if SCALE.is_tiny:
            n = SCALE.rows(self.X.shape[0])
            self.X = self.X[:n, :n] if self.metric == "precomputed" else self.X[:n]
            self.p = min(self.p, 6)

    def sizes(self, least: int, most: int) -> tuple[int, int]:
        """These limits on size, or if the case is tiny, equal sizes."""
        mean = self.X.shape[0] / self.p
        return (int(mean), int(np.ceil(mean))) if SCALE.is_tiny else (least, most)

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
    rng, n = np.random.default_rng(0), SCALE.rows(n)
    grid = 4.0 * np.indices((8, 8)).reshape(2, -1).T
    centres = grid if layout == "grid" else rng.uniform(0, 32, (64, 2))
    return Case(f"plane, {layout}", centres[np.arange(n) % 64] + rng.normal(size=(n, 2)), p)


def blobs(n: int, dimensions: int, p: int) -> Case:
    """100 Gaussian clusters."""
    rng, n = np.random.default_rng(1), SCALE.rows(n)
    X = rng.normal(size=(n, dimensions))
    X += rng.normal(scale=2, size=(100, dimensions))[rng.integers(100, size=n)]
    return Case("blobs", X, p)


def skewed(law: str, n: int, p: int) -> Case:
    """Three independent features with heavy tails, as incomes or sales have."""
    rng, n = np.random.default_rng(4), SCALE.rows(n)
    X = rng.lognormal(0, 3, (n, 3)) if law == "lognormal" else rng.standard_cauchy((n, 3))
    return Case(law, X, p)


def embeddings(n: int, dimensions: int, p: int) -> Case:
    """Overlapping clusters near a subspace of 24 dimensions, in float32."""
    rng, n = np.random.default_rng(2), SCALE.rows(n)
    latent = rng.normal(size=(30, 24))[rng.integers(30, size=n)] + rng.normal(size=(n, 24))
    X = rng.standard_normal((n, dimensions), dtype=np.float32)
    X += latent.astype(np.float32) @ rng.standard_normal((24, dimensions), dtype=np.float32)
    return Case("embeddings", X, p)


def documents(n: int, words: int, p: int) -> Case:
    """TF-IDF of 100 words a document: half common to all, half from one of 50 topics."""
    from sklearn.feature_extraction.text import TfidfTransformer

    rng, n = np.random.default_rng(3), SCALE.rows(n)
    terms = (words ** rng.random((n, 100))).astype(int)
    terms[:, 50:] += rng.integers(50, size=(n, 1)) * (words // 50)
    places = np.arange(n).repeat(100), terms.ravel() % words
    counts = sparse.csr_matrix((np.ones(100 * n), places), shape=(n, words))
    return Case("TF-IDF", TfidfTransformer().fit_transform(counts), p, "cosine")
