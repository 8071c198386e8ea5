"""Proofs about the number of medians under limits on size, and about the sites that can open.

The bounds come from arithmetic, and from the covering LP with capacities.
"""

import numpy as np

from ..._types import Array
from ..common.budgets import budgets
from ..common.effort import usual_work
from ..limited.limited_instance import LimitedInstance
from .covers.cover_duals import Capacities, best_duals, first_duals, proven_count, scale_to_feasible
from .covers.incidence import Reach

FINEST_SHARE_OF_A_SITE = 20  # Clients count as halves of a site, thirds and so on, down to this.


def can_fill(instance: LimitedInstance, rng: np.random.Generator) -> Array:
    """Whether each candidate has enough demand in reach for its lower limit.

    Most have after a few of the clients, so those come in random batches that double in size.
    """
    if not (limits := instance.limits).least.any():
        return np.ones(instance.n_candidates, dtype=bool)
    if not instance.costs.forbids_pairs:
        return np.asarray(limits.least <= limits.demands.sum())
    reach = Reach(instance.costs, np.arange(instance.n_clients))
    lacking, ends = limits.least.copy(), budgets().probes * 2 ** np.arange(32, dtype=np.int64)
    for batch in np.split(rng.permutation(instance.n_clients), ends[ends < instance.n_clients]):
        if not len(short := np.flatnonzero(lacking > 0)):
            break
        clients = np.sort(batch)
        for part, pairs in reach.chunks(clients, short):
            demands = np.repeat(limits.demands[clients[part]], np.diff(pairs.starts))
            lacking[short] -= np.bincount(pairs.columns, demands, len(short))
    return np.asarray(lacking <= 0)


def capacity_bound(instance: LimitedInstance, rng: np.random.Generator, enough: float) -> int:
    """The bound of the covering LP with capacities, or 0 if its pairs do not fit."""
    reach, limits = Reach(instance.costs, np.arange(instance.n_clients)), instance.limits
    if not reach.fits or limits.most.min() >= limits.demands.sum():
        return 0
    luck, length = rng.random(reach.n_candidates), budgets().kept_per_client
    kept = np.flatnonzero(reach.thinned(reach.clients, luck, length))
    room = Capacities(limits.demands, limits.most)
    lists, kept_room = reach.incidence(reach.clients, kept), room._replace(most=room.most[kept])
    work = usual_work(instance.n_clients) / 2
    duals = best_duals(lists, first_duals(lists, kept_room), enough, work, kept_room)
    lists, shares = reach.incidence(reach.clients), limits.demands / limits.most.max()
    duals, parts = scale_to_feasible(lists, duals, room), lists.parts()
    # Shares of the largest site are feasible duals too, and the steps may end just short of them.
    by_shares = np.bincount(parts, shares - duals) > 0
    return proven_count(np.where(by_shares[parts], shares, duals), parts)


def least_by_arithmetic(instance: LimitedInstance) -> int:
    """The largest sites must hold all demand, and the clients must fit whole.

    No site holds more than k clients that each fill over a (k + 1)-th of it, so each counts as a
    k-th. These are dual feasible functions (Fekete and Schepers, Mathematical Programming
    91, 2001).
    """
    limits = instance.limits
    least = max(limits.possible_counts.start, 1)
    if limits.demands.max() > limits.most[instance.fixed].max(initial=0):
        least = max(least, instance.n_fixed + 1)  # No fixed site can hold the largest client.
    demands, most = limits.demands[limits.demands > 0].astype(np.int64), int(limits.most.max())
    for k in range(1, FINEST_SHARE_OF_A_SITE + 1):
        shares = np.minimum(((k + 1) * demands - 1) // max(most, 1), k)
        least = max(least, -(-int(shares.sum()) // k))
    return least
