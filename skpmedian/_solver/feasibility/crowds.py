"""Crowds of near-copies under ``max_distance``, by row generation.

A thousand copies of one text make a million pairs in reach, which nearly all say the same. So a
small sample of each crowd stands for it, with its weight, and the other members are *excused*: they
stay candidates, but count as served. That is a relaxation, so its bound on the number of medians
holds for all clients.

Its answer is then checked against the excused. If it leaves some out, they join the sample, and the
search begins again. The bound on the cost is proven anew, with every client at its own weight.
"""

from dataclasses import replace

import numpy as np

from ..._distances.costs import Costs
from ..._distances.max_distance import ListedInReach, pairs_in_reach
from ..._distances.pairs import Pairs, Triples
from ..._distances.passes import savings
from ..._runtime.run import evenly_spaced
from ..._types import Floats, Indices
from ..base.instance import Instance
from ..base.objective import Certificate, evaluate
from ..base.sampling import even_sample
from ..base.search import Search
from ..base.tuning import LEAST_GAIN, budgets
from .cover_bound import Coverage

# A crowd stands apart if it holds this share of all rows within twice the reach of a member.
LEAST_SHARE_APART = 0.8
SHARES_OF_RADII = np.append(1 - 0.7 ** np.arange(15), 1.0)


def find_crowds(coverage: Coverage) -> list[Indices]:
    """The members of each, for square costs. A crowd is what one client has in reach.

    The middle of a continuous cloud is hard to cover from a sample. So it counts only if there is
    no room for all pairs.
    """
    costs, least, crowds = coverage.costs, budgets().smallest_crowd, list[Indices]()
    is_free = np.ones(costs.shape[0], dtype=bool)
    for probe in coverage.probes[coverage.lengths >= least]:
        if not is_free[probe]:
            continue
        distances = costs.unbounded().restrict(np.array([probe])).low_estimates()[0]
        in_reach = distances <= costs.reach
        is_apart = in_reach.sum() >= LEAST_SHARE_APART * (distances <= 2 * costs.reach).sum()
        members = np.flatnonzero(in_reach & is_free)
        if len(members) >= least and (is_apart or not coverage.fits):
            crowds.append(members)
            is_free[members] = False
    return crowds


class Crowds:
    def __init__(self, whole: Instance, crowds: list[Indices]) -> None:
        """Draw the samples. The ``whole`` instance may have any p."""
        self._whole, self._weights, rng = whole, whole.weights.copy(), np.random.default_rng(0)
        self._is_member = np.zeros(whole.n_clients, dtype=bool)
        self._is_excused = self._is_member.copy()
        for members in crowds:
            chosen, weights = even_sample(whole.weights[members], budgets().crowd_sample, rng)
            self._is_member[members] = self._is_excused[members] = True
            self._is_excused[members[chosen]], self._weights[members[chosen]] = False, weights
        self._pieces: list[Triples] = []

    @property
    def clients(self) -> Indices:
        """Those who are not excused."""
        return np.flatnonzero(~self._is_excused)

    def list_pairs(self, room: float) -> bool:
        """List the pairs in reach of those clients, and say whether they had room."""
        # Among themselves, the clients need only half of a pass.
        for candidates in (self.clients, np.flatnonzero(self._is_excused)):
            if not (found := self._in_reach(self.clients, candidates, room)):
                return False
            self._pieces += found
        return True

    def thinned(self, p: int) -> Instance:
        fallback = np.where(self._is_excused, 0.0, self._whole.fallback)
        return replace(
            self._whole, costs=self._listed(), weights=self._weights, p=p, fallback=fallback
        )

    def restore(self, thin: Search) -> tuple[Search, Costs] | None:
        """The search for all clients, and costs that hold all pairs of its medians.

        It is None if some clients are left out, who are then no longer excused.
        """
        medians = thin.best.medians
        whole = self._whole.with_p(len(medians))
        served = self._listed(*self._pairs_of_excused(medians))
        best = evaluate(replace(whole, costs=served), medians)
        if len(left_out := np.flatnonzero(np.isinf(best.nearest[0]))):
            # To double the samples at most keeps both the pairs and the rounds few.
            most = np.count_nonzero(self._is_member & ~self._is_excused)
            added = left_out[:: -(-len(left_out) // most)]
            self._is_excused[added] = False
            self._pieces += self._in_reach(added, np.arange(whole.n_candidates))
            return None
        search = Search(whole, best, thin.settings, thin.rng)
        if thin.certificate is not None:
            self._prove(search, thin.certificate, thin.instance.costs)
        return search, served

    def _pairs_of_excused(self, medians: Indices) -> list[Triples]:
        """With these medians. Symmetric pairs that are listed the other way round are turned."""
        is_median = np.isin(np.arange(self._whole.n_clients), medians)
        is_listed = is_median & ~self._is_excused & self._whole.costs.is_mirrored
        excused, unlisted = np.flatnonzero(self._is_excused), np.flatnonzero(is_median & ~is_listed)
        pieces = self._in_reach(excused, unlisted)
        for rows, columns, costs in self._pieces:
            wanted = is_listed[rows] & self._is_excused[columns]
            pieces.append((columns[wanted], rows[wanted], costs[wanted]))
        return pieces

    def _prove(self, search: Search, thin: Certificate, listed: Costs) -> None:
        """Keep the radii outside the crowds, and find some for the members."""
        whole, best, weights = search.instance, search.best, search.instance.weights
        others = np.where(self._is_member, 0.0, thin.radii)
        saved_on_others = savings(listed, others, weights)
        # What each candidate may save on the crowds before it passes the last that opens.
        room = np.maximum(np.sort(thin.savings)[-whole.p] - saved_on_others, 0.0)
        # Pricing the excused takes all of their pairs, which their cost must be worth.
        is_cheap = (weights * best.nearest[0])[self._is_excused].sum() <= LEAST_GAIN * best.cost
        is_priced = self._is_member & ~(self._is_excused & is_cheap) & (best.labels >= 0)
        radii, saved = np.zeros(len(weights)), np.zeros(len(room))
        if len(priced := np.flatnonzero(is_priced)):
            radii[priced] = self._radii_of_members(search, priced, room)
            # Apart from the members, the other candidates can be screened.
            for part in (np.flatnonzero(self._is_member), np.flatnonzero(~self._is_member)):
                if len(part):
                    view = whole.costs.restrict(priced, part)
                    saved[part] = savings(view, radii[priced], weights[priced])
        # Savings are convex in the radii, so a share of the radii saves that share at most.
        for share in SHARES_OF_RADII:
            total = saved_on_others + share * saved
            search.certify(Certificate(weights, others + share * radii, total))

    def _radii_of_members(self, search: Search, priced: Indices, room: Floats) -> Floats:
        """Radii at which each median uses its room, shortened until few candidates pass theirs."""
        whole, best = search.instance, search.best
        labels, weights = best.labels[priced], whole.weights[priced]
        surplus = room[best.medians[labels]] / np.bincount(labels, weights)[labels]
        longest = np.minimum(whole.fallback[priced], whole.costs.reach)
        radii = np.minimum(best.nearest[0][priced] + surplus, longest)
        members = np.flatnonzero(self._is_member)
        probes = members[evenly_spaced(len(members), budgets().probes)]
        view = whole.costs.unbounded().restrict(priced, probes)

        def estimated_bound(share: float) -> float:
            excess = np.maximum(savings(view, share * radii, weights) - room[probes], 0.0)
            return float(share * weights @ radii - len(members) * excess.mean())

        return np.asarray(radii * max(SHARES_OF_RADII, key=estimated_bound))

    def _listed(self, *more: Triples) -> ListedInReach:
        costs = self._whole.costs
        return ListedInReach(costs, Pairs.from_pieces([*self._pieces, *more], costs.shape))

    def _in_reach(
        self, clients: Indices, candidates: Indices, room: float = np.inf
    ) -> list[Triples]:
        """One piece, or none if a side is empty or it has no room."""
        view = self._whole.costs.restrict(clients, candidates)
        if 0 in view.shape or (pairs := pairs_in_reach(view, room)) is None:
            return []
        rows, columns = clients[pairs.rows()], candidates[pairs.columns]
        return [(rows.astype(np.uint32), columns.astype(np.uint32), pairs.costs)]
