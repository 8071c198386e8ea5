"""Measuring each cluster's candidates only against the clients that are near that cluster.

It is the inverted file of nearest-neighbour search (Sivic and Zisserman, ICCV 2003). A client
*visits* the clusters of its few nearest medians, and a candidate is a *member* of the cluster that
it lies in. A pair that is left out counts as too dear, so nothing here may enter a bound.
"""

import numpy as np

from ..._distances.pricing import savings
from ..._runtime.run import current_run, slices
from ..._types import Floats, Indices
from ..common.budgets import budgets
from ..common.sampling import group_by_label, lowest
from ..common.search import Search

# In a large cluster, about this many visitors first pick the share of its members that may be good.
SCREENING_VISITORS, PROMISING_SHARE = 400, 0.25


class Visits:
    """The clusters of the best solution, numbered in the ascending order of their medians."""

    def __init__(self, search: Search) -> None:
        instance, best, p = search.instance, search.best, search.instance.p
        assert best.near is not None
        self.instance, (self.medians, self.near) = instance, best.near
        self.visitors = self.near.clients_by_candidate()
        labels = np.searchsorted(self.medians, best.medians)[best.labels]
        self.clients = group_by_label(labels, p)
        homes = labels if instance.square else self._place_candidates()
        homes[self.medians] = np.arange(p)
        self.members = group_by_label(homes, p)

    def estimate_savings(self, radii: Floats) -> Floats:
        """What each candidate saves on the visitors of its cluster; 0 if it is not promising."""
        instance, saved = self.instance, np.zeros(self.instance.n_candidates)

        def price(members: Indices, visitors: Indices) -> Floats:
            view = instance.costs.restrict(visitors, members)
            current_run().count(len(visitors) * len(members) * view.effort)
            return savings(view, radii[visitors], instance.weights[visitors])

        def rank(cluster: int) -> None:
            visitors, members = self.visitors[cluster], self.members[cluster]
            if (step := len(visitors) // SCREENING_VISITORS) > 1:
                rough = price(members, visitors[::step])
                members = members[lowest(-rough, int(PROMISING_SHARE * len(members)) + 1)]
            if len(visitors):
                saved[members] = price(members, visitors)

        current_run().map(rank, range(instance.p))
        return saved

    def _place_candidates(self) -> Indices:
        """Costs lead only from clients to candidates, so its nearest client stands for a median."""
        instance, paid = self.instance, self.near.ranked(0)[1]
        used = np.flatnonzero([len(clients) for clients in self.clients])
        proxies = np.array([self.clients[k][paid[self.clients[k]].argmin()] for k in used])

        def place(part: slice) -> Indices:
            view = instance.costs.restrict(proxies, np.arange(part.start, part.stop))
            return np.asarray(used[view.low_estimates().argmin(axis=0)])

        parts = slices(instance.n_candidates, budgets().candidates_per_batch)
        current_run().count(len(proxies) * instance.n_candidates * instance.costs.effort)
        return np.concatenate(current_run().map(place, parts))
