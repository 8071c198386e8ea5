"""Regions that share no client get trees of their own, whose sizes then add instead of multiplying.

Only the number of medians couples them. Each region has a floor for each count, and a tree for a
count once the cheapest way to share out p asks for that one.
"""

from functools import partial

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ..._types import Floats, Indices
from ..bound.multipliers import Multipliers
from ..bound.subgradient import take_steps
from .tree import Offer, Tree


class Params:
    most_regions = 12  # The rest make one more; each adds counts to try.
    least_doubt = 1.0  # In y (1 - y), summed: four half-open candidates. Less needs few nodes.
    steps = 150  # For a new count, whose radii then raise the floors of all the counts.
    tolerance = 1e-9  # A region's trees close this far, well within the gap of the whole.


class _Region:
    def __init__(self, tree: Tree, clients: Indices, candidates: Indices) -> None:
        self.candidates, self._problem = candidates, tree.problem.part(clients, candidates)
        self._start = tree.radii[clients], tree.openings[candidates].astype(np.float64)
        self.floors = self._problem.bounds_by_count(self._start[0])
        self.costs = np.full(len(self.floors), np.inf)  # Of the best medians found for each count.
        self.medians: dict[int, Indices] = {}
        self.trees: dict[int, Tree] = {}
        self.solved: set[int] = set()

    def work_on(self, count: int, cutoff: float, other_bytes: int) -> None:
        """Raise the floor of this count; no solution above ``cutoff`` is of use."""
        problem = self._problem._replace(p=count)

        def keep(medians: Indices, cost: float) -> None:
            if cost < self.costs[count]:
                self.costs[count], self.medians[count] = cost, self.candidates[medians]

        if count in (0, len(self.candidates)) or not problem.pairs.n_clients:
            keep(np.arange(count), problem.cost(np.arange(count)))
            least = np.inf
        elif (tree := self.trees.get(count)) is None:
            moved = Multipliers(self._start[0].copy(), self._start[1].copy(), problem.scales)
            radii = take_steps(problem.pairs, problem.weights, count, moved, Params.steps).radii
            self.floors = np.maximum(self.floors, problem.bounds_by_count(radii))
            self.trees[count] = Tree(problem, moved.radii, moved.openings, self.floors[count])
            return
        else:
            own = problem.cutoff(self.costs[count], Params.tolerance)
            tree.grow(min(cutoff, own), keep, other_bytes - tree.bytes)
            least = tree.bound
        own = problem.cutoff(self.costs[count], Params.tolerance)
        self.floors[count] = max(self.floors[count], problem.proven(least, own))
        if least == np.inf:
            self.solved.add(count)


class Forest:
    """A tree that splits into regions below its root, where it can."""

    def __init__(self, tree: Tree) -> None:
        self._tree, self._regions = tree, list[_Region]()
        self.bound = tree.bound

    @property
    def explored(self) -> int:
        trees = (tree for region in self._regions for tree in region.trees.values())
        return self._tree.explored + sum(tree.explored for tree in trees)

    def grow(self, cutoff: float, offer: Offer) -> None:
        """Afterwards, a solution up to ``cutoff`` that was not offered costs ``bound`` or more."""
        if self._regions:
            self._grow_regions(cutoff, offer)
            return
        self._tree.grow(cutoff, offer)
        self.bound = max(self.bound, self._tree.bound)
        if self._tree.explored == 1 and self._tree.n_open:
            self._regions = _regions(self._tree)

    def _grow_regions(self, cutoff: float, offer: Offer) -> None:
        problem, regions = self._tree.problem, self._regions
        total, counts = _share_out([region.floors for region in regions], problem.p)
        self.bound = max(self.bound, problem.joined(total))
        if self.bound > cutoff:
            return
        pending = [k for k, region in enumerate(regions) if counts[k] not in region.solved]
        if not pending:  # Cut lists have misled the regions, but one tree evaluates every leaf.
            self._regions = []
        for k in pending:
            others = [region.floors for region in regions if region is not regions[k]]
            rest = problem.joined(_share_out(others, problem.p - counts[k])[0])
            held = sum(tree.bytes for region in regions for tree in region.trees.values())
            regions[k].work_on(counts[k], cutoff - rest, held)
        total, counts = _share_out([region.costs for region in regions], problem.p)
        if total < np.inf:
            chosen = [region.medians[k] for region, k in zip(regions, counts, strict=True)]
            offer(self._tree.medians(np.concatenate(chosen)), problem.settled + total)


def _regions(tree: Tree) -> list[_Region]:
    """Nothing, unless two regions at least are in doubt."""
    pairs, m = tree.problem.pairs, len(tree.openings)
    firsts = pairs.columns[pairs.starts[:-1]]
    links = np.ones(pairs.size, dtype=bool), (firsts[pairs.rows()], pairs.columns)
    parts = connected_components(sparse.csr_array(links, shape=(m, m)), directed=False)[1]
    doubt = np.bincount(parts, tree.openings * (1 - tree.openings))
    leading = np.argsort(-doubt, kind="stable")[: Params.most_regions]
    if len(leading := leading[doubt[leading] >= Params.least_doubt]) < 2:
        return []
    labels = np.where(np.isin(parts, leading), parts, -1)
    region = partial(_Region, tree)
    return [
        region(np.flatnonzero(labels[firsts] == label), np.flatnonzero(labels == label))
        for label in np.unique(labels)
    ]


def _share_out(tables: list[Floats], p: int) -> tuple[float, list[int]]:
    """The least sum of one entry from each table whose positions add up to p, and those."""
    least, choices = np.append(0.0, np.full(p, np.inf)), []
    for table in tables:
        table = table[: p + 1]
        padded = np.append(np.full(len(table) - 1, np.inf), least)
        sums = np.lib.stride_tricks.sliding_window_view(padded, len(table))[:, ::-1] + table
        choices.append(sums.argmin(axis=1))
        least = sums.min(axis=1)
    counts: list[int] = []
    for choice in reversed(choices):
        counts.append(int(choice[p - sum(counts)]))
    return float(least[p]), counts[::-1]
