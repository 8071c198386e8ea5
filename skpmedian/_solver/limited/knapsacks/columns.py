"""Pairs listed by candidate, and each candidate's best allowed cluster among them.

Without limits, a client's list is sorted once. With limits, the order of a candidate's clients
depends on their radii, so each step solves a knapsack for each column.
"""

from typing import NamedTuple

import numpy as np

from ...._distances.pairs import offsets
from ...._distances.rounding import EPS
from ...._runtime.kernels import kernel, simd_kernel, span, unsigned
from ...._runtime.run import current_run
from ...._types import Array, Floats, Indices
from ...common.budgets import budgets
from ...common.effort import shards
from .continuous_knapsack import above, best_fill
from .knapsack import FLIP, LEVEL, SIDE, least_loss

NANOSECONDS = (3, 100)  # Filling the columns takes this long for each pair, and for each candidate.
KNAPSACK_NANOSECONDS = (10, 500)  # The same with 0-1 knapsacks, before they branch.
STEP_NODES = 300  # A knapsack's branch and bound gets these in a subgradient step.
# A step's load may miss its limit by this share. The saving's error is of second order.
_STEP_TOLERANCE = 0.02
_NOWHERE = np.empty(0, dtype=np.float32)


class Columns(NamedTuple):
    """For each candidate, every client that could gain more than its floor for a unit of demand.

    That holds for radii up to the caps. An anchored candidate's own client comes first.
    """

    starts: Indices
    clients: Array  # uint32
    charges: Floats  # Each pair's weight times its cost.
    least: Floats
    most: Floats
    floors: Floats  # A column is complete for any dual from this one up.
    duals: Floats  # The latest best duals, from which the next search starts.
    strides: Floats  # How far each dual has been moving from step to step.
    demands: Floats
    caps: Floats
    n_fixed: int  # The number of fixed sites, which are the last candidates.
    anchored: bool
    whole: bool  # Whether savings come from 0-1 knapsacks, and not from continuous ones.

    @property
    def n_candidates(self) -> int:
        return len(self.floors)

    @property
    def size(self) -> int:
        return len(self.clients)

    def column_lengths(self) -> Indices:
        return np.diff(self.starts)

    def at_floor(self) -> Array:
        """Whether each dual would fall further if more clients were listed."""
        return np.asarray((self.duals == self.floors) & ((self.floors != 0) | (self.least > 0)))

    @property
    def work(self) -> int:
        pair, column = KNAPSACK_NANOSECONDS if self.whole else NANOSECONDS
        return pair * self.size + column * self.n_candidates

    def savings(self, radii: Floats, weights: Floats) -> Floats:
        """Estimate closely what each candidate's best allowed cluster saves."""
        return self.fill(weights * radii, np.empty(self.n_candidates))

    def proven_savings(self, radii: Floats, weights: Floats) -> Floats:
        """An upper bound on each candidate's saving, which allows for all rounding here."""
        return self.fill(weights * radii, np.empty(self.n_candidates), proving=True)

    def fill(
        self, bids: Floats, savings: Floats, taken: Array = _NOWHERE, *, proving: bool = False
    ) -> Floats:
        """Write the savings and duals, and if asked, which share of each pair is ``taken``.

        A client's *bid* is its weight times its radius.
        """
        run, nodes = current_run(), budgets().proof_nodes if proving else STEP_NODES

        def task(part: slice) -> int:
            return fill_columns(self, bids, part.start, part.stop, proving, nodes, savings, taken)

        run.count(sum(run.map(task, shards(self.n_candidates, self.work))), calls=0)
        return savings

    def select(self, candidates: Indices) -> "Columns":
        starts = offsets(self.column_lengths()[candidates])
        chosen = self._replace(
            starts=starts,
            clients=np.empty(starts[-1], dtype=np.uint32),
            charges=np.empty(starts[-1]),
            least=self.least[candidates],
            most=self.most[candidates],
            floors=self.floors[candidates],
            duals=self.duals[candidates],
            strides=self.strides[candidates],
        )
        current_run().count(2 * chosen.size)
        copy_columns(self, candidates, chosen, np.arange(len(candidates)))
        return chosen


@kernel
def copy_columns(source: Columns, columns: Indices, target: Columns, places: Indices) -> None:
    starts, clients, charges = source.starts, source.clients, source.charges
    for position in range(len(columns)):
        slot = unsigned(target.starts[places[position]])
        for entry in span(starts[columns[position]], starts[columns[position] + 1]):
            target.clients[slot], target.charges[slot] = clients[entry], charges[entry]
            slot += unsigned(1)


@simd_kernel
def fill_columns(
    columns: Columns,
    bids: Floats,
    start: int,
    stop: int,
    proving: bool,
    nodes: int,
    savings: Floats,
    taken: Array,
) -> int:
    """Return the nanoseconds that branching took, which no size can foretell."""
    starts, clients, charges = columns.starts, columns.clients, columns.charges
    duals, strides, longest, work = columns.duals, columns.strides, 0, 0
    for column in range(start, stop):
        longest = max(longest, starts[column + 1] - starts[column])
    gains, demands, all_demands = np.empty(longest), np.empty(longest), columns.demands
    flips, levels = np.empty(2 * SIDE, dtype=FLIP), np.empty(2 * SIDE, dtype=LEVEL)
    for column in range(start, stop):
        first, least, most, own = starts[column], columns.least[column], columns.most[column], 0.0
        if columns.anchored:
            own, load = bids[clients[first]] - charges[first], all_demands[clients[first]]
            first, least, most = first + 1, least - load, most - load
        count, shift = starts[column + 1] - first, unsigned(first)
        for entry in span(0, count):
            client = clients[shift + entry]
            gains[entry] = bids[client] - charges[shift + entry]
            demands[entry] = all_demands[client]
        tolerance = 0.0 if proving or columns.whole else _STEP_TOLERANCE * most
        floor, guess, stride = columns.floors[column], duals[column], strides[column]
        fill = best_fill(gains, demands, count, least, most, floor, guess, stride, tolerance)
        strides[column] = 0.7 * stride + 0.6 * abs(fill.dual - guess)
        duals[column], saving = fill.dual, fill.saving
        if proving:
            limit = most if fill.dual > 0 else max(least, 0.0)
            gain, load = above(gains, demands, count, fill.dual)
            size = abs(fill.dual) * (limit + load)
            for entry in span(starts[column], starts[column + 1]):
                size += abs(bids[clients[entry]]) + abs(charges[entry])
            saving = gain + fill.dual * (limit - load) + 4 * (count + 16) * EPS * size
        low, high, flipped = fill.low, fill.high, 0
        if columns.whole:
            terms = max(least, 0.0), most, fill.dual, floor
            sure, found, bits, more = least_loss(gains, demands, count, terms, nodes, flips, levels)
            work += more
            if proving:
                saving -= sure * (1 - 4 * (count + 16) * EPS)
            elif found < np.inf:
                saving, low, high, flipped = saving - found, fill.dual, fill.dual, bits
        savings[column] = own + saving
        if len(taken):
            if columns.anchored:
                taken[first - 1] = 1.0
            for entry in span(0, count):
                partly = fill.share if gains[entry] > low * demands[entry] else 0.0
                taken[shift + entry] = 1.0 if gains[entry] > high * demands[entry] else partly
            for place in range(2 * SIDE if flipped else 0):
                if flipped >> place & 1:
                    taken[first + flips[place].client] = flips[place].load > 0
    return work
