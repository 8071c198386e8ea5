"""A start for vectors of many dimensions, from the clients that are nearest to k-means' centres.

There the rows of a cluster are all about equally far apart, so that seeds say little about where
the clusters are. A mean is far closer to its rows than any of them is to another.
"""

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Indices
from ..common.instance import Instance
from ..common.k_means import measure_groups, move_means, nearest_in_groups
from ..common.plan import Plan
from ..common.sampling import RANKING_SAMPLE_PER_MEDIAN, even_sample
from ..common.search import Settings
from ..common.seeding import plus_plus, seed
from .starting import model_for, start_search

LLOYD_STEPS = 5  # Swaps gain more than further steps would.
CLIENTS_PER_MEAN = 25  # Those steps see a sample of this size,
LARGEST_SAMPLE_SHARE = 1 / 3  # but no sample is worth taking that has more of the clients.
LARGEST_SWAP_SHARE = 1 / 8  # Swaps on a larger sample take as long as a round on all clients.
CENTRAL_CANDIDATES = 24  # The swaps on a sample choose among this many of each cluster.
# A scan is one step of Lloyd's on all clients.
UNFELT_SCANS = 0.2  # The first steps gain so much that they get these even past ``max_time``.
ANSWER_SCANS = 1.0  # Evaluating the medians takes these,
SWAP_SCANS = 3.0  # and a round of swaps on all clients these.


def suits_means(instance: Instance) -> bool:
    """With too few clusters for visits, an aggregate does as well, unless time is short."""
    if not (instance.costs.has_coordinates and instance.square and instance.p > 1):
        return False
    plan = Plan.of(instance)
    return plan.starts_from_means and (plan.visits > 0 or current_run().max_time < np.inf)


def start_from_means(instance: Instance, settings: Settings, rng: np.random.Generator) -> Indices:
    """Under ``max_time`` it looks at fewer clients, which leaves time to evaluate the medians."""
    run, costs, n, p = current_run(), instance.costs, instance.n_clients, instance.p
    means = costs.coordinates(seed(instance, settings.init, rng, least_sample=0))
    run.progress.phase(Phase.STARTING)
    size = min(CLIENTS_PER_MEAN * p, int(LARGEST_SAMPLE_SHARE * n) + 1)
    (clients, weights), scan_seconds = even_sample(instance.weights, size, rng), np.inf

    def spare_scans() -> float:
        return (run.max_time - run.seconds) / scan_seconds - ANSWER_SCANS

    for steps in range(1, LLOYD_STEPS + 1):
        began, grouping = run.seconds, move_means(costs, clients, weights, means)
        scan_seconds = min(scan_seconds, (run.seconds - began) * n / len(clients) + 1e-9)
        if spare_scans() < 0 and steps * size > UNFELT_SCANS * n:
            break
    # The more clients are looked at, the nearer to its mean each cluster's best one is.
    if (share := spare_scans() / 2) * n > size:
        clients, weights = np.arange(n), instance.weights
        if share < 1:
            clients, weights = even_sample(weights, int(share * n), rng)
        grouping = move_means(costs, clients, weights, means)
    # The means have moved since, and no longer favour the clients of the first sample.
    central = nearest_in_groups(grouping, CENTRAL_CANDIDATES)
    clients = clients[central]
    grouping = measure_groups(costs, clients, grouping.labels[central], means)
    # A mean may have lost all of its clients, and then a seed takes its place.
    medians = plus_plus(instance, rng, clients[nearest_in_groups(grouping, 1)])
    if RANKING_SAMPLE_PER_MEDIAN * p / n > min(LARGEST_SWAP_SHARE, spare_scans() / SWAP_SCANS):
        return medians
    return _swap_on_sample(instance, np.union1d(clients, medians), medians, settings, rng)


def _swap_on_sample(
    instance: Instance,
    candidates: Indices,
    medians: Indices,
    settings: Settings,
    rng: np.random.Generator,
) -> Indices:
    """Large clusters need only a few of their clients to tell good candidates from bad ones."""
    sample, inflated = even_sample(instance.weights, RANKING_SAMPLE_PER_MEDIAN * instance.p, rng)
    weights = np.zeros(instance.n_clients)
    # A candidate that stood for other clients would seem to serve them for nothing.
    weights[sample], weights[candidates] = inflated, instance.weights[candidates]
    clients = np.flatnonzero(weights)
    costs, fallback = instance.costs.restrict(clients, candidates), instance.fallback[clients]
    small = Instance(costs, weights[clients], instance.p, fallback, square=False)
    search = start_search(small, np.searchsorted(candidates, medians), settings, rng)
    model_for(search).descend()
    return candidates[search.best.medians]
