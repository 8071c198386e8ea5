"""Separation: finding sets whose cuts a fractional solution violates.

Sets are grown greedily from single cells, as is usual for capacity cuts in vehicle routing: each
step adds the cell that shares most flow with the set. The flows between cells and the cells'
openings go in, and new ``Cuts`` come out.
"""

import numpy as np

from ...._distances.pairs import offsets
from ...._runtime.kernels import kernel, matrix_product, record
from ...._runtime.run import current_run
from ...._types import Array, Floats, Indices, Records
from .cells import Cells
from .inequalities import IN, LEAST, LEAST_VIOLATION, OPEN, OUT, Cuts, on_complement, residual_cuts

_CELL = record(demand=float, least=float, most=float, out=float, into=float, opened=float)
_TERMS = {"out": float, "into": float, "opened": float, "least": float}
# A set on the way from a seed: the cell that it adds, the demand that its cut lacks, and that cut.
_GROWN = record(cell=int, demand=float, shortfall=float, **_TERMS)

FEWEST_CLUSTERS_PER_SET = 3  # Each seed grows to this many mean clusters at least.
FULL_SEEDS = 8  # This many seeds grow to all cells, and the t-th one to FULL_SEEDS / t of them.
MOST_OVERLAP = 0.85  # A set is dropped if it shares more of its cells with a better one.
TRIED_PER_CUT = 6  # This many sets get that test for each cut that is wanted.


def separate_cuts(
    cells: Cells, flows: Floats, openings: Floats, known: Cuts, count: int, rng: np.random.Generator
) -> Cuts:
    """Up to ``count`` violated cuts. ``flows`` has the sites' cells in its rows."""
    size, total = cells.count, cells.demands.sum()
    lengths = np.maximum(FEWEST_CLUSTERS_PER_SET / cells.p, FULL_SEEDS / np.arange(1, size + 1))
    starts = offsets(np.minimum(np.ceil(size * lengths) + 1, size - 1).astype(np.intp))
    grown, sums = np.zeros(starts[-1], dtype=_GROWN), np.zeros(size, dtype=_CELL)
    links = flows + flows.T
    np.fill_diagonal(links, 0.0)
    sums["demand"], sums["least"], sums["most"] = cells.demands, cells.least, cells.most
    sums["out"], sums["into"] = (flows.sum(axis=side) - flows.diagonal() for side in (0, 1))
    sums["opened"] = openings
    _grow(links, sums, cells.p, rng.permutation(size), starts, grown)
    current_run().count(size * int(np.count_nonzero(grown["demand"])))

    shortfall = grown["shortfall"]
    is_peak = (shortfall >= np.roll(shortfall, 1)) & (shortfall >= np.roll(shortfall, -1))
    is_peak[starts[:-1]] = True
    peaks = np.flatnonzero(is_peak & (shortfall > 0))
    # Many seeds reach the same set, which then has the same demand and shortfall.
    keys = grown["demand"][peaks] + 1j * shortfall[peaks].astype(np.float32)
    peaks = peaks[np.unique(keys, return_index=True)[1]]
    peaks = peaks[np.argsort(-shortfall[peaks], kind="stable")[: TRIED_PER_CUT * count]]
    members = np.zeros((len(peaks), size), dtype=bool)
    for row, first in enumerate(starts[np.searchsorted(starts, peaks, "right") - 1]):
        members[row, grown["cell"][first : peaks[row] + 1]] = True
    terms = np.column_stack([grown[name][peaks] for name in _TERMS])
    found = Cuts.of(members ^ (2 * grown["demand"][peaks, None] > total), terms)
    return found.select(_select_diverse(found, known)[:count])


def likeness(these: Array, those: Array) -> Array:
    """The share of their cells that two sets have in common, for each pair of sets."""
    these, those = these.astype(np.float32), those.astype(np.float32)
    common = matrix_product(these, those.T)
    either = these.sum(axis=1)[:, None] + those.sum(axis=1) - common
    return np.asarray(common / np.maximum(either, 1))


def _select_diverse(found: Cuts, known: Cuts) -> Indices:
    """The cuts that are not known already, and are not much like an earlier one."""
    same_set = likeness(found.members, known.members) == 1
    rows, columns = np.nonzero(same_set)
    is_kept = np.ones(len(found.terms), dtype=bool)
    is_kept[rows[(found.terms[rows] == known.terms[columns]).all(axis=1)]] = False
    for row, alike in enumerate(likeness(found.members, found.members) > MOST_OVERLAP):
        if is_kept[row]:
            is_kept[row + 1 :] &= ~alike[row + 1 :]
    return np.flatnonzero(is_kept)


@kernel
def _grow(
    links: Floats, cells: Records, p: int, seeds: Indices, starts: Indices, grown: Records
) -> None:
    """Record each set on the way from each seed, until no flow links it to another cell.

    Of the cuts of a set and of its complement, the best is written for whichever has less demand.
    Violations are compared in units of demand, or a part of a group would beat the whole.
    Those of a cut on flows alone count twice, since its multiplier converges sooner.
    """
    linked, shares = np.empty(len(cells)), np.empty(len(cells))
    total, lowest, highest = 0.0, np.inf, 0.0
    for new in cells:
        total, lowest, highest = total + new.demand, min(lowest, new.least), max(highest, new.most)
    for rank in range(len(seeds)):
        for cell in range(len(cells)):
            linked[cell], shares[cell] = 0.0, 1 / max(cells[cell].demand, 1.0)
        cell, demand, least, most, out, into, opened = seeds[rank], 0.0, np.inf, 0.0, 0.0, 0.0, 0.0
        for place in range(starts[rank], starts[rank + 1]):
            new, here = cells[cell], grown[place]
            demand, opened = demand + new.demand, opened + new.opened
            least, most = min(least, new.least), max(most, new.most)
            out, into = out + new.out - linked[cell], into + new.into - linked[cell]
            here.cell, here.demand = cell, demand
            own = residual_cuts(demand, least, most)
            rest = residual_cuts(total - demand, lowest, highest)
            # The steps have not converged, so the openings are held to what the load allows.
            load = demand - out + into
            held = min(max(opened, load / max(most, 1.0)), load / least if least else np.inf)
            for kind in range(6):
                cut = own[kind] if kind < 3 else on_complement(rest[kind - 3], p)
                violation = cut[LEAST] - cut[OUT] * out - cut[IN] * into - cut[OPEN] * held
                shortfall = violation / max(cut[OUT] + cut[IN], p / total) * (1 if cut[OPEN] else 2)
                if violation > LEAST_VIOLATION and shortfall > here.shortfall:
                    here.shortfall = shortfall
                    cut = on_complement(cut, p) if 2 * demand > total else cut
                    here.out, here.into, here.opened, here.least = cut
            shares[cell], row, strongest = 0.0, links[cell], 0.0
            for other in range(len(cells)):
                linked[other] += row[other]
                if linked[other] * shares[other] > strongest:
                    strongest, cell = linked[other] * shares[other], other
            if not strongest:
                break
