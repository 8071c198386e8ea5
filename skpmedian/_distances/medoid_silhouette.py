"""The medoid silhouette (Van der Laan, Pollard and Bryan, J. Stat. Comput. Simul. 73, 2003).

A row scores ``1 - d1 / d2``, where d1 and d2 are its distances to its nearest two medoids. So it
needs no pairs of rows, and no more memory than two numbers for each row.
"""

import numpy as np

from .._types import Floats
from .assignment import measure_nearest
from .costs import Costs

_OWN_ROW = 1e-4  # Beside the next medoid, a medoid's own row is this near to it, even in float32.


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
