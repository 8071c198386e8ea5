"""What ``method=`` can name, and the stages that take its rounds, yielding after each."""

from collections.abc import Iterator

import numpy as np
from sklearn.exceptions import ConvergenceWarning

from .._runtime.jit import matrix_product
from .._runtime.progress import Phase, warn
from .._runtime.run import current_run
from .._types import Indices
from .base.branching import OPTIMAL_GAP
from .base.instance import Instance
from .base.model import Method, Model
from .base.sampling import group_by_label
from .base.search import Search
from .base.special_cases import best_single, single_costs
from .lagrangean import AGGREGATE_FOR_SWAPS, Exact, Lagrangean, start_from_aggregate
from .warm_start import swap_rounds

# For a cluster of up to this many clients, its matrix is quicker than a pricing pass.
_LARGEST_DENSE_CLUSTER = 256


class Pam(Method):
    """``method="pam"``: swap search from an aggregate's medians, which proves no bound."""

    _has_begun = False

    def begin(self) -> None:
        if not self._has_begun:
            self._has_begun = True
            start_from_aggregate(self.model, AGGREGATE_FOR_SWAPS)

    def rounds(self) -> Iterator[bool]:
        self.begin()
        yield from swap_rounds(self.model)


class Alternate(Method):
    """``method="alternate"``: Voronoi iteration (Maranzana, 1964), which proves no bound."""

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


METHODS: dict[str, type[Method]] = {
    "lagrangean": Lagrangean,
    "exact": Exact,
    "pam": Pam,
    "alternate": Alternate,
}


def method_for(model: Model) -> Method:
    return METHODS[model.search.settings.method](model)


def improve_at_once(method: Method) -> None:
    """Under ``max_time``, good medians come before anything that is only for the bound."""
    if current_run().max_time < float("inf") and method.swaps:
        method.model.improve_at_once()


def improve_and_bound(method: Method, most_rounds: int) -> Iterator[None]:
    """Take rounds of the method, until it sees no gain in another."""
    search, rounds, has_improved = method.search, method.rounds(), False
    for _ in range(most_rounds):
        best, bound = search.best, search.bound
        is_last = search.gap == 0 or next(rounds)
        method.model.finish_round()
        has_improved = search.best is not best or search.bound > bound
        if is_last and method.proves and not method.branches:
            method.model.finish_bound()
        yield
        if is_last or (method.branches and _is_closed(search)):
            return
    if has_improved and not method.branches:
        warn(
            f"max_iter={search.settings.max_iter} ran out while the result was still improving. "
            "Raise max_iter.",
            ConvergenceWarning,
        )


def branch(method: Method) -> Iterator[None]:
    """For ``method="exact"``, grow the model's tree until it has proven all that it can."""
    if not method.branches or _is_closed(method.search):
        return
    method.model.release()
    prover, is_last = method.model.prover(method.multipliers), False
    while not (is_last or _is_closed(method.search)):
        is_last = prover.advance()
        method.model.finish_round()
        yield


def _is_closed(search: Search) -> bool:
    # An integral cost may allow a gap of exactly 0, which is for the tree to find out.
    is_near_enough = search.gap <= OPTIMAL_GAP and search.best.cost % 1 != 0
    return search.gap <= search.settings.tol or is_near_enough
