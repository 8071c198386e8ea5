"""Each client's nearest candidate, exactly, even where searches see approximate costs."""

import numpy as np

from .._runtime.run import slices
from .._types import Floats, Indices
from .costs import Costs
from .pairs import Pairs

_COSTS_PER_CHUNK = 1 << 22
# Two ways to compute one cost agree at least this well.
NEAR_TIE = 1e-9

_OWN_ROW = 1e-4  # Beside the next medoid, a medoid's own row is this near to it, even in float32.


def assign(
    costs: Costs, nearest: Pairs | None = None, *, lowest_on_ties: bool = True
) -> tuple[Indices, Floats]:
    """Labels and their costs; -1 and infinity for a client that no candidate may serve.

    ``nearest`` may hold each client's two nearest candidates, or more, if they are at hand.
    """
    nearest = costs.nearest(2) if nearest is None else nearest
    labels, distances = nearest.ranked(0)
    served = np.flatnonzero(labels >= 0)
    if costs.underestimates:
        distances[served] = costs.paired(served, labels[served])
    elif not lowest_on_ties:
        return labels, distances
    # No other candidate costs less than the runner-up's estimate.
    runner_up = nearest.ranked(1)[1]
    doubtful = served[runner_up[served] <= distances[served] * (1 + NEAR_TIE)]
    for part in slices(len(doubtful), _COSTS_PER_CHUNK // costs.shape[1]):
        rows = doubtful[part]
        view = costs.restrict(clients=rows)
        labels[rows], distances[rows] = _settle(view, labels[rows], distances[rows])
    return labels, distances


def measure_nearest(costs: Costs, limit: int, caps: Floats | None = None) -> Pairs:
    """``costs.nearest`` with exact costs, which may be out of order. Its caps hold for them too."""
    pairs = costs.nearest(limit, caps)
    if not costs.underestimates:
        return pairs
    return pairs._replace(costs=costs.paired(pairs.rows(), pairs.columns.astype(np.intp)))


def _settle(costs: Costs, labels: Indices, known: Floats) -> tuple[Indices, Floats]:
    """Compare exactly all the candidates that may cost no more than the known ones."""
    rivals = measure_nearest(costs, costs.shape[1], known * (1 + NEAR_TIE) + 1e-290)
    rows, columns, measured = rivals.rows(), rivals.columns.astype(np.intp), rivals.costs
    best = known.copy()
    np.minimum.at(best, rows, measured)
    tie = best + np.minimum(4 * costs.rounding.up_to(best), NEAR_TIE * best)
    winners, tied = np.where(known <= tie, labels, costs.shape[1]), measured <= tie[rows]
    np.minimum.at(winners, rows[tied], columns[tied])
    return winners, best


# --- The medoid silhouette (Van der Laan, Pollard and Bryan, J. Stat. Comput. Simul. 73, 2003).
# A row scores ``1 - d1 / d2``, where d1 and d2 are its distances to its nearest two medoids. So it
# needs no pairs of rows, and no more memory than two numbers for each row.


def medoid_silhouette(to_medoids: Costs, weights: Floats) -> float:
    """The weighted mean. A row that ties, or reaches no medoid, scores 0, and so does one cluster.

    Each medoid's own row scores 0 too, or every further medoid would add a perfect row. Whole
    weights count as copies, of which only one is the medoid.
    """
    if to_medoids.shape[1] < 2:
        return 0.0
    rows = np.flatnonzero(weights)
    pairs, weights = measure_nearest(to_medoids.restrict(rows), 2), weights[rows]
    (one, to_one), (other, to_other) = pairs.ranked(0), pairs.ranked(1)
    labels = np.where(to_one <= to_other, one, other)
    first, second = np.minimum(to_one, to_other), np.maximum(to_one, to_other)
    ratios = np.divide(first, second, out=np.ones(len(rows)), where=first < second)
    # Without a second medoid in reach, any row has the ratio 0.
    own = np.flatnonzero(np.where(second < np.inf, ratios <= _OWN_ROW, first == 0))
    own = own[np.argsort(first[own], kind="stable")]
    own, counted = own[np.unique(labels[own], return_index=True)[1]], weights.copy()
    counted[own] = weights[own] - 1 if np.array_equal(weights, weights.round()) else 0.0
    return float(counted @ (1 - ratios) / weights.sum())
