"""A round of swap search without multipliers, on a shortlist of the candidates."""

import math

from ..._types import Floats
from ..bound.multipliers import local_distances
from ..sampling import ranks_by_cluster, scattered, weighted_sample
from ..search import Search
from .reduced import ReducedProblem


class Params:
    pairs = 3e6  # Keeps a round under a second.
    remote_share = 0.1  # Goes to clients that pay much, where a median may be missing.
    most_sweeps = 50  # More annealing gains less than a fresh shortlist.
    long_list = 200  # An accepted swap searches its clients' lists, so longer ones slow it.


def swap_round(
    reduced: ReducedProblem, annealed_pairs: float = 0, listed_pairs: float = Params.pairs
) -> float:
    """Offer the search new medians, and return the share of the cost that they save."""
    search = reduced.search
    affordable = max(reduced.size_for(0), search.plan.shortlist_size)
    size = min(reduced.size_for(min(listed_pairs, Params.pairs)), affordable)
    size = min(size, search.instance.n_candidates)
    reduced.choose(lambda: _priority(search, size), size)
    pairs = reduced.lists.pairs.size + 1
    slowdown = max(1.0, pairs / (Params.long_list * search.instance.n_clients))
    sweeps = min(math.ceil(annealed_pairs / slowdown / pairs), Params.most_sweeps)
    # One sweep leaves no time to cool, so plain descents take its place.
    return reduced.submit(reduced.annealed(sweeps if sweeps > 1 else 0) if sweeps else [])


def _priority(search: Search, size: int) -> Floats:
    instance, best, plan, rng = search.instance, search.best, search.plan, search.rng
    first, second, _ = local_distances(instance, best)
    saved = instance.estimate_savings((first + second) / 2, plan.shortlist_share, rng)
    ranks = ranks_by_cluster(saved, search.clusters, instance.p)
    priority = scattered(ranks, plan.scatter, rng)
    remote = weighted_sample(instance.weights * first, int(Params.remote_share * size), rng)
    priority[instance.homes(remote)] = 0.0
    priority[best.medians] = -1.0
    return priority
