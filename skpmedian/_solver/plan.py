"""The budgets and the start of the Lagrangean loop, decided once for an instance.

They follow from its size, from how long its costs take to compute, and from whether it has limits.
"""

from dataclasses import dataclass

import numpy as np

from .._types import Floats
from .instance import Instance


class Params:
    quick_pass = 2e8  # A pricing pass of fewer nanoseconds is not worth avoiding.
    pairs_per_client = 120  # The working set then takes 1.4 kB a client, at 12 bytes a pair.
    most_share = 0.04  # Beyond this share of all pairs, more passes beat a larger working set.
    fewest_pairs = 160_000  # With so many, small instances list most of their candidates.
    most_pairs = 48_000_000  # This keeps a million clients on a laptop.
    slow_candidates = 12  # A slow source lists all candidates, up to so many for each median.
    slow_working_set = 1 / 8  # A refill may cost this share of a slow pass.
    slow_shortlist = 1 / 16  # A swap round may cost this share of a slow pass.
    ranking_effort = 4e8  # Ranking a shortlist on a sample may take so many nanoseconds.
    ranking_share = 1 / 16  # A larger share of the clients would change few ranks.
    scatter = 0.1  # In many dimensions the best candidates differ anyway, so few random ones do.
    runs_per_median = 400  # With so many runs, the best of each is close to the best of all.
    crowded_cluster = 100  # In few dimensions, the candidates of a larger cluster are alike.
    huge_cluster = 2000  # For larger clusters, the largest budget holds too few candidates.
    fine_reduction = 4  # An aggregate so many times smaller gives nearly the full instance's radii.
    # A plain aggregate is only a start. A fine one does most of the work, and under limits only an
    # aggregate can move medians far at little cost.
    aggregate_rounds, fine_rounds, limited_rounds = 2, 12, 5
    most_damping = 4.0  # With more, the radii would lag behind the openings.


@dataclass(frozen=True)
class Plan:
    """What the solver reads instead of asking about the source of its costs."""

    slow_passes: bool  # Whether pricing takes most of the time, so that passes must be few.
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
    run_length: int  # So many consecutive candidates are neighbours, and nearly interchangeable.
    damping: float  # This divides the steps of the radii, which speeds up the openings.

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
            may_aggregate=instance.has_choice and not costs.sparse,
            slow_aggregate=slow or instance.has_limits,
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
