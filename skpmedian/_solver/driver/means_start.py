"""A start for vectors of many dimensions, from the clients that are nearest to k-means' centres.

There the rows of a cluster are all about equally far apart, so that seeds say little about where
the clusters are. A mean is far closer to its rows than any of them is to another.
"""

from itertools import islice
from statistics import median

import numpy as np

from ..._runtime.progress import Phase
from ..._runtime.run import current_run
from ..._types import Array, Indices
from ..common.instance import Instance
from ..common.k_means import Grouping, measure_groups, move_means, nearest_in_groups
from ..common.plan import Plan
from ..common.sampling import RANKING_SAMPLE_PER_MEDIAN, even_batches, even_sample
from ..common.search import Settings
from ..common.seeding import plus_plus, seed
from ..free.free_model import swap_on_sample

BATCH_PER_MEAN = 10  # A batch has at least this many clients for each mean,
MOST_BATCHES_PER_SCAN = 32  # and more if there would be more batches than this.
FEWEST_BATCHES = 20  # Few clients are seen again, until there have been this many batches.
MEMORY = 0.85  # Each batch leaves this share of the earlier ones' weight, which saw worse means.
LARGEST_SWAP_SHARE = 1 / 8  # Swaps on a larger sample take as long as a round on all clients.
CENTRAL_CANDIDATES = 24  # The swaps on a sample choose among this many of each cluster.
# A scan is the time that k-means takes to see every client once.
UNFELT_SCANS = 0.5  # The first batches gain so much that they get these even past ``max_time``.
ANSWER_SCANS = 1.2  # Evaluating the medians takes these.
SWAP_SCANS = 10.0  # Swaps on a sample take these, times the share of the clients that it has.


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
    per_scan = int(np.clip(n // (BATCH_PER_MEAN * p), 1, MOST_BATCHES_PER_SCAN))
    batches = islice(even_batches(instance.weights, per_scan, rng), max(per_scan, FEWEST_BATCHES))
    swap_share = RANKING_SAMPLE_PER_MEDIAN * p / n
    swap_scans = SWAP_SCANS * swap_share if swap_share <= LARGEST_SWAP_SHARE else 0.0
    seen, masses = Grouping(np.full(n, -1), np.empty(n)), np.zeros(p)
    times, spare_scans = [], np.inf
    for clients, weights in batches:
        began = run.seconds
        masses *= MEMORY
        found = move_means(costs, clients, weights, means, masses)
        seen.labels[clients], seen.squares[clients] = found
        times.append(run.seconds - began)
        scan_seconds = per_scan * median(times) + 1e-9
        spare_scans = (run.max_time - run.seconds) / scan_seconds - ANSWER_SCANS
        if spare_scans < 0 and len(times) >= UNFELT_SCANS * per_scan:
            break
    clients, medians = _central_clients(instance, seen, means, rng)
    if not swap_scans or spare_scans < swap_scans / 2:
        return medians
    # Large clusters need only a few of their clients to tell good candidates from bad ones.
    candidates, weights = np.union1d(clients, medians), np.zeros(n)
    sample, inflated = even_sample(instance.weights, RANKING_SAMPLE_PER_MEDIAN * p, rng)
    # A candidate that stood for other clients would seem to serve them for nothing.
    weights[sample], weights[candidates] = inflated, instance.weights[candidates]
    return swap_on_sample(instance, weights, candidates, medians, settings, rng)


def _central_clients(
    instance: Instance, seen: Grouping, means: Array, rng: np.random.Generator
) -> tuple[Indices, Indices]:
    """The few clients that are nearest to each mean, and p medians among them."""
    clients = np.flatnonzero(seen.labels >= 0)
    grouping = Grouping(seen.labels[clients], seen.squares[clients])
    clients = clients[nearest_in_groups(grouping, CENTRAL_CANDIDATES)]
    # The means have moved since they saw these.
    grouping = measure_groups(instance.costs, clients, seen.labels[clients], means)
    # A mean may have lost all of its clients, and then a seed takes its place.
    return clients, plus_plus(instance, rng, clients[nearest_in_groups(grouping, 1)])
