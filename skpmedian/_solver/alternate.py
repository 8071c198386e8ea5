"""``method="alternate"``: Voronoi iteration."""

from collections.abc import Iterator

import numpy as np

from .._runtime.run import current_run
from .._types import Indices
from .instance import Instance
from .search import Search
from .totals import best_single, total_costs

_LARGEST_DENSE_CLUSTER = 256


def alternate_rounds(search: Search) -> Iterator[bool]:
    """Move each median to the best member of its cluster; yield whether none gained."""
    instance, settled = search.instance, dict[int, Indices]()
    while True:
        current_run().progress.phase("alternate")
        medians, labels = search.best.medians.copy(), search.best.labels.copy()
        labels[medians] = np.arange(instance.p)
        order = np.argsort(labels, kind="stable")
        clusters = np.split(order, np.searchsorted(labels[order], np.arange(instance.p)))[1:]
        for cluster, members in enumerate(clusters):
            if not np.array_equal(members, settled.get(cluster, ())):
                medians[cluster], settled[cluster] = _best_member(instance, members), members
        yield search.offer(medians) == 0


def _best_member(instance: Instance, members: Indices) -> int:
    costs, weights = instance.costs.restrict(members, members), instance.weights[members]
    if len(members) <= _LARGEST_DENSE_CLUSTER:
        return int(members[(weights @ costs.dense()).argmin()])
    cluster = Instance.for_clustering(costs, weights, 1)
    return int(members[best_single(cluster, total_costs(cluster))[0][0]])
