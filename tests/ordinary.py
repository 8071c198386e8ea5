"""Small problems with limits, drawn to be hard in the ways that real ones are."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.spatial.distance import cdist

from skpmedian import PMedianClustering, p_median


class Problem(NamedTuple):
    """The arguments of ``oracles.limited_model``."""

    D: np.ndarray
    p: int
    weights: np.ndarray
    demand: np.ndarray
    least: np.ndarray
    most: np.ndarray
    fixed: tuple
    anchored: bool


def _points(rng, n, kind):
    if kind == "distant groups":
        return rng.random((n, 2)) + 300 * rng.integers(rng.integers(2, 5), size=(n, 1))
    return rng.lognormal(0, 1.2, (n, 3)) if kind == "heavy tails" else rng.random((n, 2))


KINDS = ["distant groups", "heavy tails", "tenths", "weights", "unlike sites", "radius graph"]


def drawn(kind, seed, most_rows=60):
    """A problem of that kind in whole demands, and what the caller divides those by."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    n, anchored = int(rng.integers(12, most_rows + 1)), kind != "unlike sites" and seed % 2 == 0
    X = _points(rng, n, kind)
    sites = X if anchored else X[rng.permutation(n)[: rng.integers(8, 25)]]
    D = cdist(X, sites, "sqeuclidean" if kind == "heavy tails" else "euclidean")
    p, m = int(rng.integers(2, min(n // 4, len(sites) - 1, 8) + 1)), len(sites)
    if kind == "radius graph":
        D[np.maximum(rng.uniform(0.7, 1.1) / p**0.5, D.min(axis=1, keepdims=True)) < D] = np.inf
    weights = rng.lognormal(0, 2, n) if kind == "weights" or rng.random() < 0.2 else np.ones(n)
    is_unequal = kind == "tenths" or rng.random() < 0.3
    demand = rng.integers(1, 10, n) * 1.0 if is_unequal else np.ones(n)
    mean, spread = demand.sum() / p, rng.choice([0.03 * is_unequal, 0.1, 0.2])
    sides = [(1, 1), (0, 1), (1, 0)][rng.integers(3)]
    least = np.full(m, np.floor(mean * (1 - spread)) * sides[0])
    most = np.full(m, np.ceil(mean * (1 + spread)) if sides[1] else demand.sum())
    if kind == "unlike sites":
        most = np.ceil(mean * rng.lognormal(0, 0.7, m))
        least = np.floor(most * rng.choice([0, 0.5]))
        D[:, -1] += rng.choice([0, 20])
    fixed = (0,) if not anchored and rng.random() < 0.2 else ()
    return Problem(D, p, weights, demand, least, most, fixed, anchored), 10 ** (kind == "tenths")


def solved(problem, divisor=1, **options):
    """The medians, each client's median, the cost, the bound and the multipliers."""
    D, p, weights, demand, least, most, fixed, anchored = problem
    allowed = np.nonzero(np.isfinite(D))
    costs = D if np.isfinite(D).all() else sparse.csr_array((D[allowed], allowed), D.shape)
    # With half a unit to spare, sums of tenths allow the same clusters as those of whole numbers.
    spare = 0.5 * (divisor > 1)
    demand, least, most = (
        demand / divisor,
        (least - spare).clip(0) / divisor,
        (most + spare) / divisor,
    )
    if anchored:
        model = PMedianClustering(p, "precomputed", size_min=least[0], size_max=most[0], **options)
        medoids = model.fit(costs, sample_weight=weights, demand=demand).medoid_indices_
        return (
            medoids,
            medoids[model.labels_],
            model.inertia_,
            model.lower_bound_,
            model.multipliers_,
        )
    limits = {"demand": demand, "min_load": least, "capacity": most, "fixed": list(fixed)}
    plan = p_median(costs, p, weights=weights, **limits, **options)
    return plan.medians, plan.assignment, plan.cost, plan.bound, plan.multipliers
