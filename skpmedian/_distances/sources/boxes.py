"""Costs between vectors of few dimensions, pruned by the bounding boxes of consecutive points.

Any order of the points is right; ``quickest_order`` makes it fast. Pruning needs only that a cost
grows with each coordinate's difference, not the triangle inequality.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from ..._runtime.jit import inlined, kernel, span, unsigned
from ..._runtime.run import slices
from ..._types import Floats, Indices
from ..costs import Block
from ..nearest import RUN, Buffer, k_nearest, keep, tighten
from ..pairs import Pairs
from .dense import ARC, COSINE, EUCLIDEAN, MANHATTAN, Points, Vectors, finish, measure

MOST_DIMENSIONS = 8
LEAF = RUN
BRANCH = 32  # Leaves under one box, which spares a query the test of each.
_CLIENTS_PER_BLOCK = 512 * LEAF
_PAIRS_PER_TASK = 1 << 17


class Leaves(NamedTuple):
    """Points as rows and as columns, with a box around each leaf and each branch."""

    rows: Floats
    columns: Floats
    low: Floats
    high: Floats
    branch_low: Floats
    branch_high: Floats


@dataclass
class _Side:
    """Views that change only one side share the leaves of the other."""

    points: Points
    rows: Indices

    @cached_property
    def leaves(self) -> Leaves:
        taken, starts = self.points.take(self.rows), np.arange(0, len(self.rows), LEAF)
        low, high = np.minimum.reduceat(taken, starts), np.maximum.reduceat(taken, starts)
        starts = np.arange(0, len(low), BRANCH)
        branches = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        return Leaves(taken, taken.T.copy(), low, high, *branches)


class Boxes(Vectors):
    prunes = True

    def __init__(self, form: int, left: Points, right: Points, scale: float) -> None:
        super().__init__(form, left, right, scale)
        self._client_side = _Side(left, self.clients)
        self._candidate_side = _Side(right, self.candidates)

    def restrict(self, clients: Indices | None = None, candidates: Indices | None = None) -> Self:
        view = super().restrict(clients, candidates)
        if clients is not None:
            view._client_side = _Side(self.left, view.clients)
        if candidates is not None:
            view._candidate_side = _Side(self.right, view.candidates)
        return view

    def _nearest(self, limit: int | None, caps: Floats) -> Pairs:
        space = (self.form, self._cost_unit, self._client_side.leaves, self._candidate_side.leaves)
        n_branches = -(-self.shape[1] // (BRANCH * LEAF))

        def fill(rows: slice, buffer: Buffer) -> None:
            _offer(*space, rows.start, buffer, np.empty(n_branches), np.empty(LEAF))

        clients = min(max(_PAIRS_PER_TASK // (limit or self.shape[1]), 16 * LEAF), 64 * LEAF)
        step = 1 << (clients.bit_length() - 1)  # Whole leaves, even after halving.
        return k_nearest(fill, caps, limit, self.shape[1], step)

    def blocks(self) -> list[Block]:
        width = LEAF * min(max(self.shape[1] // (64 * LEAF), 16), 256)
        return [
            Block(rows, columns)
            for rows in slices(self.shape[0], _CLIENTS_PER_BLOCK)
            for columns in slices(self.shape[1], width)
        ]

    def price(self, block: Block, radii: Floats, weights: Floats) -> list[tuple[slice, Floats]]:
        rows, columns = block.clients, block.candidates
        space = (self.form, self._cost_unit, self._client_side.leaves, self._candidate_side.leaves)
        saved, costs = np.zeros(columns.stop - columns.start), np.empty(16 * LEAF)
        _price(*space, rows.start, columns.start, radii[rows], weights[rows], saved, costs)
        return [(columns, saved)]

    def quickest_order(self, *, of_candidates: bool = False) -> Indices:
        """The order of a k-d tree whose cuts fall between leaves."""
        points = (self._candidate_side if of_candidates else self._client_side).leaves.columns
        order = np.arange(points.shape[1])
        pending = [order]
        while pending:
            part = pending.pop()
            if len(part) > LEAF:
                inside = points.take(part, axis=1)
                cut = LEAF * ((len(part) + 2 * LEAF - 1) // (2 * LEAF))
                widest = (inside.max(axis=1) - inside.min(axis=1)).argmax()
                part[:] = part[inside[widest].argpartition(cut)]
                pending += [part[:cut], part[cut:]]
        return order


@inlined
def _gap(
    form: int, low: Floats, high: Floats, box: int, far_low: Floats, far_high: Floats, far: int
) -> float:
    """The smallest sum between two boxes; a point is a box too."""
    total = 0.0
    for axis in range(low.shape[1]):
        apart = max(low[box, axis] - far_high[far, axis], far_low[far, axis] - high[box, axis])
        apart = max(apart, 0.0)
        total += apart if form == MANHATTAN else apart * apart
    return total


@inlined
def _sum_for(form: int, unit: float, cost: float) -> float:
    """A sum that no pair below this cost reaches, with room for rounding."""
    limit_sum = cost / unit * (1 + 1e-12)
    if form in (EUCLIDEAN, ARC):  # A chord is shorter than its arc.
        return limit_sum * limit_sum + 1e-300
    return (2 * limit_sum if form == COSINE else limit_sum) + 1e-300


@kernel
def _price(
    form: int,
    unit: float,
    clients: Leaves,
    candidates: Leaves,
    first_client: int,
    first_candidate: int,
    radii: Floats,
    weights: Floats,
    savings: Floats,
    costs: Floats,
) -> None:
    points, low, high, columns = clients.rows, candidates.low, candidates.high, candidates.columns
    branches = candidates.branch_low, candidates.branch_high
    for begin in range(0, len(radii), LEAF):
        end, box, widest = min(begin + LEAF, len(radii)), (first_client + begin) // LEAF, 0.0
        for row in range(begin, end):
            widest = max(widest, radii[row])
        limit_sum = _sum_for(form, unit, widest)
        stop = 0
        while stop < len(savings):
            branch = (first_candidate + stop) // (BRANCH * LEAF)
            if _gap(form, clients.low, clients.high, box, *branches, branch) > limit_sum:
                stop = (branch + 1) * BRANCH * LEAF - first_candidate
                continue
            # Consecutive leaves that are near enough make one long loop.
            start = stop
            while stop < len(savings) and stop - start < len(costs):
                leaf = (first_candidate + stop) // LEAF
                if _gap(form, clients.low, clients.high, box, low, high, leaf) > limit_sum:
                    break
                stop += LEAF
            if stop == start:
                stop += LEAF
                continue
            for row in range(begin, end):
                client, radius, weight = first_client + row, radii[row], weights[row]
                # One remote client must not bring all the others of its leaf along.
                own = _sum_for(form, unit, radius)
                near, far = (first_candidate + start) // LEAF, (first_candidate + stop) // LEAF
                while near < far and _gap(form, points, points, client, low, high, near) > own:
                    near += 1
                while near < far and _gap(form, points, points, client, low, high, far - 1) > own:
                    far -= 1
                first = near * LEAF - first_candidate
                count = max(min(far * LEAF - first_candidate, len(savings)) - first, 0)
                measure(form, points, client, columns, near * LEAF, count, costs)
                finish(form, unit, costs, count)
                for entry in span(0, count):
                    saved = radius - costs[entry]
                    savings[unsigned(first) + entry] += weight * (saved if saved > 0.0 else 0.0)


@kernel
def _offer(
    form: int,
    unit: float,
    clients: Leaves,
    candidates: Leaves,
    first_client: int,
    buffer: Buffer,
    gaps: Floats,
    costs: Floats,
) -> None:
    points, low, high, columns = clients.rows, candidates.low, candidates.high, candidates.columns
    branches = candidates.branch_low, candidates.branch_high
    found_costs, found_columns = buffer.costs, buffer.columns
    counts, caps = buffer.counts, buffer.caps
    for begin in range(0, len(caps), LEAF):
        end, box, closest = min(begin + LEAF, len(caps)), (first_client + begin) // LEAF, np.inf
        for branch in range(len(gaps)):
            gaps[branch] = _gap(form, clients.low, clients.high, box, *branches, branch)
        nearby = BRANCH * int(gaps.argmin())
        for leaf in range(nearby, min(nearby + BRANCH, len(low))):
            closest = min(closest, _gap(form, clients.low, clients.high, box, low, high, leaf))
        # The closest leaves go first, so that the caps have fallen when the others come.
        for stage in range(2):
            widest = 0.0
            for row in range(begin, end):
                if counts[row] >= buffer.limit:
                    tighten(buffer, row)
                widest = max(widest, caps[row])
            limit_sum = min(_sum_for(form, unit, widest), np.inf if stage else closest)
            for branch in range(len(gaps)):
                if gaps[branch] > limit_sum:
                    continue
                for leaf in range(BRANCH * branch, min(BRANCH * (branch + 1), len(low))):
                    gap = _gap(form, clients.low, clients.high, box, low, high, leaf)
                    if gap > limit_sum or (gap > closest) != stage:
                        continue
                    count = min(LEAF, columns.shape[1] - leaf * LEAF)
                    for row in range(begin, end):
                        client, cap, filled = first_client + row, caps[row], counts[row]
                        own = _sum_for(form, unit, cap)
                        if _gap(form, points, points, client, low, high, leaf) > own:
                            continue
                        measure(form, points, client, columns, leaf * LEAF, count, costs)
                        finish(form, unit, costs, count)
                        for entry in range(count):
                            column = leaf * LEAF + entry
                            keep(found_costs, found_columns, row, filled, costs[entry], column)
                            filled += costs[entry] < cap
                        counts[row] = filled
                        if filled >= 2 * buffer.limit:
                            tighten(buffer, row)
