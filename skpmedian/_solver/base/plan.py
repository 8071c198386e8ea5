"""The budgets and the start of the Lagrangean loop, decided once for an instance.

They follow from its size, from how long its costs take to compute, and from whether it has limits.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..._types import Floats
from .instance import DEPTH, Instance
from .tuning import budgets

SLOW_REFILL_SHARE = 1 / 16  # A refill may cost this share of a slow pass.
SHORTLIST_SHARE = 1 / 16  # A ranking, or a shortlist, may cost this share of a pass.
MOST_RANKING_WORK = 4e8  # In nanoseconds, for ranking a shortlist on a sample.
# The best candidates differ anyway, so few random ones are needed.
SCATTER_IN_MANY_DIMENSIONS = 0.1
FINE_AGGREGATE_REDUCTION = 4  # Such an aggregate gives nearly the full instance's radii.
AGGREGATE_ROUNDS = 2  # A plain aggregate is only a start.
FINE_AGGREGATE_ROUNDS = 12  # A fine one does most of the work.
LIMITED_AGGREGATE_ROUNDS = 5  # Under limits, only an aggregate can move medians far at little cost.
MOST_VISITS_PER_CLIENT = 16  # More hardly find better medians.
MOST_VISITS = 8_000_000  # A million clients then need under a gigabyte.
MOST_DAMPING = 4.0  # With more, the radii would lag behind the openings.


@dataclass(frozen=True)
class Plan:
    """What the solver reads instead of asking about the source of its costs."""

    quick_passes: bool  # Whether nobody would feel a pricing pass.
    slow_passes: bool  # Whether pricing takes most of the time, so that passes must be few.
    visits: int  # Swaps look at this many clusters of each client, or at all pairs if it is 0.
    keeps_pairs: bool  # Whether listed pairs are kept, so that they are not computed again.
    starts_from_means: bool  # Whether k-means improves the seeds, if the clients are vectors.
    refines_start: bool  # Whether a graph, swaps or a short ascent improve the start.
    aggregate_rounds: int
    may_aggregate: bool  # It is false for a sparse graph, whose sample would keep few pairs.
    slow_aggregate: bool  # Whether swaps gain more than an aggregate when little time is left.
    fine_aggregate: int  # The size of a fine aggregate, or 0 if the working set is large enough.
    pair_budget: int
    may_list_all: bool  # Whether a working set that fits may hold every candidate.
    working_set_size: int  # The most candidates that a working set holds otherwise.
    shortlist_size: int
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
        thin = costs.prunes and budget < wanted and n > given.huge_cluster_size * p
        thin &= not instance.has_limits
        rounds = LIMITED_AGGREGATE_ROUNDS if instance.has_limits else AGGREGATE_ROUNDS
        fine = min(n // FINE_AGGREGATE_REDUCTION, given.most_listed_pairs // given.pairs_per_client)
        affordable = max(int(SLOW_REFILL_SHARE * m), 10 * p) if slow else m
        share = min(max(MOST_RANKING_WORK / effort, 16 * p / n), SHORTLIST_SHARE)
        crowding = n / p / given.crowded_cluster_size if costs.prunes else 1.0
        return cls(
            quick_passes=quick,
            slow_passes=slow,
            visits=visits,
            keeps_pairs=slow and (has_small_clusters or visits > 0),
            starts_from_means=slow and not (has_small_clusters or instance.has_limits),
            refines_start=not instance.has_limits,
            aggregate_rounds=FINE_AGGREGATE_ROUNDS if thin else rounds,
            may_aggregate=instance.has_choice and not costs.sparse and not visits,
            slow_aggregate=slow or instance.has_limits,
            fine_aggregate=fine if thin else 0,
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
    """The more clusters there are, the more are near a client. Quick visits are not spared."""
    n, p, given = instance.n_clients, instance.p, budgets()
    if p < given.fewest_visited_clusters or instance.has_limits or instance.costs.needs_blocks:
        return 0
    unfelt = int(given.quick_pass_work / (2 * n * given.fewest_measured * instance.costs.effort))
    wanted = max(math.isqrt(p) // 2, unfelt)
    return max(min(wanted, MOST_VISITS_PER_CLIENT, MOST_VISITS // n), DEPTH)
