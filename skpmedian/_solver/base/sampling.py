"""Weighted and systematic sampling of clients, and the ranking of candidates."""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from ..._runtime.jit import kernel
from ..._types import Array, Floats, Indices

LARGE_SAMPLE = 4096  # More clients than this add little to a start or a ranking, unless p is large.
SEEDING_SAMPLE_PER_MEDIAN = 10  # These leave a choice for each median.
RANKING_SAMPLE_PER_MEDIAN = 64  # These tell the sites within a cluster apart.


def weighted_sample(mass: Floats, count: int, rng: np.random.Generator) -> Indices:
    """Up to ``count`` distinct positions, in order, drawn in proportion to their positive mass."""
    eligible = np.flatnonzero(mass > 0)
    if count >= len(eligible):
        return eligible
    with np.errstate(over="ignore"):
        arrival = rng.standard_exponential(len(eligible)) / mass[eligible]
    return np.sort(eligible[np.argpartition(arrival, count)[:count]])


def even_sample(
    weights: Floats, count: int, rng: np.random.Generator, importance: Floats | float = 1.0
) -> tuple[Indices, Floats]:
    """Draw about ``count`` positions by systematic sampling on weight times importance.

    They come with the weights that keep sums unbiased.
    """
    cumulative = np.cumsum(weights * importance)
    step = cumulative[-1] / count
    chosen = np.flatnonzero(np.diff(np.floor(cumulative / step + rng.random()), prepend=0.0))
    return chosen, np.maximum(weights, step / importance)[chosen]


def even_batches(
    weights: Floats, count: int, rng: np.random.Generator
) -> Iterator[tuple[Indices, Floats]]:
    """Endless samples like ``even_sample``'s, each of one in ``count`` positions.

    Each is shifted against the others, so that with equal weights any ``count`` in a row hold every
    position once. A position of much weight is in all of them.
    """
    cumulative, mean = np.cumsum(weights), weights.mean()
    for shift in cycle(rng.permutation(count)):
        marks = (np.arange(shift, len(weights), count) + 0.5) * mean
        chosen = np.unique(np.searchsorted(cumulative, marks))
        yield chosen, np.maximum(weights[chosen], count * mean)


def tail_importance(values: Floats, weights: Floats) -> Floats:
    """An importance that is 1 up to twice the mean value, so that samples hold the heavy tail."""
    return np.maximum(values / (2 * np.average(values, weights=weights) or 1.0), 1.0)


def ranks_by_cluster(scores: Floats, clusters: Indices | None, p: int) -> Floats:
    """Rank the scores from 1, highest first, so that every cluster has some low ranks.

    A score gets its rank within its cluster, or its overall rank divided by p if that is lower.
    """
    order = np.argsort(-scores)
    ranks = np.empty(len(scores))
    ranks[order] = 1 + np.arange(len(scores)) / p
    if clusters is not None:
        # NumPy sorts 16-bit keys by radix.
        keys: Array = (clusters[order] + 1).astype(np.uint16 if p < 65_535 else np.intp)
        ranks[order] = np.minimum(ranks[order], ranks_within(keys))
    return ranks


def ranks_within(groups: Array) -> Indices:
    """Number the members of each group from 1, in the order in which they come."""
    sizes, ranks = np.bincount(groups), np.empty(len(groups), dtype=np.intp)
    firsts = np.repeat(np.cumsum(sizes) - sizes, sizes)
    ranks[np.argsort(groups, kind="stable")] = np.arange(1, len(groups) + 1) - firsts
    return ranks


def group_by_label(labels: Indices, count: int) -> list[Indices]:
    """The positions that have each label from 0 to ``count - 1``."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.searchsorted(labels[order], np.arange(count)))[1:]


def promote_at_random(ranks: Floats, share: float, rng: np.random.Generator) -> Floats:
    """Promote a random ``share`` of the ranks, so that the best come with some of every level."""
    return ranks * np.minimum(rng.random(len(ranks)) / share, 1.0)


def lowest(keys: Floats, count: int) -> Indices:
    """The positions of the ``count`` lowest keys, in order of position."""
    if count >= len(keys):
        return np.arange(len(keys))
    return np.sort(np.argpartition(keys, count)[:count])


# --- Connected components by union-find, for graphs where SciPy's set-up would outlast the work.


def components(size: int, these: Array, those: Array) -> Indices:
    """Each vertex's component under these edges, named after its lowest member."""
    regions = np.arange(size)
    _join(regions, these.astype(np.uint32, copy=False), those.astype(np.uint32, copy=False))
    return regions


@kernel
def _join(regions: Indices, these: Array, those: Array) -> None:
    for link in range(len(these)):
        one, other = np.intp(these[link]), np.intp(those[link])
        while regions[one] != regions[other]:  # Rem's union-find.
            if regions[one] < regions[other]:
                one, other = other, one
            parent, regions[one] = regions[one], regions[other]
            one = parent
    for member in range(len(regions)):
        regions[member] = regions[regions[member]]
