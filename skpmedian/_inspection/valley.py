"""Whether a cluster is distinct: a test for a valley between it and its nearest neighbour.

Any cloud of rows can be cut into clusters, but only real ones have fewer rows on their border than
in their middles. So take a cluster, and the one that is second nearest for most of its rows. Give
each row of the two a *position*: its squared distance to the one medoid, less that to the other.
For vectors, that projects it on the line through both. Then count the rows in equal *windows*
around each cluster's median position, and around three points on the border. The valley is the
least count on the border over the lesser count in the middles.
"""

import numpy as np
from scipy.special import betainc

from .._distances.metrics import form_of
from .._distances.sources.dense import COSINE, SQUARED
from .._runtime.run import evenly_spaced
from .._solver.base.sampling import group_by_label
from .._types import Array, Floats, Indices
from .fitted import Fitted

# These are shares of the way from one median position to the other.
CENTRES = np.array([0, 1, 0.35, 0.5, 0.65])  # The two middles, and the border.
HALF_WIDTH = 1 / 6
# The test is against a valley of this, not of 1, since the medoids seek out crowded places.
CHANCE_VALLEY = 0.75
FALSE_ALARMS = 0.05  # The clusters of a summary share this risk.
FEW_TIES = 0.98  # If this share of the distances differ, the ties among the rest do not matter.
COARSE_SHARE = 0.8  # In one dimension, a grid has about half as many distances as values.
MOST_ROWS = 5000  # More rows of one cluster would hardly change its valley.


def valleys(fitted: Fitted, weights: Floats) -> tuple[Floats, Array]:
    """Each cluster's valley, and whether it is too deep for chance."""
    estimator, costs, p = fitted.estimator, fitted.to_medoids, fitted.estimator.n_clusters_
    # The medoids would crowd the middles. Of a whole weight, only one copy is the medoid.
    weights, medoids = weights.copy(), estimator.medoid_indices_
    is_whole = np.array_equal(weights, weights.round())
    weights[medoids] = np.maximum(weights[medoids] - 1, 0) * is_whole
    labels = np.where(weights > 0, estimator.labels_, -1)
    members = [rows[evenly_spaced(len(rows), MOST_ROWS)] for rows in group_by_label(labels, p)]
    used, runners_up = np.concatenate(members), np.full(len(labels), -1)
    if len(used):
        pairs = costs.restrict(used).nearest(2)
        first, second = pairs.ranked(0)[0], pairs.ranked(1)[0]
        runners_up[used] = np.where(first == labels[used], second, first)
    power = 1 if _is_square(estimator.metric, estimator._metric_params) else 2
    valley, chance = np.full(p, np.nan), np.ones(p)
    neighbours = np.full(p, -1)
    for cluster, own in enumerate(members):
        if not len(own) or runners_up[own].min() < 0:
            continue
        neighbour = neighbours[cluster] = np.bincount(runners_up[own], weights[own]).argmax()
        if neighbours[neighbour] == cluster:  # The two share their valley.
            valley[cluster], chance[cluster] = valley[neighbour], chance[neighbour]
            continue
        rows = np.append(own, members[neighbour])
        is_own = labels[rows] == cluster
        across = costs.paired(rows, np.where(is_own, neighbour, cluster))
        if not is_own.all() and 0 < across.max() < np.inf:
            near, far = (np.array([fitted.distances[rows], across]) / across.max()) ** power
            valley[cluster], chance[cluster] = _valley(near, far, is_own, weights[rows])
    return valley, chance < FALSE_ALARMS / p


def _is_square(metric: object, params: dict[str, object]) -> bool:
    """Whether the metric is a squared Euclidean distance already, as cosine is of unit vectors."""
    if not isinstance(metric, str):
        return False
    is_asked = metric == "correlation" or bool(params.get("squared"))
    return is_asked or form_of(metric, params) in (SQUARED, COSINE)


def _valley(near: Floats, far: Floats, is_own: Array, weights: Floats) -> tuple[float, float]:
    """The valley, and the chance of one so deep where there is none."""
    positions = np.where(is_own, near - far, far - near)
    start, end = sorted(_median(positions[side], weights[side]) for side in (is_own, ~is_own))
    lows, highs = (start + (CENTRES[:, None] + s * HALF_WIDTH) * (end - start) for s in (-1, 1))
    sources, step = _ties(positions, near)
    if step:  # A window may hold one value more than the next, so each is spread over its step.
        ends = [np.clip(positions + s * step / 2, lows, highs) for s in (-1, 1)]
        shares = (ends[1] - ends[0]) / step
    else:
        shares = (lows <= positions) & (positions <= highs)
    counts = shares @ weights
    middle, border = counts[:2].argmin(), 2 + counts[2:].argmin()
    if start == end or not counts[middle]:
        return 1.0, 1.0
    # A binomial test of how the rows divide between those two windows. Unequal weights are less
    # evidence than as many equal ones (Kish, Survey Sampling, 1965), and so are copies of a row.
    masses = np.bincount(sources, weights / weights.max())
    amounts = np.bincount(sources, weights / weights.max() * (shares[middle] + shares[border]))
    valley, trials = counts[border] / counts[middle], amounts.sum() ** 2 / (amounts @ masses)
    hits = trials * valley / (1 + valley)
    return valley, betainc(trials - hits, hits + 1, 1 / (1 + CHANCE_VALLEY))


def _ties(positions: Floats, near: Floats) -> tuple[Indices, float]:
    """A number for each row, which its copies share, and the step of the positions' grid, or 0.

    Equal distances mean copies, unless the values are coarse, as counts and categories are. That
    shows in rows at other positions that are also just as far from their medoid.
    """
    ticks, radii = positions.round(6), near.astype(np.float32)
    if (n_radii := 1 + np.count_nonzero(np.diff(np.sort(radii)))) > FEW_TIES * len(near):
        return np.arange(len(near)), 0.0
    kinds, sources = np.unique(ticks + 1j * radii, return_inverse=True)
    if n_radii > COARSE_SHARE * len(kinds):
        return sources, 0.0
    steps = np.diff(np.unique(ticks))
    return np.arange(len(near)), steps.min() if len(steps) > 1 else 0.0


def _median(values: Floats, weights: Floats) -> float:
    if weights.min() == weights.max():
        return float(np.median(values))
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    ends = [np.searchsorted(below, below[-1] * (0.5 + shift)) for shift in (-1e-12, 1e-12)]
    return float(values[order[ends]].mean())
