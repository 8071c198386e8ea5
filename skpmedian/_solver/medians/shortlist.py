"""A round of swap search without multipliers, on a shortlist of the candidates.

Candidates are ranked by what they would save at radii a little past each client's median.
"""

import math

import numpy as np

from ..._runtime.run import current_run
from ..._types import Floats
from ..bound.multipliers import local_distances
from ..sampling import ranks_by_cluster, scattered, weighted_sample
from ..search import Search
from .reduced import ReducedProblem


class Params:
    pairs_per_client = 60
    # Fewer pairs are better listed all at once, and more would take over a second.
    fewest_pairs, most_pairs = 4e5, 3e6
    pair_nanoseconds = 300  # Listing a pair and searching it takes so long.
    time_share = 0.4  # One round may take this share of what is left of ``max_time``.
    reach = 0.5  # The radii for the ranking lie so far from the first median to the second.
    remote_share = 0.1  # This share of the list goes to costly clients, who may lack a median.
    most_sweeps = 50  # More annealing gains less than a fresh shortlist.


def swap_round(reduced: ReducedProblem, annealed_pairs: float = 0) -> float:
    """Offer the search new medians, and return the share of the cost that they save."""
    search, instance, least = reduced.search, reduced.search.instance, reduced.size_for(0)
    pairs = np.clip(
        Params.pairs_per_client * instance.n_clients, Params.fewest_pairs, Params.most_pairs
    )
    size = min(reduced.size_for(pairs), max(least, search.plan.shortlist_size))
    share = search.plan.shortlist_share + size / instance.n_candidates
    work, run = instance.pass_work * share + Params.pair_nanoseconds * pairs, current_run()
    effort = min(1.0, Params.time_share * run.seconds_left * run.threads * 1e9 / work)
    size = min(max(int(effort * size), least), instance.n_candidates)
    reduced.choose(lambda: _priority(search, size, effort), size)
    sweeps = min(math.ceil(annealed_pairs / (reduced.lists.pairs.size + 1)), Params.most_sweeps)
    # One sweep leaves no time to cool, so plain descents take its place.
    return reduced.submit(reduced.annealed(sweeps if sweeps > 1 else 0) if sweeps else [])


def _priority(search: Search, size: int, effort: float) -> Floats:
    instance, best, plan, rng = search.instance, search.best, search.plan, search.rng
    first, second, _ = local_distances(instance, best)
    saved = instance.estimate_savings(
        first + Params.reach * (second - first), effort * plan.shortlist_share, rng
    )
    ranks = ranks_by_cluster(saved, search.clusters, instance.p)
    priority = scattered(ranks, plan.scatter, rng)
    remote = weighted_sample(instance.weights * first, int(Params.remote_share * size), rng)
    priority[instance.homes(remote)] = 0.0
    priority[best.medians] = -1.0
    return priority
