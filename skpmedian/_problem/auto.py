"""``n_clusters="auto"``: which numbers are open to the choice, and what to tell of it."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np

from .._runtime.progress import Phase, warn
from .._runtime.run import current_run
from .._solver.choice import WINDOW, Trials, sample_size
from .._types import Floats
from .clustering import Clustering

MOST_CLUSTERS = 200
ROWS_PER_CLUSTER = 6  # Fewer, on average, cannot show whether they form a cluster.
NEARLY_BEST = 0.97  # If the top of the range scores this share of the best, chance put it second.


def choose_count(
    problem: Clustering, given: Sequence[int] | Literal["auto"], rng: np.random.Generator
) -> tuple[int, dict[str, Any]]:
    """The number with the best score, and the columns of ``path_``."""
    if _lacks_pairs(problem):
        raise ValueError(
            "Choosing n_clusters needs each row's distance to any medoid, but some are missing "
            "from the graph, or infinite. Pass the rows themselves with their metric. For the "
            "fewest clusters that the graph allows, pass n_clusters=None."
        )
    least, most = _room(problem)
    counts = _open_counts(problem, given, least, most)
    current_run().progress.phase(Phase.CHOOSING)
    with current_run().inner_solve():
        trials, counts = _trials(problem, counts, rng, may_shorten=True)
        if counts[0] > trials.n_distinct:  # Every number costs nothing, so the lowest will do.
            tried = [trials.n_distinct]
        else:
            tried = trials.search(counts[: bisect_right(counts, trials.n_distinct)])
        scores = trials.scores(tried)
    best = tried[scores.argmax()]
    may_rise = best < most and trials[best].cost > 0 and (given == "auto" or len(counts) > 1)
    is_level = WINDOW * best >= counts[-1] and scores[-1] >= NEARLY_BEST * scores.max()
    if may_rise and is_level:
        warn(
            f"The best number of clusters, {best}, is at the top of the range, so more may be "
            f"better. To try them, pass n_clusters=range({counts[0]}, {min(2 * best, most) + 1})."
        )
    path = {
        "n_clusters": np.array(tried),
        "cost": np.array([trials[p].cost for p in tried]),
        "bound": np.zeros(len(tried)),
        "gap": np.array([float(trials[p].cost > 0) for p in tried]),
        "silhouette": np.array([trials[p].silhouette for p in tried]),
        "score": scores,
        "medoids": [problem.rows_of(trials.clients[trials[p].medians]) for p in tried],
    }
    return max(best, least if given == "auto" else counts[0]), path


def scores_of(problem: Clustering, counts: list[int], rng: np.random.Generator) -> Floats:
    """The score of each of these ascending numbers; NaN for all if some pairs are missing."""
    if _lacks_pairs(problem):
        return np.full(len(counts), np.nan)
    with current_run().inner_solve():
        trials, scores = _trials(problem, counts, rng, may_shorten=False)[0], np.zeros(len(counts))
        if useful := bisect_right(counts, trials.n_distinct):
            scores[:useful] = trials.scores(counts[:useful])
    return scores


def _lacks_pairs(problem: Clustering) -> bool:
    return problem.costs.lacks_pairs if problem.costs.sparse else problem.costs.forbids_pairs


def _room(problem: Clustering) -> tuple[int, int]:
    """The fewest and the most clusters that the rows, the fixed ones and the sizes allow."""
    least, most = max(problem.n_fixed, 1), problem.n_rows
    if (sizes := problem.sizes) is not None:
        total = sizes.demands.whole.sum()
        low, high = (limits[0] for limits in sizes.demands.limits(sizes.least, sizes.most))
        least = max(least, math.ceil(total / max(high, 1)))
        most = min(most, int(total // low)) if low else most
    return least, most


def _open_counts(
    problem: Clustering, given: Sequence[int] | Literal["auto"], least: int, most: int
) -> Sequence[int]:
    if isinstance(given, str):
        usual = min(MOST_CLUSTERS, problem.n_rows // ROWS_PER_CLUSTER)
        lowest = max(least, min(2, most))
        given = range(lowest, max(usual, lowest) + 1)
    if not (counts := given[bisect_left(given, least) : bisect_right(given, most)]):
        # A fit with the nearest number says best what is wrong with it.
        problem.instance(given[-1] if given[-1] < least else given[0])
        raise ValueError(
            f"n_clusters={given!r:.60} has no number from {least:,} to {most:,}, for which the "
            "rows of positive weight and any limits on size leave room. Pass one of those."
        )
    return counts


def _trials(
    problem: Clustering, counts: Sequence[int], rng: np.random.Generator, *, may_shorten: bool
) -> tuple[Trials, Sequence[int]]:
    """And the numbers for which their sample is large enough, which is all without ``max_time``."""
    costs, weights, fixed = problem.without_limits()
    size = sample_size(costs, counts[-1])
    kept = max(bisect_right(counts, size // ROWS_PER_CLUSTER), 1)
    if may_shorten and size < len(weights) and kept < len(counts):
        counts = counts[:kept]
        warn(f"max_time is too short to try more than {counts[-1]} clusters. Raise it for more.")
    size = max(size, ROWS_PER_CLUSTER * counts[-1])
    return Trials(costs, weights, fixed, problem.n_rows, size, rng), counts
