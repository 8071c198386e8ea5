"""``method="alternate"``: Voronoi iteration (Maranzana, 1964), which proves no bound."""

from collections.abc import Iterator

import numpy as np

from ..._runtime.kernels import matrix_product
from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Indices
from ..common.bound.single_median import best_single, single_costs
from ..common.instance import Instance
from ..common.sampling import group_by_label
from .method import Method

# For a cluster of up to this many clients, its matrix is quicker than a pricing pass.
_LARGEST_DENSE_CLUSTER = 256


class Alternate(Method):
    swaps, needs_square = False, True

    def rounds(self) -> Iterator[bool]:
        """Each round moves every median to the best member of its cluster."""
        instance, settled = self.search.instance, dict[int, Indices]()
        while True:
            current_run().progress.phase(Phase.IMPROVING)
            before = self.search.best
            medians, labels = before.medians.copy(), before.labels.copy()
            labels[medians] = np.arange(instance.p)
            for cluster, members in enumerate(group_by_label(labels, instance.p)):
                is_fixed = medians[cluster] >= instance.n_candidates - instance.n_fixed
                if not (is_fixed or np.array_equal(members, settled.get(cluster, ()))):
                    medians[cluster], settled[cluster] = _best_member(instance, members), members
            self.model.offer(medians)
            yield self.search.gain_over(before) == 0


def _best_member(instance: Instance, members: Indices) -> int:
    # Under limits on size, the last clients may be unable to serve themselves, and so to open.
    eligible = members[members < instance.n_candidates - instance.n_fixed]
    weights, fallback = instance.weights[members], instance.fallback[members]
    costs = instance.costs.restrict(members, eligible)
    if len(members) <= _LARGEST_DENSE_CLUSTER:
        paid = np.minimum(costs.dense(), fallback[:, None])
        return int(eligible[matrix_product(weights, paid).argmin()])
    cluster = Instance(costs, weights, 1, fallback, square=False)
    return int(eligible[best_single(cluster, single_costs(cluster))[0][0]])
