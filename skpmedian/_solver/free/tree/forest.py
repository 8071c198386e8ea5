"""Decomposition: regions get trees of their own, whose sizes then add instead of multiplying.

Only the number of medians couples them. Each region has a lower bound for each count.
It gets a tree for a count once the cheapest way to share out p, which a dynamic programme finds,
asks for that one. Where the best medians of the regions profit from a border, it is drawn anew.
"""

import numpy as np

from ...._runtime.run import current_run
from ...._types import Floats, Indices
from ...common.budgets import budgets
from ...common.tree.prover import NEGLIGIBLE_GAP
from ..bound.client_steps import take_steps
from .borders import STEPS_PER_BURST, Borders, Part
from .list_tree import Found, Tree


class _Region:
    def __init__(self, part: Part) -> None:
        self._part = part
        self.bounds = part.problem.bounds_by_count(part.start.radii)
        # These are the charges of the best medians for each count.
        self.charges = np.full(len(self.bounds), np.inf)
        self.medians: dict[int, Indices] = {}
        self.trees: dict[int, Tree] = {}

    def has_solved(self, count: int) -> bool:
        return count in self.trees and not self.trees[count].n_open

    def work_on(self, count: int, rise: float, other_bytes: int) -> int:
        """Raise the bound of this count, but not much past ``rise``. Return the nodes explored."""
        problem = self._part.problem._replace(p=count)
        if count not in self.trees:
            start = self._part.start
            radii = np.minimum(start.radii, problem.pairs.caps)
            moved = start._replace(radii=radii, openings=start.openings.copy())
            if not problem.is_trivial:  # Radii that suit this count raise the bounds of all.
                mean = take_steps(problem.pairs, problem.weights, count, moved, STEPS_PER_BURST)
                self.bounds = np.maximum(self.bounds, problem.bounds_by_count(mean.radii))
            self.trees[count] = Tree(problem, moved.radii, moved.openings, self.bounds[count])
            if not problem.is_trivial:
                return 0  # Another count may be the cheapest now.
        tree, before = self.trees[count], self.trees[count].explored
        own = problem.cutoff(self.charges[count], 0.0 if problem.integral else NEGLIGIBLE_GAP)
        found = tree.grow(min(self.bounds[count] + rise, own), other_bytes - tree.bytes)
        if found and found.charge < self.charges[count]:
            self.charges[count] = found.charge
            self.medians[count] = self._part.candidates[found.medians]
        self.bounds[count] = max(self.bounds[count], tree.bound)
        return tree.explored - before


class Forest:
    """A tree that gives way to those of its regions, if it has any and does not close soon."""

    def __init__(self, tree: Tree) -> None:
        self._tree, self._regions = tree, dict[bytes, _Region]()
        self._borders: Borders | None = None
        self.bound, self.is_exhausted, self.explored = tree.bound, False, 0

    def grow(self, cutoff: float) -> Found | None:
        """Explore some nodes, and return the cheapest solution met."""
        tree, before = self._tree, self._tree.explored
        if self._borders is None and before > budgets().nodes_before_borders:
            self._borders = Borders(tree.problem, tree.radii, tree.openings)
            self._redraw(self._borders)
        if self._borders is not None and self._regions:
            return self._grow_regions(self._borders, cutoff)
        found = tree.grow(cutoff)
        self.bound, self.is_exhausted = max(self.bound, tree.bound), not tree.n_open
        self.explored += tree.explored - before
        return found

    def _redraw(self, borders: Borders) -> None:
        """Regions that stay as they were keep their trees."""
        earlier, self._regions = self._regions, {}
        for part in borders.draw():
            arrays = part.candidates, part.clients, part.problem.pairs.caps
            key = np.concatenate([[len(part.candidates)], *arrays]).tobytes()
            self._regions[key] = earlier.get(key) or _Region(part)

    def _grow_regions(self, borders: Borders, cutoff: float) -> Found | None:
        tree, problem, regions = self._tree, self._tree.problem, list(self._regions.values())
        bounds, counts = _share_out([region.bounds for region in regions], problem.p)
        least = problem.at_least(problem.settled + bounds, borders.refund)
        self.bound = max(self.bound, min(least, tree.discarded))
        if self.bound > cutoff:
            return None
        pending = [(r, k) for r, k in zip(regions, counts, strict=True) if not r.has_solved(k)]
        # A count that is pruned must lift the sum past the cutoff, however that is rounded.
        rise = cutoff * (1 + NEGLIGIBLE_GAP) - least
        held = sum(each.bytes for region in regions for each in region.trees.values())
        self.explored += sum(current_run().map(lambda j: j[0].work_on(j[1], rise, held), pending))

        charges, counts = _share_out([region.charges for region in regions], problem.p)
        if pending and problem.settled + charges - borders.refund > cutoff:
            return None
        self.is_exhausted = not pending
        if charges == np.inf:
            return None
        medians = np.concatenate([r.medians[k] for r, k in zip(regions, counts, strict=True)])
        if borders.tie_undercharged(medians):
            self.is_exhausted = False
            self._redraw(borders)
        return tree.polish(medians)


def _share_out(tables: list[Floats], p: int) -> tuple[float, list[int]]:
    """The least sum of one entry from each table whose positions add up to p, and those."""
    least, choices = np.append(0.0, np.full(p, np.inf)), []
    for table in tables:
        table = table[: p + 1]
        padded = np.append(np.full(len(table) - 1, np.inf), least)
        sums = np.lib.stride_tricks.sliding_window_view(padded, len(table))[:, ::-1] + table
        choices.append(sums.argmin(axis=1))
        least = sums[np.arange(p + 1), choices[-1]]
    counts: list[int] = []
    for choice in reversed(choices):
        counts.append(int(choice[p - sum(counts)]))
    return float(least[p]), counts[::-1]
