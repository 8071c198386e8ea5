"""Where a search starts: its first medians, and the model that suits it.

Medians may be given: by an array ``init``, by the path's last p, or by the search for the fewest.
Otherwise ``first_medians`` chooses between k-means and the rule that ``init`` names.
``Lagrangean._start`` then chooses among three sources of first radii.
"""

from collections.abc import Iterator
from itertools import islice
from statistics import median
from typing import NamedTuple

import numpy as np

from .._distances.costs import Costs
from .._runtime.jit import matrix_product, simd_kernel
from .._runtime.progress import Phase
from .._runtime.run import current_run, slices
from .._types import Array, Floats, Indices
from .base.instance import Instance, Plan
from .base.model import Model
from .base.objective import Solution, evaluate
from .base.sampling import RANKING_SAMPLE_PER_MEDIAN, even_batches, even_sample, ranks_within
from .base.search import Search, Settings
from .base.seeding import plus_plus, seed
from .base.tuning import LEAST_GAIN
from .capacitated.limited_model import LimitedModel, TightModel
from .capacitated.local_search import first_solution
from .capacitated.state import LimitedInstance, LimitedSearch
from .uncapacitated.free_model import FreeModel, swap_on_sample

STEEPEST_DECLINE = 0.2  # A round of swaps is expected to gain at least this share of the last one.

_CLIENTS_PER_TILE, _MOST_PRODUCTS_PER_TILE = 256, 1 << 22

BATCH_PER_MEAN = 10  # A batch has at least this many clients for each mean,
MOST_BATCHES_PER_SCAN = 32  # and more if there would be more batches than this.
FEWEST_BATCHES = 20  # Few clients are seen again, until there have been this many batches.
MEMORY = 0.85  # Each batch leaves this share of the earlier ones' weight, which saw worse means.
LARGEST_SWAP_SHARE = 1 / 8  # Swaps on a larger sample take as long as a round on all clients.
CENTRAL_CANDIDATES = 24  # The swaps on a sample choose among this many of each cluster.
# A scan is the time that k-means takes to see every client once.
LEAST_SCANS = 0.5  # The first batches gain so much that they get these even past ``max_time``.
ANSWER_SCANS = 1.2  # Evaluating the medians takes these.
SWAP_SCANS = 10.0  # Swaps on a sample take these, times the share of the clients that it has.


def first_medians(
    instance: Instance, settings: Settings, rng: np.random.Generator, *, may_improve: bool
) -> Indices:
    """For a search that is given none. Unless it ``may_improve`` them, they are those of init."""
    if may_improve and suits_means(instance):
        return start_from_means(instance, settings, rng)
    return seed(instance, settings.init, rng)


def start_search(
    instance: Instance, start: Indices | Solution, settings: Settings, rng: np.random.Generator
) -> Search:
    """From medians, or from a whole solution, whose packing they alone might not give back."""
    if not isinstance(instance, LimitedInstance):
        first = start if isinstance(start, Solution) else evaluate(instance, start)
        return Search(instance, first, settings, rng)
    if not isinstance(start, Solution):
        start = first_solution(instance, start, rng, keeps_start=settings.keeps_start)
    return LimitedSearch(instance, start, settings, rng)


def model_for(search: Search) -> Model:
    if not isinstance(search, LimitedSearch):
        return FreeModel(search)
    is_tight = search.instance.is_tight and search.best.is_feasible
    return TightModel(search) if is_tight else LimitedModel(search)


def swap_rounds(model: Model) -> Iterator[bool]:
    """Swap search on a new shortlist each round, until the next is expected to save too little."""
    search, gain = model.search, 0.0
    while True:
        current_run().progress.phase(Phase.IMPROVING)
        before, last_gain = search.best, gain
        is_settled = model.swap()
        gain = search.gain_over(before)
        expected = gain * (max(gain / last_gain, STEEPEST_DECLINE) if last_gain > gain else 1.0)
        yield expected <= LEAST_GAIN or is_settled or search.gap == 0


# --- Mini-batch k-means on the coordinates of clients (Sculley, WWW 2010).


class Grouping(NamedTuple):
    labels: Indices  # Each client's nearest mean,
    squares: Floats  # and its squared distance to it.


def move_means(
    costs: Costs, clients: Indices, weights: Floats, means: Array, masses: Floats
) -> Grouping:
    """Group a batch of clients by their nearest means, and then move those towards their groups.

    ``masses`` holds the weight that each mean already stands for. Both change in place.
    """
    run, (n, p) = current_run(), (len(clients), len(means))
    grouping = Grouping(np.empty(n, dtype=np.intp), np.empty(n))
    halves = np.einsum("ij,ij->i", means, means) / 2

    def group(part: slice) -> Array:
        rows = costs.coordinates(clients[part])
        products = matrix_product(means, rows.T)
        _find_nearest(rows, products, halves, grouping.labels[part], grouping.squares[part])
        return rows

    run.count(n * p * costs.effort)
    parts = slices(n, min(_CLIENTS_PER_TILE, _MOST_PRODUCTS_PER_TILE // p))
    for part, rows in zip(parts, run.map(group, parts), strict=True):
        _join_means(rows, weights[part], grouping.labels[part], means, masses)
    return grouping


def measure_groups(costs: Costs, clients: Indices, labels: Indices, means: Array) -> Grouping:
    def measure(part: slice) -> Floats:
        offsets = costs.coordinates(clients[part]) - means[labels[part]]
        return np.asarray(np.einsum("ij,ij->i", offsets, offsets))

    parts = slices(len(clients), _CLIENTS_PER_TILE)
    return Grouping(labels, np.concatenate(current_run().map(measure, parts)))


def nearest_in_groups(grouping: Grouping, count: int) -> Indices:
    """The positions of up to ``count`` clients of each group, those nearest to its mean."""
    order = np.argsort(grouping.squares, kind="stable")
    return np.sort(order[ranks_within(grouping.labels[order]) <= count])


@simd_kernel
def _find_nearest(
    rows: Array, products: Array, halves: Array, labels: Indices, squares: Floats
) -> None:
    """The nearest mean has the greatest product with a row, less half of its squared length."""
    best, found = products[0] - halves[0], np.zeros(len(rows), dtype=np.int32)
    for mean in range(1, len(halves)):
        half, line, label = halves[mean], products[mean], np.int32(mean)
        for row in range(len(rows)):
            score, leading, held = line[row] - half, best[row], found[row]
            found[row] = label if score > leading else held
            best[row] = score if score > leading else leading
    for row in range(len(rows)):
        square = -2.0 * best[row]
        for axis in range(rows.shape[1]):
            square += np.float64(rows[row, axis]) * np.float64(rows[row, axis])
        labels[row], squares[row] = found[row], square


@simd_kernel
def _join_means(
    rows: Array, weights: Floats, labels: Indices, means: Array, masses: Floats
) -> None:
    for row in range(len(rows)):
        mean = means[labels[row]]
        masses[labels[row]] += weights[row]
        share = weights[row] / masses[labels[row]]
        for axis in range(len(mean)):
            mean[axis] += share * (rows[row, axis] - mean[axis])


# --- A start for vectors of many dimensions, from the clients that are nearest to k-means' centres.
# There the rows of a cluster are all about equally far apart, so that seeds say little about where
# the clusters are. A mean is far closer to its rows than any of them is to another.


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
        if spare_scans < 0 and len(times) >= LEAST_SCANS * per_scan:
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
