"""Cutting a subproblem into regions, along borders where the relaxation is in no doubt.

A client whose list crosses a border gets a lower cap t, and a copy in each region that has a
candidate below t. With k copies it is refunded ``(k - 1) t``, so it never pays more than before:
each copy pays t less what its own region saves it, and one region's saving is the true one. With
t at least its radius, the regions together bound as well as those radii did.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from ...._distances.pairs import Pairs
from ...._distances.rounding import EPS
from ...._types import Array, Floats, Indices
from ...common.bound.multipliers import Multipliers
from ...common.budgets import budgets
from ...common.components import components
from ..bound.client_steps import take_steps
from .subproblem import Subproblem

BURSTS = 5  # Borders hold only if their radii are close to the optimum.
STEPS_PER_BURST = 200
CLIENT_TIE = 0.1  # A pair within this many scales past its client's radius may yet be used.
MOST_PAIRS = 2_000_000  # With more pairs, clusters are large, and their borders too long to hold.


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
