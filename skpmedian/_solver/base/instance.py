"""A p-median instance, as the solver sees it: costs, weights and p."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ..._distances.costs import Costs
from ..._distances.pairs import Pairs, merge_pairs, places_among
from ..._distances.passes import savings
from ..._runtime.run import current_run
from ..._types import Floats, Indices
from .sampling import LARGE_SAMPLE, RANKING_SAMPLE_PER_MEDIAN, even_sample, tail_importance

DEPTH = 4  # Every solution knows this many nearest medians of each client.


@dataclass(frozen=True)
class Instance:
    """Choose ``p`` candidates. No client pays more than its fallback, at a fixed site."""

    costs: Costs
    weights: Floats  # All are positive.
    p: int
    fallback: Floats
    square: bool  # Whether candidate i is client i.
    has_limits: ClassVar[bool] = False

    @property
    def n_clients(self) -> int:
        return self.costs.shape[0]

    @property
    def n_candidates(self) -> int:
        return self.costs.shape[1]

    @property
    def n_fixed(self) -> int:
        """The number of last candidates that must open. Without limits, the fallback stands in."""
        return 0

    @property
    def has_choice(self) -> bool:
        """Whether there is more than one way to open p candidates."""
        return self.n_fixed < self.p < self.n_candidates

    @property
    def priced_share(self) -> float:
        """About the share of all pairs that a pricing pass visits."""
        return min(1.0, 2 / self.p) if self.costs.prunes else 1.0

    @property
    def pass_work(self) -> float:
        return self.n_clients * self.n_candidates * self.costs.effort * self.priced_share

    def with_p(self, p: int) -> Self:
        return replace(self, p=p)

    def part(
        self, clients: Indices, homes: Indices, gather: Callable[[Floats], Floats]
    ) -> tuple["Instance", Indices]:
        """A smaller instance on these clients and their ``homes``, and the candidates that it has.

        ``gather`` turns an amount for every client into the amounts that these clients stand for.
        """
        costs, weights = self.costs.restrict(clients, homes), gather(self.weights)
        return Instance(costs, weights, self.p, self.fallback[clients], self.square), homes

    def homes(self, clients: Indices) -> Indices:
        """The candidates that suit these clients best, leaving out clients that have none."""
        if self.square:
            return clients
        homes = self.costs.restrict(clients=clients).nearest(1).ranked(0)[0]
        return homes[homes >= 0]

    def estimate_savings(self, radii: Floats, share: float, rng: np.random.Generator) -> Floats:
        """Estimate savings on a share of the clients, for ranking only and never for a bound."""
        if share >= 1:
            current_run().count(self.pass_work / 2)
            return savings(self.costs, radii, self.weights)
        most = max(LARGE_SAMPLE, RANKING_SAMPLE_PER_MEDIAN * self.p)
        count = min(max(RANKING_SAMPLE_PER_MEDIAN, int(share * self.n_clients)), most)
        importance = tail_importance(radii, self.weights)
        clients, inflated = even_sample(self.weights, count, rng, importance)
        current_run().count(self.pass_work * len(clients) / self.n_clients)
        saved = savings(self.costs.restrict(clients=clients), radii[clients], inflated)
        if self.square:  # What a candidate saves on itself is known, and would swamp the rest.
            saved[clients] -= inflated * radii[clients]
            saved += self.weights * radii
        return saved


# --- Each client's few nearest medians, and updating them when only some medians have moved.


class NearestMedians(NamedTuple):
    medians: Indices  # They ascend, since sources prune best in their own order.
    lists: Pairs  # Their columns are positions in ``medians``.

    def moved_to(self, costs: Costs, medians: Indices, depth: int) -> "NearestMedians":
        """Measure only the new medians, and all of them for clients whose lists get too short."""
        old, view = self.lists, costs.restrict(candidates=medians)
        if not len(arrivals := np.flatnonzero(~np.isin(medians, self.medians))):
            return self
        places = places_among(self.medians, medians)
        new = view.restrict(candidates=arrivals).nearest(depth, old.caps)
        lists = merge_pairs(old, places, new, arrivals, len(medians), depth)
        is_short = (np.diff(lists.starts) < max(DEPTH, depth // 2)) & (lists.caps < np.inf)
        if len(short := np.flatnonzero(is_short)):
            lists = lists.with_rows(short, view.restrict(short).nearest(depth))
        return NearestMedians(medians, lists)
