"""The working set with cuts: columns, their fractional clusters, and the links that the cuts cross.

It is a restricted master problem, so its value proves nothing. Besides the pairs that gain enough
now, each column keeps those of its last fractional cluster, and gets those of the incumbent's
cluster that it lies in. The incumbent meets every cut, so its pairs hold back a multiplier whose
cut no other listed pair could meet.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from ...._distances.pairs import offsets
from ...._runtime.kernels import kernel, matrix_product, span
from ...._types import Array, Floats, Indices
from ...common.bound.multipliers import Multipliers
from ...common.bound.openings import STEP_SIZE
from ...common.bound.working_set import Stepped
from ..knapsacks.column_pool import PairsByCandidate
from ..knapsacks.columns import Columns
from ..limited_solution import LimitedSearch
from .cells import Cells
from .cut_steps import Averages, CutSteps, Links, take_steps
from .inequalities import IN, OPEN, OUT, Cuts
from .separation import likeness

OPENING_RESPONSE = 7.0  # Many small openings move more than one large one, by about this factor.
MOST_GROWTH = 3.0  # On one working set, a multiplier may grow by this factor, and by a scale.


@dataclass(frozen=True)
class PairsWithCuts(PairsByCandidate):
    """Its steps move the clusters in ``taken`` and the multipliers in ``cuts``."""

    taken: Array
    cells: Cells
    cuts: Cuts
    start: Multipliers  # The radii stay within their margins of these.

    def select(self, places: Indices) -> Self:
        lengths = self.lengths()
        is_chosen = np.repeat(np.isin(np.arange(len(lengths)), places), lengths)
        copied = self.cuts.select(np.arange(len(self.cuts.terms)))
        return replace(super().select(places), taken=self.taken[is_chosen], cuts=copied)

    def take_steps(
        self, moved: Multipliers, count: int, damping: float, bonuses: Floats | None = None
    ) -> Stepped:
        mean = self.step(moved._replace(scales=moved.scales / damping), count, bonuses)
        return Stepped(mean.radii, mean.openings, lambda: np.inf)

    def step(self, moved: Multipliers, count: int, bonuses: Floats | None = None) -> Averages:
        instance, links = self.search.instance, self._links[0]
        problem = self.columns, self.taken, links, self.cuts, self._cut_steps, instance.weights
        return take_steps(*problem, instance.p, moved, count, bonuses)

    def release(self) -> None:
        """Give back the memory of the links, which only steps need."""
        vars(self).pop("_links", None)

    def between_cells(self, flows: Floats) -> tuple[Floats, Floats]:
        """The flows on the links as a table with the sites' cells in its rows, and the openings."""
        table = np.zeros((self.cells.count, self.cells.count + 1))
        table.flat[self._links[1]] = flows
        return table[:, :-1], table[:, -1]

    @cached_property
    def _links(self) -> tuple[Links, Indices]:
        """The links, and the place of each in a table of the cells with a column for openings."""
        cells, columns, size = self.cells, self.columns, self.cells.count
        homes = cells.of_sites[self.candidates]
        keys = np.repeat((homes * (size + 1)).astype(np.uint32), self.lengths())
        keys += cells.of_clients.astype(np.uint32)[columns.clients]
        is_used = np.zeros((size, size + 1), dtype=bool)
        is_used.flat[keys] = is_used[:, -1] = True
        places, numbers = np.flatnonzero(is_used), np.cumsum(is_used, dtype=np.uint32) - 1
        sites, clients = divmod(places, size + 1)
        cuts, within = np.nonzero(self.cuts.members.T)[::-1]
        sets = offsets(np.bincount(within, minlength=size + 1)), cuts, self.cuts.terms
        starts = np.zeros(len(places) + 1, dtype=np.intp)
        _cross(sites, clients, *sets, starts, np.empty(0, dtype=np.intp), np.empty(0))
        crossing = np.empty(starts[-1], dtype=np.intp), np.empty(starts[-1])
        _cross(sites, clients, *sets, starts, *crossing)
        ceilings = np.repeat(np.append(cells.ceilings, 1.0)[clients], np.diff(starts))
        np.minimum(crossing[1], ceilings, out=crossing[1])
        return Links(numbers[keys], homes, offsets(is_used.sum(axis=1)), starts, *crossing), places

    @cached_property
    def _cut_steps(self) -> CutSteps:
        """A cut steps as the radii in its set do, and shares that with similar cuts."""
        cells, cuts, (radii, _, scales) = self.cells, self.cuts, self.start
        weighted = np.bincount(cells.of_clients, self.search.instance.weights * scales)
        demands = matrix_product(cuts.members, cells.demands)
        scale = matrix_product(cuts.members, weighted) / np.maximum(demands, 1.0)
        crowding = likeness(cuts.members, cuts.members).sum(axis=1)
        load = float(cells.demands.sum() / cells.p) / OPENING_RESPONSE
        response = cuts.terms[:, OUT] + cuts.terms[:, IN] + np.abs(cuts.terms[:, OPEN]) / load
        highest = MOST_GROWTH * cuts.multipliers + scale / response
        sizes = STEP_SIZE * scale / np.maximum(crowding, 1.0)
        return CutSteps(2 * radii - self.caps, highest, sizes, load)


def merge_columns(
    search: LimitedSearch,
    candidates: Indices,
    fresh: Columns,
    older: PairsWithCuts | None,
    ruinous: float,
) -> tuple[Columns, Array]:
    """Add the older and the incumbent's pairs to fresh columns, and carry over their clusters.

    A forbidden pair is charged ``ruinous``.
    """
    instance, labels = search.instance, search.best.labels + 1
    places = np.full(instance.n_candidates, -1)
    before = fresh, np.zeros(0, dtype=np.float64), places[candidates]
    if older is not None:
        places[older.candidates] = np.arange(len(older.candidates))
        before = older.columns, older.taken, places[candidates]
    starts, members = offsets(np.bincount(labels, minlength=instance.p + 1)), np.argsort(labels)
    incumbent = starts, members, search.clusters[candidates] + 1
    wider = fresh._replace(starts=np.zeros_like(fresh.starts), least=fresh.least.copy())
    _merge(fresh, *before, *incumbent, wider, np.empty(0))
    size = wider.starts[-1]
    wider = wider._replace(clients=np.empty(size, dtype=np.uint32), charges=np.empty(size))
    _merge(fresh, *before, *incumbent, wider, taken := np.zeros(size))
    if len(unknown := np.flatnonzero(wider.charges < 0)):
        clients = wider.clients[unknown].astype(np.intp)
        sites = candidates[np.searchsorted(wider.starts, unknown, "right") - 1]
        charges = instance.weights[clients] * instance.costs.paired(clients, sites)
        wider.charges[unknown] = np.minimum(charges, ruinous)
    # A 0-1 knapsack fills its room with unlisted clients at the floor, so that must not pay.
    floors = np.where(wider.least > 0, np.minimum(fresh.floors, 0) - ruinous, 0.0)
    return wider._replace(floors=floors), taken


@kernel
def _merge(
    fresh: Columns,
    older: Columns,
    older_taken: Floats,
    older_places: Indices,
    cluster_starts: Indices,
    members: Indices,
    clusters: Indices,
    wider: Columns,
    taken: Floats,
) -> None:
    """Count the pairs of each column, and write them if there is room. An unknown charge is -1."""
    slots, size, writes = np.full(len(fresh.demands), -1), 0, len(taken) > 0
    for column in range(len(clusters)):
        first, place, load = size, older_places[column], 0.0
        for pair in span(fresh.starts[column], fresh.starts[column + 1]):
            client = np.intp(fresh.clients[pair])
            if writes:
                wider.clients[size], wider.charges[size] = client, fresh.charges[pair]
            slots[client], size, load = size, size + 1, load + fresh.demands[client]
        for pair in span(older.starts[place], older.starts[place + 1] * (place >= 0)):
            client = np.intp(older.clients[pair])
            if older_taken[pair] > 0 and slots[client] < first:
                if writes:
                    wider.clients[size], wider.charges[size] = client, older.charges[pair]
                slots[client], size, load = size, size + 1, load + fresh.demands[client]
            if older_taken[pair] > 0 and writes:
                taken[slots[client]] = older_taken[pair]
        cluster = clusters[column]
        for client in members[cluster_starts[cluster] : cluster_starts[cluster + 1]]:
            if slots[client] < first:
                if writes:
                    wider.clients[size], wider.charges[size] = client, -1.0
                size, load = size + 1, load + fresh.demands[client]
        wider.starts[column + 1], wider.least[column] = size, min(fresh.least[column], load)


@kernel
def _cross(
    sites: Indices,
    clients: Indices,
    set_starts: Indices,
    sets: Indices,
    terms: Floats,
    starts: Indices,
    cuts: Indices,
    coefficients: Floats,
) -> None:
    """Count the cuts that hold just one end of each link, and write them if there is room."""
    size, openings = 0, len(set_starts) - 2
    for link in range(len(sites)):
        one, one_end = set_starts[sites[link]], set_starts[sites[link] + 1]
        other, other_end = set_starts[clients[link]], set_starts[clients[link] + 1]
        while one < one_end or other < other_end:
            with_site = sets[one] if one < one_end else len(terms)
            with_client = sets[other] if other < other_end else len(terms)
            one, other = one + (with_site <= with_client), other + (with_client <= with_site)
            cut = min(with_site, with_client)
            kind = OUT if with_client < with_site else OPEN if clients[link] == openings else IN
            if with_site != with_client and terms[cut, kind]:
                if len(cuts):
                    cuts[size], coefficients[size] = cut, terms[cut, kind]
                size += 1
        starts[link + 1] = size
