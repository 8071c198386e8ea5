"""Choosing the number of clusters, by the medoid silhouette and the bend of the cost.

The silhouette alone often prefers two clusters, or as many as it may have. The cost alone always
falls. But draw the logarithm of ``cost / (n - p)``, the mean over the rows that are no medoids,
against that of p. Without clusters this is nearly a straight line. With them it drops until each
has a medoid, and then flattens. The *bend* at p is the slope before p over the slope after it, and
the *score* is the medoid silhouette times the square root of the bend.

The medians for each p come from swap search on a sample, starting from those of a smaller p.
Nothing is proven here: only the chosen number is solved for all clients.
"""

import math
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._distances.costs import Costs
from .._distances.metrics import given_costs
from .._distances.nearest import assign, measure_nearest
from .._distances.passes import savings, seconds_for_pass
from .._runtime.run import current_run
from .._types import Floats, Indices
from .base.aggregation import sampling_importance
from .base.instance import Instance
from .base.objective import evaluate
from .base.sampling import even_sample, lowest, weighted_sample
from .base.search import Search, Settings
from .base.seeding import plus_plus
from .uncapacitated.free_model import FreeModel

WINDOW = 1.25  # The slopes at p span this factor on each side, and at least one step.
STEP = 1.12  # At first the numbers that are tried lie this factor apart,
EVERY_NUMBER_UP_TO = 24  # except for small ones, among which each may be a peak.
# With few rows in each cluster the line can be flat by chance, as it is on a grid. So the slope
# after p is raised by this share of what the medoids' own rows take off the cost.
LEAST_SLOPE = 0.1
FEWEST_ON_GRID = 12  # Fewer distinct rows are too few for any other clusters than themselves.

USUAL_SAMPLE = 3000  # Its matrix takes 36 MB. It grows only if the clusters would get
SAMPLE_PER_MEDIAN = 12  # fewer clients than this.
SCOUTS = 32  # So many seeds show which clients are remote, and must not be missed by the sample.
REFILLS = 8  # By then the sample has nearly its full size, however unequal the weights are.

TIME_SHARE = 0.5  # Under ``max_time``, the sample is small enough to take this share,
SECONDS_PER_CLIENT = 5e-4  # if all of its swap searches take this long for each client.
SMALLEST_SAMPLE = 120


class Trial(NamedTuple):
    medians: Indices  # The fixed ones come first.
    cost: float
    silhouette: float


def sample_size(costs: Costs, most_medians: int) -> int:
    """It may be more than there are clients."""
    size = max(USUAL_SAMPLE, SAMPLE_PER_MEDIAN * most_medians)
    if (allowed := TIME_SHARE * current_run().max_time) < np.inf:
        measurable = costs.shape[0] * math.sqrt(allowed / (seconds_for_pass(costs, np.inf) + 1e-9))
        size = int(min(size, max(min(allowed / SECONDS_PER_CLIENT, measurable), SMALLEST_SAMPLE)))
    return size


class Trials(dict[int, Trial]):
    """The best medians that were found for each p, as positions among the sampled ``clients``."""

    def __init__(
        self,
        costs: Costs,
        weights: Floats,
        fixed: Indices,
        n_rows: int,
        size: int,
        rng: np.random.Generator,
    ) -> None:
        """The clients are the candidates too. They stand for ``n_rows`` rows, with duplicates."""
        self._rng, self._n_rows, self.clients = rng, n_rows, np.arange(len(weights))
        if size < len(weights):
            whole = Instance(costs, weights, SCOUTS, np.full(len(weights), np.inf), square=True)
            self.clients, weights = _sample(whole, fixed, size, rng)
        costs, count = costs.restrict(self.clients, self.clients), len(self.clients)
        self._unit = 1.0
        if count <= USUAL_SAMPLE + len(fixed) and not costs.prunes:
            # Every p reads it again, and float32 is quicker to read. The unit keeps it in range.
            matrix = costs.with_quick_dense().dense()
            self._unit = math.ldexp(1.0, math.frexp(matrix.max())[1])
            single = np.divide(matrix, self._unit, out=np.empty(matrix.shape, np.float32))
            costs = given_costs(single)
        self._sample = Instance(costs, weights, 1, np.full(count, np.inf), square=True)
        self._fixed = np.searchsorted(self.clients, fixed)
        twins, distances = assign(costs)
        self.n_distinct = len(np.unique(np.where(distances == 0, twins, np.arange(count))))

    def search(self, counts: Sequence[int]) -> list[int]:
        """Try enough of these ascending numbers to find the best, and return those."""
        steps = _ladder(counts[0], counts[-1])
        tried = sorted({counts[min(bisect_left(counts, p), len(counts) - 1)] for p in steps})
        while True:
            place = int(self.scores(tried).argmax())
            around = [bisect_left(counts, p) for p in tried[max(place - 1, 0) : place + 2]]
            between = {counts[(one + other) // 2] for one, other in pairwise(around)}
            if between <= set(tried):
                return tried
            tried = sorted({*tried, *between})

    def scores(self, counts: Sequence[int]) -> Floats:
        """For ascending numbers, none of which is more than ``n_distinct``."""
        p, n = np.array(counts), self.n_distinct
        before = np.maximum(np.minimum(np.round(p / WINDOW), p - 1), 1)
        after = np.maximum(np.round(p * WINDOW), p + 1)
        steps = _ladder(int(before[0]), int(after[-1]))
        self._solve_all({*counts, *(min(step, n - 1) or 1 for step in steps)})
        known = np.array(sorted(count for count in self if self[count].cost > 0 and count < n))
        silhouettes = np.array([self[count].silhouette for count in counts])
        if not len(known):
            return silhouettes
        means = np.log([self[count].cost for count in known]) - np.log(n - known)

        def slope(start: Floats, end: Floats) -> Floats:
            high, low = np.interp(np.log([start, end]), np.log(known), means)
            return np.asarray(np.maximum(high - low, 0) / np.maximum(np.log(end / start), 1e-9))

        least = LEAST_SLOPE * p / np.maximum(n - p, 1)
        bends = slope(before, p) / (slope(p, after) + least)
        # Where each distinct row has its medoid, the line ends, and the silhouette decides alone.
        return silhouettes * np.sqrt(np.where(p > known[-1], 1.0, bends))

    def _solve_all(self, counts: Iterable[int]) -> None:
        for p in sorted(set(counts) - set(self)):
            self[p] = self._measure(self._solve(p))

    def _solve(self, p: int) -> Indices:
        # A smaller p than there are fixed rows is needed only for a slope, and may ignore them.
        fixed = self._fixed if p >= len(self._fixed) else self._fixed[:0]
        instance, rng = self._sample.with_p(p - len(fixed)), self._rng
        if not instance.p:
            return fixed
        if len(fixed):
            to_fixed = assign(instance.costs.restrict(candidates=fixed))[1]
            instance = replace(instance, fallback=to_fixed)
        below = max((count for count in self if len(fixed) <= count < p), default=0)
        kept = self[below].medians[len(fixed) :] if below else fixed[:0]
        if len(kept) + len(fixed):
            kept = np.union1d(kept, _best_addition(instance, kept, rng))
        start = plus_plus(instance, rng, kept)
        search = Search(instance, evaluate(instance, start), Settings("pam"), rng)
        if search.best.cost > 0:
            FreeModel(search).descend()
        return np.append(fixed, search.best.medians)

    def _measure(self, medians: Indices) -> Trial:
        """A medoid's row stands for many others, so it counts as one row, whatever its weight."""
        costs, weights, p = self._sample.costs, self._sample.weights, len(medians)
        pairs = measure_nearest(costs.restrict(candidates=np.sort(medians)), 2)
        first, second = np.sort([pairs.ranked(0)[1], pairs.ranked(1)[1]], axis=0)
        is_other, cost = first > 0, self._unit * float(weights @ first)
        is_other[medians] = False
        if p == 1 or (not is_other.any() and _is_grid(costs.restrict(medians, medians))):
            return Trial(medians, cost, 0.0)
        if not is_other.any():  # Every row is a medoid or a copy of one, and a copy scores 1.
            return Trial(medians, cost, 1 - p / self._n_rows)
        mean = np.average(1 - first[is_other] / second[is_other], weights=weights[is_other])
        return Trial(medians, cost, float(mean * (1 - p / self.n_distinct)))


def _sample(
    whole: Instance, fixed: Indices, size: int, rng: np.random.Generator
) -> tuple[Indices, Floats]:
    """Clients, the fixed ones among them, and the weights that they stand for."""
    importance = sampling_importance(whole, evaluate(whole, plus_plus(whole, rng)))
    for _ in range(REFILLS):  # A heavy client is drawn only once, and leaves its turns to others.
        importance = np.minimum(importance, whole.weights @ importance / size / whole.weights)
    clients, inflated = even_sample(whole.weights, size, rng, importance)
    weights = np.zeros(whole.n_clients)
    weights[fixed] = whole.weights[fixed]
    weights[clients] = inflated
    return np.flatnonzero(weights), weights[weights > 0]


def _best_addition(instance: Instance, medians: Indices, rng: np.random.Generator) -> int:
    """Swaps try only some candidates, and could miss a small far group that lacks a median."""
    paid = evaluate(instance, medians).nearest[0]
    drawn = weighted_sample(instance.weights * paid, SCOUTS, rng)
    remote = np.union1d(drawn, lowest(-paid, SCOUTS))
    gains = savings(instance.costs.restrict(candidates=remote), paid, instance.weights)
    return int(remote[gains.argmax()])


def _is_grid(among: Costs) -> bool:
    """Whether distinct rows repeat only because they were rounded, as ages and ratings are.

    Then most are one same step from their nearest, while others lie several steps away.
    """
    steps = among.nearest(2).ranked(1)[1]
    if len(steps) < FEWEST_ON_GRID or np.median(steps) > 1.01 * steps.min():
        return False
    return bool(among.piece(slice(0, 1), slice(0, len(steps))).dense().max() > 2 * steps.min())


def _ladder(first: int, last: int) -> list[int]:
    """Numbers from the first to the last or just beyond, whose steps grow with them."""
    steps = [1]
    while steps[-1] < last:
        steps.append(steps[-1] + 1 if steps[-1] < EVERY_NUMBER_UP_TO else int(steps[-1] * STEP))
    return steps[max(bisect_left(steps, first + 1) - 1, 0) :]
