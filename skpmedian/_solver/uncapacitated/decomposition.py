"""Decomposition of a tree into regions, whose sizes then add instead of multiplying."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ..._distances.pairs import Pairs
from ..._distances.rounding import EPS
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices
from ..base.branching import NEGLIGIBLE_GAP
from ..base.sampling import components
from ..base.subgradient import Multipliers, take_steps
from ..base.tuning import budgets
from .branch_and_bound import Found, Subproblem, Tree

BURSTS = 5  # Borders hold only if their radii are close to the optimum.
STEPS_PER_BURST = 200
CLIENT_TIE = 0.1  # A pair within this many scales past its client's radius may yet be used.
MOST_PAIRS = 2_000_000  # With more pairs, clusters are large, and their borders too long to hold.


# --- Cutting a subproblem into regions, along borders where the relaxation is in no doubt.
# A client whose list crosses a border gets a lower cap t, and a copy in each region that has a
# candidate below t. With k copies it is refunded ``(k - 1) t``, so it never pays more than before:
# each copy pays t less what its own region saves it, and one region's saving is the true one. With
# t at least its radius, the regions together bound as well as those radii did.


class Part(NamedTuple):
    """A region's subproblem, with a start for its multipliers."""

    problem: Subproblem
    candidates: Indices
    clients: Indices
    start: Multipliers


class Borders:
    """The borders between regions. A *tie* is a pair that may be used, and no border cuts one.

    An opening y is in *doubt* by y (1 - y), and a *knot* is a connected component of the ties.
    """

    def __init__(self, problem: Subproblem, radii: Floats, openings: Array) -> None:
        pairs, self._problem = problem.pairs, problem
        self._rows, self._columns = pairs.rows(), pairs.columns.astype(np.intp)
        moved = Multipliers(np.minimum(radii, pairs.caps), openings.astype(float), problem.scales)
        may_cut = pairs.size <= MOST_PAIRS
        for _ in range(BURSTS * may_cut):
            moved = take_steps(pairs, problem.weights, problem.p, moved, STEPS_PER_BURST)
        self._radii, self._openings = np.minimum(moved.radii, pairs.caps), moved.openings
        self._doubt = self._openings * (1 - self._openings)
        savings = problem.bound(self._radii)[1]
        reduced = np.maximum(np.sort(savings)[-problem.p] - savings, 0.0)
        cluster_scale = problem.weights @ problem.scales / problem.p
        is_open, tie = moved.openings > budgets().opening_noise, budgets().border_candidate_tie
        reduced = np.where(is_open, 0.0, reduced / (cluster_scale or 1.0))[self._columns]
        past = np.maximum(pairs.costs - self._radii[self._rows], 0.0) / problem.scales[self._rows]
        self._ties = ((past < CLIENT_TIE) & (reduced < tie)) | (not may_cut)
        self._lengths = 1 + past / CLIENT_TIE + reduced / tie
        self._contested = np.zeros(pairs.n_candidates, dtype=bool)
        self._parts: list[Part] = []
        self._caps, self.refund = pairs.caps, 0.0

    def draw(self) -> list[Part]:
        """Return two regions or more, or none."""
        labels = self._labels()
        if _is_lopsided(labels[: len(self._doubt)], self._doubt):
            self._ties[:] = True  # Only regions that share no client are left, which cost nothing.
            labels = self._labels()
        self._parts = self._cut(labels) if labels.any() else []
        return self._parts

    def tie_undercharged(self, medians: Indices) -> bool:
        """Keep borders away from the clients that they undercharge here; False if there is none."""
        pairs, rows = self._problem.pairs, self._rows
        is_open = np.isin(np.arange(pairs.n_candidates), medians)
        paid, charged = _paid(pairs, is_open), self._caps.copy()
        for part in self._parts:
            lists = part.problem.pairs
            charged[part.clients] -= lists.caps - _paid(lists, is_open[part.candidates])
        undercharged = paid - charged > 8 * EPS * self._caps
        counted = is_open[self._columns] & (pairs.costs < self._caps[rows])
        fresh = undercharged[rows] & (counted | (pairs.costs <= paid[rows])) & ~self._ties
        self._ties |= fresh
        self._contested[self._columns[fresh]] = True
        return bool(fresh.any())

    def _labels(self) -> Indices:
        """Label the candidates, and then the clients, by the nearest knot that is in doubt."""
        m, size = len(self._doubt), len(self._doubt) + len(self._radii)
        ends = self._columns.astype(np.int32), (m + self._rows).astype(np.int32)
        knots = components(size, *(end[self._ties] for end in ends))
        if not self._ties.all():
            doubt = np.bincount(knots[:m], self._doubt + self._contested, knots.max() + 1)
            lengths = np.where(self._ties, 1e-9, self._lengths)
            graph = sparse.csr_array((lengths, ends), (size, size))
            doubtful = np.flatnonzero(doubt[knots] >= budgets().least_region_doubt)
            nearest = dijkstra(graph, False, doubtful, True, min_only=True)[2]
            # What no doubt reaches shares no client with the rest, and stays in whole pieces.
            pieces = size + components(size, *ends)
            knots = np.where(nearest >= 0, knots[np.maximum(nearest, 0)], pieces)[knots]
        idle = np.bincount(knots[m:], minlength=knots.max() + 1)[knots] == 0
        knots[idle] = knots[m]  # Candidates that nobody lists need no region of their own.
        return np.unique(knots, return_inverse=True)[1]

    def _cut(self, labels: Indices) -> list[Part]:
        problem, pairs, rows = self._problem, self._problem.pairs, self._rows
        sites, homes = np.split(labels, [pairs.n_candidates])
        foreign, caps = sites[self._columns] != homes[rows], pairs.caps.copy()
        np.minimum.at(caps, rows[foreign], pairs.costs[foreign])
        radii = np.floor(self._radii + 0.01) if problem.integral else self._radii
        caps = self._caps = np.maximum(caps, np.minimum(radii, pairs.caps))
        foreign &= pairs.costs < caps[rows]
        visitors, visited = rows[foreign], sites[self._columns[foreign]]
        parts, copies = [], np.full(pairs.n_clients, -1)
        for label in range(labels.max() + 1):
            candidates = np.flatnonzero(sites == label)
            clients = np.union1d(np.flatnonzero(homes == label), visitors[visited == label])
            part = problem.part(clients, candidates, caps[clients])
            start = self._radii[clients], self._openings[candidates], part.scales
            parts.append(Part(part, candidates, clients, Multipliers(*start)))
            copies[clients] += 1
        self.refund = float(problem.weights @ (copies * caps))
        return parts


def _is_lopsided(labels: Indices, doubt: Floats) -> bool:
    return bool(np.bincount(labels, doubt).max() >= budgets().largest_region_share * doubt.sum())


def _paid(pairs: Pairs, is_open: Array) -> Floats:
    """What each client pays at its nearest open candidate, or else its cap."""
    paid, served = pairs.caps.copy(), is_open[pairs.columns]
    np.minimum.at(paid, pairs.rows()[served], pairs.costs[served])
    return paid


# --- Sharing out the medians among the regions, each of which gets trees of its own.
# Only the number of medians couples them. Each region has a lower bound for each count. It gets a
# tree for a count once the cheapest way to share out p, which a dynamic programme finds, asks for
# that one. Where the best medians of the regions profit from a border, it is drawn anew.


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
