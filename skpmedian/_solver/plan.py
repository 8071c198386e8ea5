"""The strategy for an instance, decided once from its size and from what its costs take."""

from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .instance import Instance


class Params:
    quick_pass = 2e8  # Nanoseconds below which a pricing pass is not worth avoiding.
    pairs_per_client = 120  # In the working set; at 12 bytes each, 1.4 kB a client.
    most_share = 0.04  # Of all pairs; where those are few, more passes beat a larger set.
    fewest_pairs = 160_000  # Small instances then have most of their candidates.
    most_pairs = 48_000_000  # Keeps a million clients on a laptop.
    slow_candidates = 12  # For each median, up to which a slow source lists all of them.
    slow_working_set = 1 / 8  # The share of a slow pass that a refill may cost,
    slow_shortlist = 1 / 16  # and a swap round.
    ranking_effort = 4e8  # Nanoseconds for ranking a shortlist on a sample of the clients.
    ranking_share = 1 / 16  # The most clients in such a sample; more change few ranks.
    scatter = 0.1  # In many dimensions the best savers already differ from each other.
    runs_per_median = 400  # Enough to keep the best of each run close to the best of all.
    crowded_cluster = 100  # Clients in few dimensions, beyond which candidates are alike.
    huge_cluster = 2000  # Clients, beyond which a budget at its limit holds too few candidates.
    fine_reduction = 4  # An aggregate this fine gives radii nearly as good as the full instance's.
    aggregate_rounds, fine_rounds, limited_rounds = 2, 12, 5
    most_damping = 4.0  # Beyond it the radii would lag behind the openings.


@dataclass(frozen=True)
class Plan:
    """What the solver reads instead of asking about the source of its costs."""

    slow_passes: bool  # They take most of the time, so rehearse, and make as few as will do.
    refines_start: bool  # Whether a graph, swaps or a short ascent improve the start.
    aggregate_rounds: int
    may_aggregate: bool  # A sample of a sparse graph would keep few of its pairs.
    fine_aggregate: int  # Its size where a working set would be too thin, and otherwise 0.
    pair_budget: int
    may_list_all: bool  # Whether a working set that fits may hold every candidate.
    working_set_size: int  # The most candidates otherwise.
    shortlist_size: int
    shortlist_share: float  # Of the clients, for ranking a shortlist,
    ranking_share: float  # and a working set.
    scatter: float  # The share of candidates that enter a working set out of turn.
    run_length: int  # So many consecutive candidates are neighbours, and nearly interchangeable.
    damping: float  # Divides the radii's steps, which speeds up the openings.

    def has_room_beside(self, openings: Floats) -> bool:
        """Whether a working set could hold as many candidates again as are partly open."""
        return bool(2 * np.count_nonzero(openings) <= self.working_set_size)

    @classmethod
    def of(cls, instance: Instance) -> "Plan":
        costs, p, (n, m) = instance.costs, instance.p, instance.costs.shape
        effort = instance.pass_work
        quick = effort <= Params.quick_pass and not costs.costly_pairs
        slow = not (quick or costs.prunes)
        wanted = int(n * min(Params.pairs_per_client, Params.most_share * max(n, m)))
        budget = min(max(wanted, Params.fewest_pairs), Params.most_pairs)
        thin = costs.prunes and budget < wanted and n > Params.huge_cluster * p
        thin &= not instance.has_limits
        rounds = Params.limited_rounds if instance.has_limits else Params.aggregate_rounds
        fine = min(n // Params.fine_reduction, Params.most_pairs // Params.pairs_per_client)
        affordable = max(int(Params.slow_working_set * m), 10 * p) if slow else m
        share = min(max(Params.ranking_effort / effort, 16 * p / n), Params.ranking_share)
        crowding = n / p / Params.crowded_cluster if costs.prunes else 1.0
        return cls(
            slow_passes=slow,
            refines_start=not instance.has_limits,
            aggregate_rounds=Params.fine_rounds if thin else rounds,
            may_aggregate=not costs.sparse,
            fine_aggregate=fine if thin else 0,
            pair_budget=budget,
            may_list_all=not slow or m <= Params.slow_candidates * p,
            working_set_size=min(budget * p // n, affordable),
            shortlist_size=int(Params.slow_shortlist * m) if slow else m,
            shortlist_share=1.0 if quick else share,
            ranking_share=1.0 if quick else Params.ranking_share,
            scatter=1.0 if costs.prunes else Params.scatter,
            run_length=m // (Params.runs_per_median * p) if costs.prunes else 1,
            damping=min(max(crowding**0.5, 1.0), Params.most_damping),
        )
