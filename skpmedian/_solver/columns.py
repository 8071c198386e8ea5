"""Column generation: which pairs the ascent works on.

If the pairs within every radius fit the budget, the working set is filled *by client*, with all
candidates. Otherwise it is filled *by candidate*, with those that save most and a scatter of the
rest. Either way a radius is capped where its client's list ends, until the next refill.
"""

from dataclasses import dataclass

import numpy as np

from .._distances.neighbors import Neighbors
from .._distances.pairs import Pairs
from .._distances.pricing import savings
from .._types import Floats, Indices
from .dual import Dual
from .instance import Instance, Solution
from .sampling import even_sample, excess, lowest, scattered, standing

# The budget of pairs, at 12 bytes each.
PAIRS_PER_CLIENT = 120
PAIR_RANGE = (3_000_000, 48_000_000)
_MARGIN = 0.25
_RUNS_PER_MEDIAN = 400
_PROBED_CLIENTS = 256


@dataclass(frozen=True)
class WorkingSet:
    candidates: Indices
    pairs: Pairs
    groups: Indices | None  # The cluster that each of these candidates lies in.


def pair_budget(instance: Instance) -> int:
    return int(np.clip(PAIRS_PER_CLIENT * instance.n_clients, *PAIR_RANGE))


def clusters_of(instance: Instance, solution: Solution) -> Indices | None:
    return solution.labels if instance.square else None


def fits(instance: Instance, best: Solution, clusters: float, budget: float) -> bool:
    """Whether all candidates fit, if each list takes in so many clusters like the client's own."""
    crowding = np.square(np.bincount(best.labels + 1) / instance.n_clients).sum()
    share = min(1.0, clusters * max(1 / instance.p, crowding / 2))
    return bool(share * instance.n_clients * instance.n_candidates <= budget)


def fits_by_client(instance: Instance, best: Solution) -> bool:
    if instance.slow_to_price and instance.n_candidates > 12 * instance.p:
        return False
    return fits(instance, best, 1.5, pair_budget(instance))


def refill(
    instance: Instance, best: Solution, dual: Dual, saved: Floats | None, rng: np.random.Generator
) -> WorkingSet:
    """The pairs a little past each radius; ``saved`` ranks the candidates if it is known."""
    stuck = dual.radii >= dual.caps
    dual.margins = np.where(stuck, 2 * dual.margins, np.maximum(0.5 * dual.margins, _MARGIN))
    caps = dual.caps = np.minimum(dual.radii + dual.margins * dual.strides, instance.ceiling)
    groups = clusters_of(instance, best)
    if fits_by_client(instance, best):
        candidates = np.arange(instance.n_candidates)
        return WorkingSet(candidates, bounded_pairs(instance, candidates, caps), groups)

    if saved is None:
        saved = estimate_savings(instance, dual.radii, rng)
    priority = _priority(instance, saved, groups, rng)
    dual.priority = priority = np.minimum(priority, 4 * dual.priority + 1)
    priority[best.medians] = priority[dual.openings > 0] = -1.0
    most = pair_budget(instance) * instance.p // instance.n_clients
    if instance.slow_to_price:
        most = min(most, max(instance.n_candidates // 8, 10 * instance.p))
    most = max(most, 2 * int(np.count_nonzero(priority < 0)))
    candidates = _within_budget(instance, priority, most, caps, pair_budget(instance), rng)
    pairs = bounded_pairs(instance, candidates, caps)
    return WorkingSet(candidates, pairs, None if groups is None else groups[candidates])


def from_graph(instance: Instance, best: Solution, neighbors: Neighbors) -> WorkingSet:
    """By client, from a neighbour graph that may miss pairs."""
    pairs = neighbors.graph.nearest(
        instance.n_candidates, np.minimum(neighbors.reach, instance.ceiling)
    )
    return WorkingSet(np.arange(instance.n_candidates), pairs, clusters_of(instance, best))


def bounded_pairs(instance: Instance, candidates: Indices, caps: Floats) -> Pairs:
    """The pairs under ``caps``. If they would burst the budget, the longest lists are cut."""
    costs, room = instance.costs.restrict(candidates=candidates), 3 * pair_budget(instance)
    limit = min(64 + 16 * len(candidates) // instance.p, max(16, room // instance.n_clients))
    pairs = costs.nearest(limit, caps)
    # Clients of large clusters, and remote ones, share the room that the others leave.
    cut = np.flatnonzero(pairs.caps < caps)
    if len(cut) and limit < len(candidates) and (more := (room - pairs.size) // len(cut)) > limit:
        return pairs.with_rows(cut, costs.restrict(clients=cut).nearest(limit + more, caps[cut]))
    return pairs


def estimate_savings(
    instance: Instance, radii: Floats, rng: np.random.Generator, share: float = 1 / 16
) -> Floats:
    """Savings over a share of the clients. Good for ranking candidates, never for a bound."""
    weights = instance.weights
    if instance.quick_to_price:
        return savings(instance.costs, radii, weights)
    # Beyond a point more clients add little, and this step would grow with n squared.
    count = min(max(64, int(share * instance.n_clients)), max(4096, 64 * instance.p))
    clients, inflated = even_sample(weights, count, rng, excess(radii, weights))
    saved = savings(instance.costs.restrict(clients=clients), radii[clients], inflated)
    if instance.square:  # What a candidate saves on itself is known, and would swamp the rest.
        saved[clients] -= inflated * radii[clients]
        saved += weights * radii
    return saved


def _priority(
    instance: Instance, saved: Floats, groups: Indices | None, rng: np.random.Generator
) -> Floats:
    ranks = standing(saved, groups, instance.p)
    run = instance.n_candidates // (_RUNS_PER_MEDIAN * instance.p)
    if not instance.costs.prunes or run < 2:
        return scattered(ranks, 1.0 if instance.costs.prunes else 0.1, rng)
    # Savings vary smoothly in few dimensions, so the leaders huddle together. Consecutive
    # candidates are neighbours there: let only the best of each run compete for most places.
    starts = np.arange(0, len(saved) - run + 1, run)
    winners = starts + saved[: len(starts) * run].reshape(-1, run).argmax(axis=1)
    among = standing(saved[winners], None if groups is None else groups[winners], instance.p)
    ranks *= 4
    ranks[winners] = scattered(among, 0.5, rng)
    return ranks


def affordable(
    instance: Instance,
    priority: Floats,
    count: int,
    caps: Floats,
    rng: np.random.Generator,
) -> Indices:
    """The ``count`` candidates that come first, or fewer if they bring unusually many pairs."""
    budget = max(1e6, 6 * instance.n_clients * count / instance.p)
    if count * instance.n_clients <= budget:
        return lowest(priority, count)
    return _within_budget(instance, priority, count, caps, budget, rng)


def _within_budget(
    instance: Instance,
    priority: Floats,
    count: int,
    caps: Floats,
    budget: float,
    rng: np.random.Generator,
) -> Indices:
    """Of the first ``count`` candidates, as many as the budget holds, judged by a few clients."""
    wanted = lowest(priority, count)
    probes, inflated = even_sample(np.ones(instance.n_clients), _PROBED_CLIENTS, rng)
    found = instance.costs.restrict(probes, wanted).nearest(len(wanted), caps[probes])
    sizes = np.bincount(found.columns, inflated[found.rows()], len(wanted))
    # The candidates of a large cluster are dear and alike, so they give way to the others.
    dearness = np.maximum(sizes / max(budget / len(wanted), 8 * inflated[0]), 1.0)
    ranks = priority[wanted]
    order = np.argsort(np.where(ranks > 0, dearness * ranks, ranks), kind="stable")
    essential = int(np.count_nonzero(ranks < 0))
    fitting = int(np.searchsorted(np.cumsum(sizes[order]), budget))
    return np.sort(wanted[order[: max(fitting, essential + instance.p)]])
