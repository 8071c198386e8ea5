"""A round of swap search without multipliers, on a shortlist of the candidates.

Candidates are ranked by what they would save at radii halfway to each client's second median.
"""

import numpy as np

from ...._runtime.run import current_run
from ...._types import Floats
from ...common.bound.multipliers import local_distances
from ...common.sampling import promote_at_random, ranks_by_cluster, weighted_sample
from ...common.search import Search
from .reduced_problem import MOST_PAIRS, ReducedProblem
from .restarts import sweeps_within

PAIRS_PER_CLIENT = 60
FEWEST_PAIRS = 4e5  # Fewer are better listed all at once.
PAIR_NANOSECONDS = 300  # Listing a pair and searching it takes this long.
TIME_SHARE = 0.4  # One round may take this share of what is left of ``max_time``.
REMOTE_SHARE = 0.1  # This share of the list goes to costly clients, who may lack a median.


def swap_round(reduced: ReducedProblem, annealed_pairs: float = 0) -> float:
    """Offer the search new medians, and return the share of the cost that they save."""
    search, instance, least = reduced.search, reduced.search.instance, reduced.size_for(0)
    pairs = np.clip(PAIRS_PER_CLIENT * instance.n_clients, FEWEST_PAIRS, MOST_PAIRS)
    size = min(reduced.size_for(pairs), max(least, search.plan.shortlist_size))
    share = search.plan.shortlist_share + size / instance.n_candidates
    work, run = instance.pass_work * share + PAIR_NANOSECONDS * pairs, current_run()
    effort = min(1.0, TIME_SHARE * run.seconds_left * run.threads * 1e9 / work)
    size = min(max(int(effort * size), least), instance.n_candidates)
    reduced.choose(lambda: _priority(search, size, effort), size)
    sweeps = sweeps_within(reduced.lists, annealed_pairs)
    # One sweep leaves no time to cool, so plain descents take its place.
    return reduced.submit(reduced.anneal(sweeps if sweeps > 1 else 0) if sweeps else [])


def _priority(search: Search, size: int, effort: float) -> Floats:
    instance, best, plan, rng = search.instance, search.best, search.plan, search.rng
    first, second, _ = local_distances(instance, best)
    saved = instance.estimate_savings((first + second) / 2, effort * plan.shortlist_share, rng)
    ranks = ranks_by_cluster(saved, search.clusters, instance.p)
    priority = promote_at_random(ranks, plan.scatter, rng)
    remote = weighted_sample(instance.weights * first, int(REMOTE_SHARE * size), rng)
    priority[instance.homes(remote)] = 0.0
    priority[best.medians] = -1.0
    return priority
