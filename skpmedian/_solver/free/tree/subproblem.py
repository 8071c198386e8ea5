"""The lists on which the tree works, and what is left of them once candidates are decided."""

from typing import NamedTuple

import numpy as np

from ...._distances.pairs import Pairs
from ...._runtime.kernels import kernel, span, unsigned
from ...._types import Array, Floats, Indices
from ...common.objective import at_least, largest_sum, largest_sums, proven_value
from ...common.tree.fixing import FREE, OPEN


class Subproblem(NamedTuple):
    """Choose ``p`` more candidates. No listed cost and no cap exceeds the true cost it stands for.

    So no solution costs less here than in truth, and any radii under the caps prove a bound.
    """

    pairs: Pairs
    weights: Floats
    scales: Floats
    p: int
    integral: bool  # Whether every solution is charged an integer.
    n_terms: int  # The most that any sum of costs or savings has.
    settled: float = 0.0  # What the clients pay that have no choice left.

    @property
    def is_trivial(self) -> bool:
        """Whether all choices are charged alike."""
        return self.p in (0, self.pairs.n_candidates) or not self.pairs.size

    def restrict(self, states: Array) -> tuple["Subproblem", Indices]:
        """The problem on the free candidates, and the clients that are still in it."""
        pairs, n, free = self.pairs, self.pairs.n_clients, np.flatnonzero(states == FREE)
        places = np.where(states == OPEN, -1, -2).astype(np.int32)
        places[free] = np.arange(len(free))
        starts, columns = np.empty(n + 1, np.intp), np.empty_like(pairs.columns)
        costs, caps, clients = np.empty(pairs.size), np.empty(n), np.empty(n, dtype=np.intp)
        target = Pairs(starts, columns, costs, caps, len(free))
        count, settled = _restrict(pairs, self.weights, places, target, clients)
        size, clients = starts[count], clients[:count]
        pairs = Pairs(starts[: count + 1], columns[:size], costs[:size], caps[:count], len(free))
        p = self.p - int(np.count_nonzero(states == OPEN))
        return self._on(pairs, clients, p, self.settled + settled), clients

    def part(self, clients: Indices, candidates: Indices, caps: Floats) -> "Subproblem":
        return self._on(self.pairs.select(candidates, caps, clients), clients, self.p, 0.0)

    def _on(self, pairs: Pairs, clients: Indices, p: int, settled: float) -> "Subproblem":
        weights, scales = self.weights[clients], self.scales[clients]
        return self._replace(pairs=pairs, weights=weights, scales=scales, p=p, settled=settled)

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
        weights = np.append(self.weights, [1.0] * count)
        scales = np.append(self.scales, [scale] * count)
        return self._replace(pairs=longer, weights=weights, scales=scales)

    def bound(self, radii: Floats) -> tuple[float, Floats]:
        """``L(radii)``, and the savings."""
        savings = self.pairs.savings(radii, self.weights)
        saved = largest_sum(savings, self.p)
        return float(proven_value(self.weights, radii, saved, self.n_terms, self.settled)), savings

    def bounds_by_count(self, radii: Floats) -> Floats:
        """``L(radii)`` for every p from 0 on."""
        radii = np.minimum(radii, self.pairs.caps)
        saved = largest_sums(self.pairs.savings(radii, self.weights))
        bounds = proven_value(self.weights, radii, saved, self.n_terms, self.settled)
        return np.maximum(np.ceil(bounds) if self.integral else bounds, 0.0)

    def at_least(self, total: float, refund: float = 0.0) -> float:
        """What a computed sum of charges or of their bounds, less another, is at least."""
        if self.integral or total == np.inf:
            return total - refund
        return at_least(total, 2 * self.n_terms, refund)

    def cutoff(self, cost: float, tol: float) -> float:
        """The bound above which a node holds nothing that beats ``cost`` by that share."""
        goal = cost * (1 - tol)
        return float(np.ceil(goal) - 1 if self.integral or cost == 0 else goal)

    def above(self, cutoff: float) -> float:
        """What a charge above ``cutoff`` is at least."""
        return float(np.floor(cutoff) + 1 if self.integral else cutoff)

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
    starts, columns, costs, caps = pairs.starts, pairs.columns, pairs.costs, pairs.caps
    new_starts, new_columns, new_costs = target.starts, target.columns, target.costs
    count, slot, settled, new_starts[0] = 0, 0, 0.0, 0
    for client in range(len(caps)):
        cap = caps[client]
        for entry in span(starts[client], starts[client + 1]):
            place = places[columns[entry]]
            if place == -1:
                cap = costs[entry]
                break
            new_columns[unsigned(slot)], new_costs[unsigned(slot)] = place, costs[entry]
            slot += place >= 0
        while slot > new_starts[count] and new_costs[slot - 1] >= cap:
            slot -= 1
        if slot == new_starts[count]:
            settled += weights[client] * cap
        else:
            clients[count], target.caps[count], new_starts[count + 1] = client, cap, slot
            count += 1
    return count, settled
