"""Each client's nearest candidate, exactly, even where searches see approximate costs."""

import numpy as np

from .._runtime.run import slices
from .._types import Floats, Indices
from .costs import Costs
from .pairs import Pairs

_COSTS_PER_CHUNK = 1 << 22
# Two ways to compute one cost agree at least this well.
NEAR_TIE = 1e-9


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
