"""Keeping lists of pairs within a memory budget, however unequal the clusters are.

Priorities of candidates go in, and the candidates that fit come out, or their pairs.
"""

from collections.abc import Callable

import numpy as np

from ..._distances.pairs import Pairs
from ..._types import Array, Floats, Indices
from .budgets import budgets
from .sampling import even_sample, lowest
from .search import Search

FEWEST_TELLING_PROBES = 8  # An estimate from fewer clients is not held against a candidate.


def all_fit(search: Search, clusters: float, budget: float) -> bool:
    """Whether all candidates fit the budget, if each list spans that many ``clusters``."""
    n, m = search.instance.costs.shape
    own_share = np.square(np.bincount(search.best.labels + 1) / n).sum()
    return bool(min(1.0, clusters * max(1 / search.instance.p, own_share / 2)) * n * m <= budget)


def choose_affordable(
    search: Search, ranked: Callable[[], Floats], count: int, caps: Floats, budget: float
) -> Indices:
    """Those of the ``count`` candidates of lowest priority whose pairs under the caps fit."""
    instance = search.instance
    if count >= instance.n_candidates and instance.n_clients * instance.n_candidates <= budget:
        return np.arange(instance.n_candidates)
    wanted = lowest(priority := ranked(), count)
    if len(wanted) * instance.n_clients <= budget:
        return wanted
    probes, inflated = even_sample(np.ones(instance.n_clients), budgets().probes, search.rng)
    found = instance.costs.restrict(probes, wanted).nearest(len(wanted), caps[probes])
    sizes = np.bincount(found.columns, inflated[found.rows()], len(wanted))
    # The candidates of a large cluster bring many pairs and are alike, so they give way to others.
    usual, ranks = max(budget / len(wanted), FEWEST_TELLING_PROBES * inflated[0]), priority[wanted]
    ranks = np.where(ranks > 0, np.maximum(sizes / usual, 1), 1) * ranks
    return cut_to_budget(wanted, ranks, sizes, budget, instance.p)


def cut_to_budget(
    wanted: Indices, priority: Floats, sizes: Array, budget: float, p: int
) -> Indices:
    """The wanted candidates, lowest priority first, for as long as their sizes fit the budget.

    Those of negative priority, and p more, are taken in any case.
    """
    order = np.argsort(priority, kind="stable")
    fitting = int(np.searchsorted(np.cumsum(sizes[order]), budget))
    return np.sort(wanted[order[: max(fitting, int(np.count_nonzero(priority < 0)) + p)]])


def usual_room(search: Search) -> int:
    return budgets().list_overdraft * search.plan.pair_budget


def bounded_pairs(
    search: Search, candidates: Indices, caps: Floats, room: int = 0, clients: Indices | None = None
) -> Pairs:
    """The pairs under ``caps``. If they would burst the room, the longest lists are cut."""
    instance, room = search.instance, room or usual_room(search)
    costs, given = instance.costs.restrict(clients, candidates), budgets()
    usual = given.first_list_extra + given.first_list_clusters * len(candidates) // instance.p
    limit = min(usual, max(given.shortest_list, room // instance.n_clients))
    pairs, room = costs.nearest(limit, caps), room * len(caps) // instance.n_clients
    # Clients of large clusters, and remote ones, share the room that the others leave.
    cut = np.flatnonzero(pairs.caps < caps)
    if len(cut) and limit <= len(candidates) and (more := (room - pairs.size) // len(cut)) > limit:
        return pairs.with_rows(cut, costs.restrict(clients=cut).nearest(limit + more, caps[cut]))
    return pairs
