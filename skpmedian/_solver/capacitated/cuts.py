"""Cutting planes under limits: the inequalities, and finding those that a solution violates."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..._distances.pairs import offsets
from ..._runtime.jit import inlined, kernel, matrix_product, record
from ..._runtime.run import current_run
from ..._types import Array, Floats, Indices, Records
from ..base.objective import summing_error
from ..base.seeding import plus_plus
from ..base.tuning import budgets
from .columns import Subsidies
from .state import LimitedInstance, LimitedSearch

MOST_CELLS = 1500  # All cuts share a square table of the cells.

# A cut's terms are its coefficients of out, in and Y, and the least that their sum may be.
OUT, IN, OPEN, LEAST = range(4)
Terms = tuple[float, float, float, float]
LEAST_VIOLATION = 0.025  # A smaller one is noise. In a cut's own terms, none is much over 1.

_CELL = record(demand=float, least=float, most=float, out=float, into=float, opened=float)
_TERMS = {"out": float, "into": float, "opened": float, "least": float}
# A set on the way from a seed: the cell that it adds, the demand that its cut lacks, and that cut.
_GROWN = record(cell=int, demand=float, shortfall=float, **_TERMS)

FEWEST_CLUSTERS_PER_SET = 3  # Each seed grows to this many mean clusters at least.
FULL_SEEDS = 8  # This many seeds grow to all cells, and the t-th one to FULL_SEEDS / t of them.
MOST_OVERLAP = 0.85  # A set is dropped if it shares more of its cells with a better one.
TRIED_PER_CUT = 6  # This many sets get that test for each cut that is wanted.


# --- Cells: small groups of neighbouring clients and sites. The set of a cut is a union of cells.
# Any partition gives valid cuts, so it is only a matter of strength that neighbours share a cell.


@dataclass(frozen=True)
class Cells:
    of_clients: Indices
    of_sites: Indices
    demands: Floats
    least: Floats  # The lowest lower limit of any site in the cell; infinite if it has no site.
    most: Floats  # The highest upper limit, or 0.
    # No coefficient of a unit of the cell's demand need pass this, since its clients go whole.
    ceilings: Floats
    p: int

    @property
    def count(self) -> int:
        return len(self.demands)

    @classmethod
    def of(cls, search: LimitedSearch) -> "Cells":
        """Voronoi cells around seeds of k-medoids++, which leaves no remote group without one."""
        instance = search.instance
        count = max(budgets().cells_per_median * instance.p, budgets().fewest_cells)
        if count > MOST_CELLS or (instance.has_knapsacks and instance.n_clients <= MOST_CELLS):
            count = MOST_CELLS
        clients, sites = np.arange(instance.n_clients), instance.anchors
        if count < instance.n_clients:
            seeded = replace(instance, p=min(count, instance.n_candidates))
            centres = np.sort(plus_plus(seeded, search.rng))
            nearest = instance.costs.restrict(candidates=centres).nearest(1).ranked(0)[0]
            # In a sparse graph, a client that reaches no centre goes with its cluster.
            astray = len(centres) + np.maximum(search.best.labels, 0) % count
            clients = np.unique(np.where(nearest >= 0, nearest, astray), return_inverse=True)[1]
            sites = clients[instance.anchors]
        return cls.labelled(instance, clients, sites)

    @classmethod
    def labelled(cls, instance: LimitedInstance, clients: Indices, sites: Indices) -> "Cells":
        limits = instance.limits
        demands = np.bincount(clients, limits.demands).astype(np.float64)
        least, most = np.full(len(demands), np.inf), np.zeros(len(demands))
        np.minimum.at(least, sites, limits.least)
        np.maximum.at(most, sites, limits.most)
        ceilings = np.ones(len(demands))
        smallest = limits.least.min(where=limits.least > 0, initial=np.inf)
        if limits.needs_packing and limits.demands.max() <= min(limits.most.min(), smallest):
            ceilings[:] = 0.0
            np.maximum.at(ceilings, clients, (limits.demands > 0) / np.maximum(limits.demands, 1.0))
        return cls(clients, sites, demands, least, most, ceilings, instance.p)


# --- The residual capacity inequalities (Leung and Magnanti, Mathematical Programming 44, 1989).
# Take a set of cells with demand D, whose sites have limits between L and U. Let Y be the number of
# its open sites, *out* the demand that it sends to other sites, and *in* the demand that its sites
# take from other clients. Since ``L Y - in <= D <= U Y + out``, and Y is whole, every k gives
#
#     out / r + Y >= k + 1      if r = D - k U lies in (0, U],
#     in / s - Y >= -k          if s = (k + 1) L - D lies in (0, L].
#
# Where one k suits both, their sum ``out / r + in / s >= 1`` is a third cut. It follows from the
# two, but its multiplier moves no opening, and so gets far in fewer steps.
#
# A client goes whole. If no demand passes a limit, mixed-integer rounding therefore lets each
# client's coefficient be cut to 1. Without that, a sliver of a heavy client would meet the cut.
#
# All demands and limits are whole numbers, so k, r and s are exact.


class Cuts(NamedTuple):
    """Inequalities with their Lagrangean multipliers, one in each row."""

    members: Array  # Whether each cell is in the set.
    terms: Floats
    is_branch: Array  # Whether it holds only in a part of the tree, which it defines.
    multipliers: Floats
    boosts: Floats  # They lengthen the steps of a multiplier that keeps moving one way.
    trends: Floats  # How far each multiplier moved in the last round, if that raised the bound.

    @classmethod
    def of(cls, members: Array, terms: Floats, *, is_branch: bool = False) -> "Cuts":
        zeros = np.zeros(len(terms))
        return cls(members, terms, np.full(len(terms), is_branch), zeros, zeros + 1, zeros.copy())

    @classmethod
    def none(cls, cells: Cells) -> "Cuts":
        return cls.of(np.zeros((0, cells.count), dtype=bool), np.zeros((0, 4)))

    def select(self, rows: Array) -> "Cuts":
        return Cuts(*(field[rows] for field in self))

    def without_trends(self) -> "Cuts":
        return self._replace(trends=np.zeros_like(self.trends))

    def join(self, other: "Cuts") -> "Cuts":
        return Cuts(*(np.concatenate(fields) for fields in zip(self, other, strict=True)))

    def subsidies(self, cells: Cells) -> Subsidies:
        """What the multipliers add to each pair and each opening, never too little."""
        used = self.select(self.multipliers > 0)
        inside, error = used.members.astype(np.float64), summing_error(2 * len(used.terms))
        each = used.terms[:, OPEN] * used.multipliers
        out, into = (np.minimum(used.terms[:, [kind]], cells.ceilings) for kind in (OUT, IN))
        sites = np.vstack([1 - inside, inside]) * np.tile(used.multipliers, 2)[:, None]
        clients = np.vstack([inside * out, (1 - inside) * into])
        pairs = matrix_product((1 + error) * sites.T, clients)
        openings = matrix_product(each + error * np.abs(each), inside)
        return Subsidies(cells.of_clients, cells.of_sites, pairs, openings)


@inlined
def residual_cuts(demand: float, least: float, most: float) -> tuple[Terms, Terms, Terms]:
    """The three cuts of a set. One that does not exist for it has only zeros."""
    sends = takes = both = (0.0, 0.0, 0.0, 0.0)
    if most > 0 and demand > 0:
        full = (demand - 1) // most
        sends = (1 / (demand - full * most), 0.0, 1.0, full + 1)
    if 0 < least < np.inf:
        filled = demand // least
        takes = (0.0, 1 / ((filled + 1) * least - demand), -1.0, -filled)
    if sends[OUT] > 0 and takes[IN] > 0 and sends[LEAST] + takes[LEAST] == 1:
        both = (sends[OUT], takes[IN], 0.0, 1.0)
    return sends, takes, both


@inlined
def on_complement(terms: Terms, p: int) -> Terms:
    """The same cut in terms of the other cells, which hold the rest of the p open sites."""
    return terms[IN], terms[OUT], -terms[OPEN], terms[LEAST] - p * terms[OPEN]


def require_site(cells: Cells, members: Array) -> Cuts:
    """The branch in which a set has an open site. That may force demand to come in."""
    lacking = cells.least[members].min() - cells.demands[members].sum()
    rows = [[0.0, 0.0, 1.0, 1.0], *([[0.0, 1 / lacking, 0.0, 1.0]] if 0 < lacking < np.inf else [])]
    return Cuts.of(np.tile(members, (len(rows), 1)), np.array(rows), is_branch=True)


# --- Separation: finding sets whose cuts a fractional solution violates.
# Sets are grown greedily from single cells, as is usual for capacity cuts in vehicle routing: each
# step adds the cell that shares most flow with the set.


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
