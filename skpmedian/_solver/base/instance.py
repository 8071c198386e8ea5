"""A p-median instance, as the solver sees it: costs, weights and p."""

import math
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
from .tuning import budgets

DEPTH = 4  # Every solution knows this many nearest medians of each client.

SLOW_REFILL_SHARE = 1 / 16  # Listing a working set may take this share of a slow pass.
SHORTLIST_SHARE = 1 / 16  # A ranking, or a shortlist, may cost this share of a pass.
MOST_RANKING_WORK = 4e8  # In nanoseconds, for ranking a shortlist on a sample.
# In many dimensions the best candidates are spread out already, so few random ones are added.
SCATTER_IN_MANY_DIMENSIONS = 0.1
FINE_AGGREGATE_REDUCTION = 4  # Such an aggregate gives nearly the full instance's radii.
AGGREGATE_ROUNDS = 2  # A plain aggregate is only a start.
FINE_AGGREGATE_ROUNDS = 12  # A fine one does most of the work.
LIMITED_AGGREGATE_ROUNDS = 5  # Under limits, only an aggregate can move medians far at little cost.
MOST_VISITS_PER_CLIENT = 16  # More hardly find better medians.
MOST_VISITS = 8_000_000  # A million clients then need under a gigabyte.
MOST_DAMPING = 4.0  # With more, the radii would lag behind the openings.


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


class NearestMedians(NamedTuple):
    """Each client's few nearest medians, and updating them when only some medians have moved."""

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


# --- The budgets and the start of the Lagrangean loop, decided once for an instance.
# They follow from its size, from how long its costs take, and from whether it has limits.


@dataclass(frozen=True)
class Plan:
    """Every choice that depends on an instance's size or on the speed of its costs."""

    quick_passes: bool  # Whether a pricing pass is so short that there is no need to avoid one.
    slow_passes: bool  # Whether pricing takes most of the time, so that passes must be few.
    slow_distances: bool  # The same at first, but it stays true once lists stand in for passes.
    visits: int  # Swaps compare each client with this many nearby clusters; with all if it is 0.
    keeps_pairs: bool  # Whether listed pairs are kept, so that they are not computed again.
    starts_from_means: bool  # Whether k-means improves the seeds, if the clients are vectors.
    refines_start: bool  # Whether a graph, swaps or a short ascent improve the start.
    aggregate_rounds: int
    may_aggregate: bool  # It is false for a sparse graph, whose sample would keep few pairs.
    slow_aggregate: bool  # Whether swaps gain more than an aggregate when little time is left.
    fine_aggregate: (
        int  # The size of an extra large aggregate, for a working set that is too small.
    )
    pair_budget: int  # The most pairs in a working set.
    may_list_all: bool  # Whether a working set that fits may hold every candidate.
    working_set_size: int  # The most candidates that a working set holds otherwise.
    shortlist_size: int  # The most candidates in a round of swaps.
    shortlist_share: float  # A shortlist is ranked on this share of the clients.
    ranking_share: float  # A working set is ranked on this share of the clients.
    scatter: float  # This share of the candidates is promoted at random.
    run_length: int  # This many consecutive candidates are neighbours, and nearly alike.
    damping: float  # This divides the steps of the radii, which speeds up the openings.

    def has_room_beside(self, openings: Floats) -> bool:
        """Whether a working set could hold as many candidates again as are partly open."""
        return bool(2 * np.count_nonzero(openings) <= self.working_set_size)

    @classmethod
    def of(cls, instance: Instance) -> "Plan":
        costs, p, (n, m) = instance.costs, instance.p, instance.costs.shape
        effort, given = instance.pass_work, budgets()
        quick = effort <= given.quick_pass_work and not costs.costly_pairs
        slow = not (quick or costs.prunes)
        has_small_clusters = m < given.fewest_members * p
        visits = _visits_per_client(instance) if slow and not has_small_clusters else 0
        wanted = int(n * min(given.pairs_per_client, given.most_listed_share * max(n, m)))
        budget = min(max(wanted, given.fewest_listed_pairs), given.most_listed_pairs)
        needs_fine = costs.prunes and budget < wanted and n > given.huge_cluster_size * p
        needs_fine &= not instance.has_limits
        rounds = LIMITED_AGGREGATE_ROUNDS if instance.has_limits else AGGREGATE_ROUNDS
        fine = min(n // FINE_AGGREGATE_REDUCTION, given.most_listed_pairs // given.pairs_per_client)
        affordable = max(int(SLOW_REFILL_SHARE * m), 10 * p) if slow else m
        share = min(max(MOST_RANKING_WORK / effort, 16 * p / n), SHORTLIST_SHARE)
        crowding = n / p / given.crowded_cluster_size if costs.prunes else 1.0
        return cls(
            quick_passes=quick,
            slow_passes=slow,
            slow_distances=slow,
            visits=visits,
            keeps_pairs=slow and (has_small_clusters or visits > 0),
            starts_from_means=slow and not (has_small_clusters or instance.has_limits),
            refines_start=not instance.has_limits,
            aggregate_rounds=FINE_AGGREGATE_ROUNDS if needs_fine else rounds,
            may_aggregate=instance.has_choice and not costs.sparse and not visits,
            slow_aggregate=slow or instance.has_limits,
            fine_aggregate=fine if needs_fine else 0,
            pair_budget=budget,
            may_list_all=not slow or m <= given.slow_candidates_per_median * p,
            working_set_size=min(budget * p // n, affordable),
            shortlist_size=int(SHORTLIST_SHARE * m) if slow else m,
            shortlist_share=1.0 if quick else share,
            ranking_share=1.0 if quick else SHORTLIST_SHARE,
            scatter=1.0 if costs.prunes else SCATTER_IN_MANY_DIMENSIONS,
            run_length=m // (given.runs_per_median * p) if costs.prunes else 1,
            damping=min(max(crowding**0.5, 1.0), MOST_DAMPING),
        )


def _visits_per_client(instance: Instance) -> int:
    """More clusters put more of them near each client. If visits are cheap, it gets many anyway."""
    n, p, given = instance.n_clients, instance.p, budgets()
    if p < given.fewest_visited_clusters or instance.has_limits or instance.costs.needs_blocks:
        return 0
    affordable = int(
        given.quick_pass_work / (2 * n * given.fewest_measured * instance.costs.effort)
    )
    wanted = max(math.isqrt(p) // 2, affordable)
    return max(min(wanted, MOST_VISITS_PER_CLIENT, MOST_VISITS // n), DEPTH)
