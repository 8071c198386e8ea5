"""The lists on which the tree works, and what is left of them once candidates are decided."""

from typing import NamedTuple

import numpy as np

from ..._distances.pairs import Pairs
from ..._distances.rounding import EPS
from ..._runtime.kernels import kernel, span
from ..._types import Array, Floats, Indices
from ..bound.certificate import largest_sum

FREE, OPEN, CLOSED = 0, 1, 2


class Subproblem(NamedTuple):
    """Choose ``p`` more candidates. No listed cost and no cap exceeds the true cost it stands for.

    So no solution costs less here than in truth, and any radii under the caps prove a bound.
    """

    pairs: Pairs
    weights: Floats
    scales: Floats
    p: int
    whole: bool  # Whether every solution costs a whole number.
    n_terms: int  # The most that any sum of costs or savings has.
    settled: float = 0.0  # What the clients pay that have no choice left.

    def restricted(self, states: Array) -> tuple["Subproblem", Indices]:
        """The problem on the free candidates, and the clients that are still in it."""
        n, free = self.pairs.n_clients, np.flatnonzero(states == FREE)
        places = np.where(states == OPEN, -1, -2).astype(np.int32)
        places[free] = np.arange(len(free))
        lists = (
            np.empty(n + 1, np.intp),
            np.empty_like(self.pairs.columns),
            np.empty(self.pairs.size),
        )
        target, clients = Pairs(*lists, np.empty(n), len(free)), np.empty(n, dtype=np.intp)
        count, settled = _restrict(self.pairs, self.weights, places, target, clients)
        starts, size, clients = target.starts[: count + 1], target.starts[count], clients[:count]
        pairs = Pairs(starts, lists[1][:size], lists[2][:size], target.caps[:count], len(free))
        p = self.p - int(np.count_nonzero(states == OPEN))
        kept = self.weights[clients], self.scales[clients]
        return Subproblem(
            pairs, *kept, p, self.whole, self.n_terms, self.settled + settled
        ), clients

    def part(self, clients: Indices, candidates: Indices, caps: Floats) -> "Subproblem":
        pairs = self.pairs.select(candidates, caps, clients)
        kept = self.weights[clients], self.scales[clients]
        return Subproblem(pairs, *kept, self.p, self.whole, self.n_terms)

    def requiring(self, groups: tuple[Indices, ...], scale: float) -> "Subproblem":
        """With one more client for each group, which only a candidate of that group may serve."""
        if not groups:
            return self
        pairs, ends, count = self.pairs, np.cumsum([len(group) for group in groups]), len(groups)
        longer = Pairs(
            np.append(pairs.starts, pairs.size + ends),
            np.concatenate([pairs.columns, *groups], dtype=np.uint32, casting="unsafe"),
            np.append(pairs.costs, np.zeros(ends[-1])),
            np.append(pairs.caps, np.full(count, np.inf)),
            pairs.n_candidates,
        )
        weights, scales = (
            np.append(self.weights, [1.0] * count),
            np.append(self.scales, [scale] * count),
        )
        return self._replace(pairs=longer, weights=weights, scales=scales)

    def bound(self, radii: Floats) -> tuple[float, Floats]:
        """``L(radii)``, and the savings."""
        savings = self.pairs.savings(radii, self.weights)
        return float(self._less(radii, largest_sum(savings, self.p))), savings

    def bounds_by_count(self, radii: Floats) -> Floats:
        """``L(radii)`` for every p from 0 on."""
        radii = np.minimum(radii, self.pairs.caps)
        savings = np.sort(self.pairs.savings(radii, self.weights))[::-1]
        bounds = np.maximum(self._less(radii, np.cumsum(np.append(0.0, savings))), 0.0)
        return np.ceil(bounds) if self.whole else bounds

    def _less(self, radii: Floats, refunded: Floats | float) -> Floats:
        """Less all that rounding can have added, here or in exchanging a saving for another."""
        paid, size = self.weights @ radii, self.settled + self.weights @ np.abs(radii)
        return self.settled + paid - refunded - (self.n_terms + 16) * EPS * (size + 3 * refunded)

    def at_least(self, total: float, refund: float = 0.0) -> float:
        """What a computed sum of charges or of their bounds, less another, is at least."""
        rounding = 0.0 if self.whole else 2 * self.n_terms * EPS
        return total * (1 - rounding) - refund * (1 + rounding)

    def cutoff(self, cost: float, tol: float) -> float:
        """The bound above which a node holds nothing that beats ``cost`` by that share."""
        goal = cost * (1 - tol)
        return float(np.ceil(goal) - 1 if self.whole or cost == 0 else goal)

    def above(self, cutoff: float) -> float:
        """What a charge above ``cutoff`` is at least."""
        return float(np.floor(cutoff) + 1 if self.whole else cutoff)

    def charges(self) -> Floats:
        """What each client, as a column, is charged with only one candidate open."""
        pairs, rows = self.pairs, self.pairs.rows()
        costs = np.tile(pairs.caps, (pairs.n_candidates, 1))
        costs[pairs.columns, rows] = pairs.costs
        return costs * self.weights

    def cost(self, chosen: Indices) -> float:
        """Of opening these candidates, if clients pay their cap at most."""
        is_open = np.zeros(self.pairs.n_candidates)
        is_open[chosen] = 1.0
        return self.settled + self.pairs.cost_of(is_open, self.weights, self.pairs.caps)


@kernel
def _restrict(
    pairs: Pairs, weights: Floats, places: Array, target: Pairs, clients: Indices
) -> tuple[int, float]:
    """An open candidate, at place -1, ends a list and becomes its cap."""
    starts, columns, costs, caps, _ = pairs
    new_starts, new_columns, new_costs, new_caps, _ = target
    count, slot, settled, new_starts[0] = 0, 0, 0.0, 0
    for client in range(len(caps)):
        cap = caps[client]
        for entry in span(starts[client], starts[client + 1]):
            place = places[columns[entry]]
            if place == -1:
                cap = costs[entry]
                break
            new_columns[np.uint64(slot)], new_costs[np.uint64(slot)] = place, costs[entry]
            slot += place >= 0
        while slot > new_starts[count] and new_costs[slot - 1] >= cap:
            slot -= 1
        if slot == new_starts[count]:
            settled += weights[client] * cap
        else:
            clients[count], new_caps[count], new_starts[count + 1] = client, cap, slot
            count += 1
    return count, settled
